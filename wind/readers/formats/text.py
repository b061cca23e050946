"""From bytes to lines, and from lines to cells."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import IO

from wind.core.errors import InputError
from wind.readers import limits
from wind.readers.log import Log, NoTableError

Row = tuple[int, list[str]]

DELIMITERS = {"\t": "tab-separated", ";": "semicolon-separated", ",": "comma-separated", "|": "bar-separated"}
DELIMITERS[" "] = "space-separated"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp1254", "cp932", "big5", "cp850", "mac_roman")
# Text that only the right code page gives.
_TELLTALES = ("°", "º", "m³", "℃", "ción", "sión", "érature", "ité", "éolien", "风", "風", "时间", "日期", "功率")
_SAMPLE_BYTES = 2**18
_QUOTED_LINES = 40
_DOUBLED_QUOTES = re.compile(r'""[^",;\t|]+""[,;\t|]""')
_STARTS_AS_DATA = re.compile(r'"?[^\s",;|]*\d')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_CLOCK_PART = re.compile(r"\d{1,2}:\d\d[\d:.,+Zz-]*")
_CLOCK_SUFFIX = re.compile(r"[AaPp][Mm]|UTC|GMT|Z|CES?T|[+-]\d\d:\d\d")
_DATE_PART = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")


def detect_encoding(stream: IO[bytes], given: str | None, wanted: Iterable[str], log: Log) -> str:
    """The encoding by byte-order mark, else by option, else the one in which the text makes sense."""
    sample = stream.read(_SAMPLE_BYTES)
    stream.seek(0)
    marked = next((name for mark, name in _MARKS if sample.startswith(mark)), given)
    if marked:
        return marked
    even, odd = sample[:4096:2].count(0), sample[1:4096:2].count(0)
    if max(even, odd) > min(len(sample), 4096) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample[:4096])) > 40:
        raise NoTableError("is not text, xlsx or Parquet; export it as one of these.")
    # The header's line decides: one damaged byte further down does not make a file something other than UTF-8.
    foreign = [line for line in sample.splitlines()[: limits.PREAMBLE_LINES] if not line.isascii()][:50]
    if not foreign or "\ufffd" not in foreign[0].decode("utf-8", "replace"):
        return "utf-8"
    words = [*_TELLTALES, *(word.lower() for word in wanted if not word.isascii())]
    excerpt = b"\n".join(foreign)
    scores = {name: sum(word in excerpt.decode(name, "replace").lower() for word in words) for name in _CODE_PAGES}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        if re.search(rb"[\x80-\xff]{4}", excerpt):
            from charset_normalizer import from_bytes

            match = from_bytes(excerpt, cp_isolation=list(_CODE_PAGES)).best()
            best = match.encoding if match else best
        log.notice(f"read as {best}; if names look wrong, give --encoding.")
    return best


class Lines:
    """The numbered lines of a text stream, whatever ends them. Each pass starts from the top."""

    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        self._stream = stream
        self._encoding = encoding
        self.unfinished = 0
        """After a full pass, the number of the last line if nothing ends it."""

    def __iter__(self) -> Iterator[tuple[int, str]]:
        self._stream.seek(0)
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._encoding)("replace"), True)
        number, rest = 1, ""
        while True:
            block = self._stream.read(_SAMPLE_BYTES)
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeError as error:
                raise InputError(f"is not {self._encoding} text ({error}); correct --encoding.") from None
            # Loggers that lose power leave zero bytes; joined files keep their byte-order marks.
            text = text.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
            *lines, rest = (rest + text).split("\n")
            if len(rest) > limits.LINE_CHARACTERS:
                raise InputError(f"has a line of more than {limits.LINE_CHARACTERS:,} characters; export it as CSV.")
            yield from enumerate(lines, number)
            number += len(lines)
            if not block:
                break
        if rest.strip():
            self.unfinished = number
            yield number, rest


def _split_words(line: str) -> list[str]:
    """Cells between runs of blanks. A date with the clock after it is one cell."""
    words = [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
    if ":" not in line:
        return words
    cells = words[:1]
    for word in words[1:]:
        last = cells[-1]
        joins = _CLOCK_SUFFIX.fullmatch(word) if ":" in last else _CLOCK_PART.fullmatch(word)
        if joins and (":" in last or _DATE_PART.fullmatch(last)):
            cells[-1] = f"{last} {word}"
        else:
            cells.append(word)
    return cells


def _split_quoted(text: str, delimiter: str) -> list[str] | None:
    """The cells of a line with quotes in it, or None while a quote is open."""
    try:
        cells = next(csv.reader((text, "\0"), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return None if cells[-1].endswith("\0") else cells


def _split_line(line: str, delimiter: str) -> list[str] | None:
    """The cells of a line with quotes, also if a spreadsheet has quoted it a second time; None while one is open."""
    if _DOUBLED_QUOTES.match(line) and line.rstrip().endswith('""'):
        line = line.replace('""', '"')
    cells = _split_quoted(line, delimiter)
    is_one_cell = cells is not None and len(cells) == 1 and line.startswith('"')
    if cells and is_one_cell and delimiter in cells[0]:
        return _split_quoted(cells[0], delimiter) or cells
    return cells


def split_rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    """The cells of each line. A quoted cell may span some lines; a stray quote spoils only its own."""
    source = iter(lines)
    if delimiter == " ":
        yield from ((number, _split_words(line)) for number, line in source)
        return
    ahead: deque[tuple[int, str]] = deque()
    previous: list[str] = []
    while item := (ahead.popleft() if ahead else next(source, None)):
        number, line = item
        cells = line.split(delimiter) if '"' not in line else _split_line(line, delimiter)
        if cells is None:
            while len(ahead) < _QUOTED_LINES and (following := next(source, None)):
                ahead.append(following)
            cells = _close_quote(line, ahead, delimiter, len(previous)) or line.split(delimiter)
        if line:
            previous = cells
        yield number, cells


def _close_quote(line: str, ahead: deque[tuple[int, str]], delimiter: str, width: int) -> list[str] | None:
    """The cells of a line and those that continue its open quote, which leave ``ahead``.

    A line that looks like a row of its own continues nothing, unless the result has just the table's ``width``.
    """
    doubtful = False
    for taken, (_, following) in enumerate(ahead, 1):
        inside, quote, _ = following.partition('"')
        if (quote and not inside) or re.search(rf"\d{re.escape(delimiter)}", inside):
            alone = _split_quoted(following, delimiter) or following.split(delimiter)
            if len(alone) >= width and _STARTS_AS_DATA.match(following):
                return None
            doubtful = True
        line = f"{line} {following}"
        if cells := _split_quoted(line, delimiter):
            if doubtful and len(cells) != width:
                return None
            for _ in range(taken):
                ahead.popleft()
            return cells
    return None

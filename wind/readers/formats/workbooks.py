"""The sheets of a workbook as rows of text, so that they take the same path as delimited files."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import IO, Any

from wind.core.errors import InputError
from wind.core.wording import listed, quoted
from wind.readers import limits
from wind.readers.formats.text import Row

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,9})"')


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # The parser is Rust, and its panics are not an Exception.
        if isinstance(error, InputError | KeyboardInterrupt | SystemExit | GeneratorExit):
            raise
        raise InputError(f"is a damaged or locked workbook ({error}); save it again, or as CSV.") from None


def _check_size(stream: IO[bytes]) -> None:
    """A sheet is loaded whole, empty cells included, so its size is checked first."""
    if not zipfile.is_zipfile(stream):
        return
    archive = zipfile.ZipFile(stream)
    if sum(info.file_size for info in archive.infolist()) > limits.WORKBOOK_UNPACKED_BYTES:
        gibibytes = limits.WORKBOOK_UNPACKED_BYTES / 2**30
        raise InputError(f"unpacks to more than a workbook's limit of {gibibytes:g} GiB; save it as CSV.")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and (match := _DIMENSION.search(archive.open(name).read(4096))):
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(match[1])))
            if columns * int(match[2]) > limits.WORKBOOK_CELLS:
                raise InputError(f"has a sheet of more than the limit of {limits.WORKBOOK_CELLS:,} cells; save as CSV.")


def _clock(duration: timedelta) -> str:
    minutes, seconds = divmod(round(duration.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def cell_text(cell: Any) -> str:
    """A typed cell as text that the readers take for the same value."""
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        # The exponent marks a true number, whose point is decimal whatever the sheet's text cells use.
        return text if re.search("[a-z]", text := repr(cell)) else f"{text}e0"
    if isinstance(cell, timedelta):
        return _clock(cell)
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        if moment.year > 1900:
            return cell.isoformat()
        # A time of day that Excel shows on its day zero or one; the latter is 24:00.
        day_zero = datetime(1899, 12, 31) if moment.year == 1900 else datetime.combine(moment, time())
        return _clock(moment - day_zero)
    return str(cell)


class Workbook:
    """The sheets of an xlsx, xls or ods file."""

    def __init__(self, stream: IO[bytes]) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        with _damage_explained():
            _check_size(stream)
            stream.seek(0)
            self._book = CalamineWorkbook.from_filelike(stream)
            sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self._names = [sheet.name for sheet in sheets]
        self._visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def choose(self, wanted: str | None) -> list[str]:
        """The sheet that was asked for, else every visible one."""
        if wanted is None:
            return self._visible or self._names
        names = [name for name in self._names if name.strip().casefold() == wanted.strip().casefold()]
        if not names:
            raise InputError(f"has no sheet {quoted(wanted)}; give --sheet one of {listed(self._names)}.")
        return names[:1]

    def rows(self, name: str) -> Iterator[Row]:
        """The rows of a sheet, numbered as the spreadsheet shows them."""
        with _damage_explained():
            rows = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return ((number, [cell_text(cell) for cell in row]) for number, row in enumerate(rows, 1))

"""Which column of an outage list holds what."""

from wind.core.errors import InputError, unknown
from wind.core.outage_lists import ALL_NAMES, OTHER_NAMES, REQUIRED
from wind.core.wording import listed
from wind.readers.columns import vocabulary as words
from wind.readers.columns.choice import locate
from wind.readers.columns.headers import Header
from wind.readers.columns.units import AVAILABLE, NORMAL
from wind.readers.formats.layout import Layout
from wind.readers.log import NoTableError
from wind.readers.options import ReaderOptions

ColumnsByName = dict[str, list[int]]
"""The indices of the columns that hold each canonical one. A time may have two: its date and its clock."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PUBLISHED = _words("publish published publication")
TIME_WORDS = {"known_from": words.KNOWN | _PUBLISHED, "start": words.START, "end": words.END}
"""In this order, since "known from" has the word of a start."""
_NEGATIONS = _words("not non un nicht no")
_NORMAL_WORDS = _words("normal installed nominal rated nameplate")
_FILLERS = words.LABEL | _words("wind affected outage event message notice current of the")
_LABEL_WORDS = {
    "revision": [_words("revision rev version")],
    "status": [_words("status state")],
    "site": [_words("site farm windfarm park windpark parc parque"), _words("plant station")],
    "unit": [words.TURBINE, _words("unit part"), _words("asset")],
    "notice": [_words("mrid umm"), _words("notice")],
}
"""For each column of labels, the words of its header, the most telling first."""


def _is_label(header: Header, vocabulary: frozenset[str]) -> bool:
    """Whether the header is one of these words and no more, as "Turbine ID" is and "Turbine type" is not."""
    if "".join(header.words) in vocabulary:
        return True
    return header.has(vocabulary) and header.only(vocabulary | _FILLERS)


class _Chooser:
    """Gives each column to at most one name."""

    def __init__(self, layout: Layout) -> None:
        self.headers = layout.headers
        self.chosen: ColumnsByName = {}

    def free(self) -> dict[int, Header]:
        taken = {index for indices in self.chosen.values() for index in indices}
        return {index: header for index, header in enumerate(self.headers) if index not in taken}

    def offer(self, name: str, indices: list[int]) -> None:
        """The first offer for a name stands."""
        if indices:
            self.chosen.setdefault(name, indices)

    def with_word(self, vocabulary: frozenset[str]) -> list[int]:
        return [index for index, header in self.free().items() if header.has(vocabulary)]

    def first_label(self, vocabulary: frozenset[str]) -> list[int]:
        return [index for index, header in self.free().items() if _is_label(header, vocabulary)][:1]


def outage_columns(layout: Layout, options: ReaderOptions) -> ColumnsByName:
    """The columns by ``--column``, or else by their headers. One that ``--column`` leaves out has no indices."""
    chooser = _Chooser(layout)
    for name, header in options.columns.items():
        if name not in ALL_NAMES:
            raise unknown("column name in --column", name, ALL_NAMES)
        indices = [] if header.lower() == "none" else [locate(layout, name, header)]
        chooser.chosen[OTHER_NAMES.get(name, name)] = indices
    for name in (AVAILABLE, "known_until", "known_from", "notice"):
        chooser.offer(name, [index for index, header in chooser.free().items() if header.text.lower() == name])

    # A notice is created before it is published, and known only then.
    chooser.offer("known_from", chooser.with_word(_PUBLISHED))
    for name, vocabulary in TIME_WORDS.items():
        chooser.offer(name, chooser.with_word(vocabulary))
    negated = chooser.with_word(_NEGATIONS)
    chooser.offer(AVAILABLE, [index for index in chooser.with_word(words.AVAILABLE) if index not in negated])
    chooser.offer(NORMAL, chooser.with_word(_NORMAL_WORDS)[:1])
    chooser.offer("kind", chooser.with_word(_words("kind"))[:1])
    for name, vocabularies in _LABEL_WORDS.items():
        for vocabulary in vocabularies:
            chooser.offer(name, chooser.first_label(vocabulary))
    if chooser.chosen.get("revision"):
        # Without revisions, an "ID" may only count the rows of each file.
        chooser.offer("notice", chooser.first_label(_words("outage event message")))
        chooser.offer("notice", chooser.first_label(_words("id")))

    columns = chooser.chosen
    for name in REQUIRED:
        if not columns.get(name):
            raise NoTableError(f"no {name} was found among {listed(layout.names, 30)}; give --column {name}=HEADER.")
    if len(columns[AVAILABLE]) > 1:
        names = listed(layout.names[index] for index in columns[AVAILABLE])
        raise InputError(f"several columns could be {AVAILABLE}: {names}; choose one with --column {AVAILABLE}=HEADER.")
    return columns

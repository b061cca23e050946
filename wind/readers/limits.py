"""The largest input that is read. Past a limit, a file is refused before the work is done."""

FILE_BYTES = 2 * 2**30
UNPACKED_BYTES = 4 * 2**30
WORKBOOK_UNPACKED_BYTES = 2**30
WORKBOOK_CELLS = 50_000_000
ARCHIVE_MEMBERS = 20_000
LINE_CHARACTERS = 2**20
PREAMBLE_LINES = 5_000
COLUMNS = 5_000
ROWS = 20_000_000
SPAN_YEARS = 60
FIRST_YEAR = 1950
LAST_YEAR = 2099

# A file in which a larger share of the rows or values is faulty has been misunderstood, so it is refused.
FAULTY_SHARE = 0.1

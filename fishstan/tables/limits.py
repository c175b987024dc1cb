"""How large an input may be. Each limit is far above real use, and is checked before the work that it bounds."""

MAX_YEARS = 2_000
MAX_INDICES = 200
FIRST_YEAR, LAST_YEAR = 0, 9_999
MAX_FILE_BYTES = 100_000_000  # also a workbook's size once unpacked
MAX_RECORD_BYTES = 300_000_000  # a text file of which only some columns are read
MAX_ROWS = 500_000
MAX_COLUMNS = 1_000
MAX_CELLS = 20_000_000

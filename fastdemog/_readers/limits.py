"""The largest inputs that the readers accept. Each is well above real use and is listed in docs/limits.md."""

MEBIBYTE = 2**20
GIBIBYTE = 2**30

FILE_BYTES = 16 * GIBIBYTE
# Digits shrink about 3 times and tables of zeros and ones about 100 times; only filler gets near gzip's best of 1,000.
EXPANSION_RATIO = 500
# Below this size any ratio is harmless.
EXPANSION_ALLOWANCE_BYTES = 64 * MEBIBYTE
# These two formats are unpacked whole, so memory bounds them more tightly than text.
R_FILE_BYTES = 4 * GIBIBYTE
WORKBOOK_BYTES = GIBIBYTE

LINE_CHARACTERS = 32 * MEBIBYTE
LINES = 200_000_000
COLUMNS = 1_000_000
# Workbooks, and text files read cell by cell.
GRID_CELLS = 20_000_000

# In a name such as N[stage, year].
LARGEST_INDEX = 1_000_000
# Numbers taken from one set of draws, or from one compact R sequence.
VALUES = 1_000_000_000

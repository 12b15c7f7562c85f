"""The largest recordings that the reader takes. The number of rows has no limit."""

from modewatch.core.sampling.hold import LONGEST_HOLD

LINE_BYTES = 1_000_000
COLUMNS = 10_000
TAGS = 10_000
TAG_PATHS = 1_000_000
ASSETS = 10_000
LABELS = 1_000
LABEL_RANGES = 100_000
WORKBOOK_BYTES = 1_000_000_000
WORKBOOK_CELLS = 50_000_000
JSON_ARRAY_BYTES = 100_000_000
HOLD_SAMPLES = LONGEST_HOLD
ROWS_AT_ONE_TIME = 1_000_000

BLOCK_BYTES = 4_000_000
BATCH_CELLS = 1_000_000
"""These two bound what is in memory at once."""


def batch_rows(columns: int) -> int:
    return max(BATCH_CELLS // max(columns, 8), 16)

"""Bounds on the size of a table. A larger one is refused before it is read."""

MAX_TABLE_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000

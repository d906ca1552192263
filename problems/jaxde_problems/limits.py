"""The largest inputs accepted. Each is checked before the memory for it is taken."""

MAX_BYTES = 128 * 2**20
MAX_LINES = 5_000_000
MAX_CITIES = 20_000
MAX_COLUMNS = MAX_CITIES + 100
MAX_ITEMS = 1_000_000
MAX_DIMENSION = 10_000
MAX_MAGNITUDE = 1e15
"""Below this, every whole number in a file is exact as a float."""
MAX_ASSIGNED = 2_000

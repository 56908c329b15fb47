"""Limits on input, far above real use. Each is checked before anything of that size is built."""

DEFINITION_BYTES = 20_000_000
DATA_BYTES = 200_000_000
WORKBOOK_BYTES = 500_000_000  # unpacked
DATA_ROWS = 20_000_000
DATA_FIELDS = 60_000_000
NESTING = 20
NODES = 2_000_000  # after aliases are expanded
AXIS_LENGTH = 1_000_000
LABELS = 10_000
SCENARIOS = 2**21
LABEL_LENGTH = 200
HELD_LAWS = 1000  # laws nested in one entry
PHASES = 200
CELLS = 10**10
REPLICATIONS = 10**12
TARGETS = 20

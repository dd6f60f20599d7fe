"""Limits on input. docs/problem-file.md lists them for users."""

FILE_BYTES = 2_000_000
TABLE_BYTES, TABLE_ROWS = 10_000_000, 100_000
SBML_BYTES = 20_000_000
FORMULA_CHARACTERS = 200_000
NESTING = 100
NESTED_SUMS = 4
EXPANDED = 2_000_000  # operations in a formula, with its indices, sums and functions written out
VARIABLES = 5_000
FEW_VARIABLES = 256  # up to which each has an expression of its own
ENTRIES = 50_000  # variables with indices, in a model that runs as arrays
GRID = 70_000  # values of all fields together
REACTIONS = 1_000  # or counting processes
STEPS = 1_000_000_000
DEFAULT_MAX_STEPS = 1_000_000
JUMPS_PER_STEP = 10  # times max_steps, is the most jumps in a path
REPLICAS = 10_000_000
RUNS = 100_000_000
WORKERS = 1_024
RUN_BYTES = 2_000_000_000
PATH_VALUES = 200_000_000
# A run whose weight falls below this gives up: the event is impossible, for all we can tell.
LOG10_WEIGHT = -2_000

"""The units in which a node's cost is counted. Budgets, records and tables follow these lists."""

COSTS = ("rounds", "vectors", "samples", "bits")
UNITS = ("iterations", *COSTS)
NUMBER_BITS = 32  # what sending a number costs, whatever the precision of the run
MOST_COUNTED_ROUNDS = 2 * 10**9  # compiled code counts rounds in 32 bits

"""The numbers that steer the work on matrix inequalities."""

# Cancelling open rows exactly: the most rows, rows times the entries that feed them, and products of integers.
MOST_OPEN_ROWS, MOST_OPEN_CELLS, MOST_EXACT_PRODUCTS = 2_000, 20_000_000, 100_000_000

# Modelled nanoseconds for the eigenvectors of a matrix: for any, and times the square of its order.
EIGEN_COST = 1500.0, 120.0
# A walk over discrete variables: its most moves, and for how many a variable stays where it was moved to.
MOST_WALK_MOVES, TENURE = 60, 3

"""The numbers that steer the work on matrix inequalities."""

# Cancelling open rows exactly: the most rows, and rows times the entries that feed them.
MOST_OPEN_ROWS, MOST_OPEN_CELLS = 2_000, 20_000_000
SPARSE_WORK_PER_ROW = 50  # steps of elimination, before the system is taken as dense
MOST_LIFTING_WORK = 1e10  # a dense system's cells times the bits of its determinant: a few seconds

# Modelled nanoseconds for the eigenvectors of a matrix: for any, and times the square of its order.
EIGEN_COST = 1500.0, 120.0
# A walk over discrete variables: its most moves, and for how many a variable stays where it was moved to.
MOST_WALK_MOVES, TENURE = 60, 3

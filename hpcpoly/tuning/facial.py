"""Numerical facial reduction: how large a relaxation it takes, and how it guesses a kernel."""

# Work is in operations on short rationals, of about 2 µs each.
MOST_WORK, LEAST_SOLVES = 2.5e6, 8  # it is not begun unless that pays for so many SDPs
WORK_PER_ENTRY, WORK_PER_CUBE = 15.0, 1e-3  # of an SDP, for each block's entries and their number cubed
LEAST_MARGIN, CLEAR_MISS = 1e-8, 1e-4  # a least eigenvalue beyond these shares of the mean is no rounding error
ROUNDING_BITS = 3, 8, 16, 30, 53  # of the largest entry, tried in turn
LEAST_DUAL, CLEAR_GAP = 1e-3, 30.0  # a dual's range: eigenvalues above this share of the largest, up to such a gap
CLOSENESSES, MOST_DENOMINATOR = (1e-4, 3e-3, 3e-2, 0.12), 256  # tried in turn, until the equations stay solvable
TOLERANCE_SHARES = 0.02, 0.9  # of the gap tolerance: how far below the value a bound is sought

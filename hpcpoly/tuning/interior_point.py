"""The interior-point method, and the factorisation of its Schur complement."""

# Steps.
LEAST_SHIFT, START_SHIFT = 1e-3, 5.0  # the start moves at least so far into the cone, then by this multiple of its size
EDGE = (0.9, 0.99)  # a step goes this share of the way to the cone's edge, after a short and after a full predictor
LONG_STEP, LOWER_AIM = 0.85, 0.5  # after so long a step, a corrector aims at this share of its μ
CENTRAL = (0.4, 3.0)  # after a shorter one, it moves the products of X and Z to within these multiples of μ
CORRECTOR_SHARE = 0.7  # further correctors may add this share to a step's work
CORRECTORS = (1, 6)  # their least and most
LEAST_STEP, DAMPINGS = 1e-3, (0.0, 1e-15, 1e-12)  # a shorter step is sought again with the next damping

# Solves.
SOLVE_ERROR, LEAST_LEFT = 0.01, 0.01  # A(ΔX) may be off by this share of the residual that is left, or of so much of it
MOST_REFINEMENTS, REFINEMENT_GAIN = 8, 0.95  # refining ends when the error does not fall to this share
FREE_WEIGHT = 0.3  # a free number's W, over the mean eigenvalue of the blocks'
# For a positive and a negative row, as shares of its diagonal: the ridge, the least pivot, and what replaces a less.
RIDGES, LEAST_PIVOTS, MENDED_PIVOTS = (1e-15, 1e-10), (1e-16, 5e-11), (1e-8, 1e-4)

# The ordering. A row goes last if it is in so many times √(elements) elements, or if so many free numbers feed it.
CROWDED, MOST_WAITING = 10.0, 100

# Seconds on one core.
FRONT_SECONDS = (4e-7, 4e-10, 4e-9, 2.2e-11)  # for a front, an entry of its update, one of its panel, and a flop
SOLVE_SECONDS = 6e-10  # for an entry of a panel
STEP_SECONDS, DIRECTION_SECONDS = 3e-4, 1e-4  # the overheads of a step and of each of its directions
SHARING_SECONDS, SHARED_ENTRY_SECONDS = 2e-5, 1e-8  # for the ranks to sum a direction, and an entry of their front
PAIR_PRICE = 12.0  # the product of two coefficients through W, in multiplications of the BLAS

"""SOS programs: how far to back off from an optimum, and how much work a proof may take."""

# Backing off. The first hair is for the interior-point method alone, and the last for a run that has nothing else.
FINE_SHARE, LEAST_FINE_UNIT = 0.01, 0.01  # of the gap tolerance, and of the value if that is above this
COARSE_HAIR, LAST_HAIR = 1e-4, 1e-2  # shares of max(1, |value|), tried after the gap tolerance
NEAR_RESIDUAL, NEAR_DOUBT = 1e-3, 1e-2  # from here on, the dual's trace says what a margin costs
MARGIN_SHARE, MARGIN_RANGE, MOST_MARGINS = 0.4, (0.1, 0.8), 6  # of the hair; set again outside this range, so often
LARGEST_MARGIN = 1e-4  # in the solver's scaling, where the right side has the norm 1
PROOF_DOUBT = 0.5  # a proof is tried once the doubt is below this share of the hair
ESTIMATE_DOUBT = 1e-4  # an iterate with a smaller relative doubt says where the optimum is
FEASIBLE_RESIDUAL, PROOF_FALL = 1e-2, 4.0  # with no objective, a proof is tried from here on, at each such fall

# Rays.
RAY_QUALITY, RAY_FALL, DIVERGED = 1e-2, 100.0, 1e-9  # a refutation is tried from here on, at each such fall, until this
IDLE_SHARES = 0.0, 1e-8, 1e-5, 1e-3  # moments below these shares of the largest are guessed to be zero
MOST_RAY_STEPS, FIRST_RAY_STEP = 320, 10  # in search of a ray inside the dual cone; it is tested at each doubling
NORMAL_SHARES = 0.0, 1e-6, 1e-4, 1e-2, 1e-1  # of a Gaussian's moments, added to make a functional definite
MOST_PROJECTION_STEPS = 500  # of least squares, to make a functional zero on the free numbers

# Exact work, in operations on short rationals.
EXPANSION_WORK, ELIMINATION_WORK, REDUCTION_WORK = 2e7, 2e7, 1e7
SETTLING_WORK = 2e6  # for the coefficients that may be zero
UNLIKELY_WORK = 5e4  # for a refutation that fails in doubles, as it may if only exact zeros are missing
MOST_ROUNDED_TERMS = 5000  # in a larger program, forced squares need coefficients that are doubles
SHORT_SQUARES_WORK, LARGEST_ELIMINATED = 3e5, 12  # rational squares: for short numbers, and the order for LDLᵀ

# Pruning.
MOST_PARAMETER_PAIRS = 1e7  # of monomials, in one claim
SCREENED_ROWS = 500  # with more linked rows, a small linear program first asks whether any can go

# Modelled seconds: a tighter relaxation follows a weaker one if it is priced below this.
TIGHTER_FOR_VALUE, TIGHTER_FOR_ANSWER = 60.0, 900.0

# The least squares that size the variables.
SAMPLED_TERMS, SIZE_RIDGE, SET_WEIGHT = 4000, 0.3, 3.0
NEGLIGIBLE_TERM = 1e-10  # of the largest of its degree

# The first-order methods.
MOST_LIGHT_UNKNOWNS, UNKNOWN_WEIGHT = 2000, 30.0  # so few free numbers get columns so much longer
INVERSE_ALLOWANCE = 16  # AA* is inverted if that would pay beside a block so many times larger, as it serves often
FIRST_SIGMA, MOST_BOUNDARY_STEPS = 0.1, 400  # then Newton-CG takes over
RESIZING_STEPS, RESIZING_RANGE = (8, 16, 32), (1.25, 5.0)  # when the sizes are corrected, and by what least and most
BEST_LENGTH = 1.5  # of the dual's points, in those sizes
NEWTON_SHARE = 0.3  # of the interior-point method's modelled time; when Newton-CG has spent it, that takes over

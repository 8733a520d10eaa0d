"""When the first relaxation of a quadratic model is solved at low rank, and for how long."""

FEWEST_VARIABLES, MOST_TERMS = 150, 3_000_000  # smaller models go straight to the route
RANK = 12  # the factor's columns
DEAREST_STEP, WORK = 2.0, 60.0  # the most for one step, and for all
MOST_STEPS, PATIENCE = 100, 15  # it ends after so many steps in which the gap did not halve and the value hardly fell
ROUGH_GAP = 1e-3  # here the factor is rounded to points, which show whether the relaxation can be exact
GAP_SHARE = 0.05  # of the gap tolerance: the gap at which it ends
LITTLE_GAIN = 0.1  # it also ends at this share of its distance below the incumbent, which it can never make up
SAMPLE_PAIRS = 2  # of opposite points, drawn from a factor whose first moments are no solution
CG_STEPS, CG_FALL = 40, 0.05
STEP_LENGTH = 0.85  # a full step would leave only noise in the columns that vanish, and they set the multipliers
HALVINGS = 5  # of a step
FIRST_PROJECTION_STEPS, PROJECTION_STEPS, ROUNDING_STEPS = 40, 8, 20  # factorisations, to regain feasibility

# The price of a step: a fixed part, and parts for each term, each entry of J·Jᵀ and each operation of a factorisation.
STEP_SECONDS, TERM_SECONDS, PRODUCT_SECONDS = 5e-3, 2e-6, 2e-7
OPERATION_SECONDS, DENSE_OPERATION_SECONDS = 1e-9, 2e-10
TRIAL_OPERATIONS = 2e8, 1.5e10  # between these estimates, a trial factorisation counts them

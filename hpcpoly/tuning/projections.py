"""How a large block is projected: by a polynomial, by a few eigenpairs, or exactly."""

# The polynomial filter.
LEAST_FILTERED = 400  # a smaller block is decomposed in the cache, which is about as quick
LEAST_STOPPABLE = 3000  # from this order on, a square takes long enough to heed a stop within it
LANCZOS_STEPS, MOST_DEFLATIONS = 32, 4
CONVERGED, OUTLYING = 2e-3, 1.25  # an outlier's residual over its value, and its value over the end of the rest

# The face search.
FACE_ERRORS = (0.45, 0.04, 0.02)  # the filter's, level by level; the first lasts one step, and the exact one follows
LEAST_MARGIN = 5e-3  # a thinner one is lost in the filter's error
SLOW_PROGRESS = 0.85  # the level rises if a step leaves this share of the distance to the cone
FIRST_AIM = 1.5  # the roughest filter rounds the ramp's corner, so its margin is so much wider
MOST_STRAYS, STRAY_DEPTH = 8.0, 0.25  # so few eigenvalues, below this share of the margin, are lifted one by one
LEAST_BOLD, BOLD_LIFTS = 4000, 3  # from this order a lift is cheap beside a step: it is tried at any depth, so often
LANCZOS_DOUBT = 0.25  # at the end of a dense spectrum, a Ritz value's error is about this share of its residual
CENTRAL_SHARES, CENTRAL_STEPS = (1.0, 0.0), 12  # of the fitted height; Lanczos steps to judge each

# Tracking the smaller side in Newton-CG. Work is in products of the block with one vector, in double precision.
LEAST_TRACKED, MOST_TRACKED = 700, 24  # the block's order, and the eigenpairs
TRACKING_BUDGET, CHOLESKY_WORK = 0.15, 0.015  # for each row of the block: an attempt's limit, and one factorisation
EXACT_WORK = 0.5  # likewise, an exact projection and some uses of its derivative
PRODUCT_WORK = (0.7, 0.3)  # for a product, and for each of its columns
MOST_FAILURES = 4  # after so many in a row, the exact projections between two attempts stop doubling
BASIS_ROOM, SEARCH_STEPS = 24, 24  # beyond four vectors for each pair; Lanczos steps in search of a missing pair
SPARE_DIGITS = 1e-3  # pairs that converge fast are taken down to this share of the tolerance
LEAST_USES = 3  # CG steps to expect for each pair, as more pairs mean a worse condition
HESSIAN_ERROR = 0.03  # relative, in every direction
ERROR_AIM, ERROR_LIMIT = 3e-3, 0.05  # a projection's tolerance over the last gradient, and its error over the new one

# The boundary point method's warm-up.
ROUGH_STEPS = 6  # the early ones
EARLY_WARM_UP, LATE_WARM_UP = (0.3, 0.03), (0.1, 0.005)  # the filter's error; what is negligible, over the last move

# Following a negative side of low rank in the boundary point method.
FOLLOWED_SHARE, SPARE_VECTORS = 12, 3  # its rank is at most the order over this; further vectors that are kept
KRYLOV_DEPTH, FOLLOWED_STEPS = 3, 30  # products with those vectors in one projection; such projections in a row
LOW_RANK_HISTORY, LOW_RANK_BALANCE, LOW_RANK_PERIOD = 20, 25.0, 15  # the dual residual over the primal; steps for a σ
SINGLE_MOVE = 1e-3  # while the steps are longer, an exact projection is in single precision

"""How a large block is projected: by a polynomial, by a few eigenpairs, or exactly."""

# The polynomial filter.
LEAST_FILTERED = 400  # a smaller block is decomposed in the cache, which is about as quick
MOST_SQUARES = 5  # degree 32; an exact projection costs as much as four to eight squares
LEAST_RESOLUTION = 0.3  # a degree is tried if its square, times the ratio of the spectrum's two sides, exceeds this
LANCZOS_STEPS, MOST_DEFLATIONS = 32, 4
CONVERGED, OUTLYING = 2e-3, 1.25  # an outlier's residual over its value, and its value over the end of the rest

# The face search.
CENTRAL_SHARES, CENTRAL_STEPS = (1.0, 0.5, 0.25, 0.0), 12  # of the fitted height; Lanczos steps to judge each

# Tracking the smaller side in Newton-CG. Work is in products of the block with one vector, in double precision.
LEAST_TRACKED, MOST_TRACKED = 700, 24  # the block's order, and the eigenpairs
TRACKING_BUDGET, CHOLESKY_WORK = 0.15, 0.015  # for each row of the block; an exact projection costs about 0.4
PRODUCT_WORK = (0.7, 0.3)  # for a product, and for each of its columns
MOST_FAILURES = 4  # after so many in a row, the exact projections between two attempts stop doubling
BASIS_ROOM, SEARCH_STEPS = 24, 24  # beyond four vectors for each pair; Lanczos steps in search of a missing pair
SPARE_DIGITS = 1e-3
HESSIAN_ERROR = 0.03
ERROR_AIM, ERROR_LIMIT = 3e-3, 0.05  # a projection's tolerance over the last gradient, and its error over the new one

# The boundary point method's warm-up.
WARM_UP_ERROR, WARM_UP_NEGLIGIBLE = 0.3, 0.03

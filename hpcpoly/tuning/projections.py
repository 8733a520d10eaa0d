"""How a large block is projected: by a polynomial, by a few eigenpairs, or exactly."""

# The polynomial filter.
LEAST_FILTERED = 400  # a smaller block is decomposed in the cache, which is about as quick
MOST_SQUARES = 5  # degree 32; an exact projection costs as much as four to eight squares
LEAST_RESOLUTION = 0.3  # a degree is tried if its square, times the ratio of the spectrum's two sides, exceeds this
LANCZOS_STEPS, MOST_DEFLATIONS = 32, 4
CONVERGED, OUTLYING = 2e-3, 1.25  # an outlier's residual over its value, and its value over the end of the rest

# The face search.
CENTRAL_SHARES, CENTRAL_STEPS = (1.0, 0.5, 0.25, 0.0), 8  # of the fitted height; Lanczos steps to judge each

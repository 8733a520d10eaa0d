"""The interior-point method, and the factorisation of its Schur complement."""

CROWDED = 10.0
FRONT_SECONDS = (4e-7, 4e-10, 4e-9, 1.2e-11)
RIDGE, LEAST_PIVOT, MENDED_PIVOT = 1e-15, 1e-16, 1e-8
PAIR_PRICE = 12.0
STEP_SECONDS = 4e-4
SHARED_ENTRY_SECONDS = 1e-8
FREE = 3.0
MOST_REFINEMENTS = 4

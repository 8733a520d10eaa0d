"""The multifrontal Cholesky factorisation of a sum of dense *elements*, each on a few of the rows."""

"""Who owns what: the only home of MPI, PETSc and ScaLAPACK calls."""

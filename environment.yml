name: hpcpoly
channels:
  - conda-forge
dependencies:
  - python 3.12.*
  - pip
  - numpy >=2
  - scipy >=1.13
  - numba >=0.60
  # Left to itself the solver may pick a generic BLAS whose gemm is ten times slower.
  - libblas * *openblas
  - mpich
  - mpi4py >=4
  - petsc * *real*
  - petsc4py >=3.23.5
  - scalapack
  - h5py >=3.11 mpi_mpich*
  - threadpoolctl >=3.5
  - matplotlib-base
  - rich
  - clarabel
  - highspy
  - python-flint
  # Tests, checks and benchmarks
  - pytest
  - pytest-xdist
  - pyomo
  - scs
  - sympy
  - ruff
  - mypy
  - setuptools >=77
  - pip:
      # conda-forge's SCIP needs a serial MUMPS, which PETSc's rules out.
      - pyscipopt

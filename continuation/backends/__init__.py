"""The solvers under the algorithms: PETSc with SLEPc, or SciPy."""

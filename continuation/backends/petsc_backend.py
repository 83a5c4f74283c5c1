"""Solvers on PETSc and SLEPc, in serial or under MPI."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from continuation.backends.petsc_algebra import (
    MUMPS_CONTROLS,
    AijMatrix,
    Determinants,
    LinearSolver,
    calling_back,
    gather,
    scatter,
    use_direct_solver,
)
from continuation.backends.petsc_nonlinear import NewtonSolver, TimeStepper
from continuation.backends.petsc_options import OwnOptions
from continuation.backends.whole_vectors import WholeVectors
from continuation.numerics.banded import Factoriser
from continuation.numerics.matrices import join
from continuation.problem import (
    Factors,
    ImplicitSystem,
    RitzPairs,
    Root,
    SolverError,
    TimeOptions,
    Vector,
)
from continuation.sparse import Matrix

_MUMPS = {f"mat_mumps_icntl_{control}": str(value) for control, value in MUMPS_CONTROLS.items()}
_DEFAULT_OPTIONS = _MUMPS | {f"st_{name}": value for name, value in _MUMPS.items()}
_LINEAR = ("pc_", "ksp_", "mat_", "st_")


class PetscBackend(WholeVectors):
    """See `continuation.problem.Backend`. `options` are PETSc's, without the leading dash."""

    def __init__(self, comm: Any, options: Mapping[str, str | None] | None = None) -> None:
        self.comm, self.is_leader = comm, comm.rank == 0
        self._options = OwnOptions(comm, _DEFAULT_OPTIONS, options or {})
        # Options for the linear solvers are meant for PETSc's own.
        is_tuned = any(name.startswith(_LINEAR) for name in self._options.chosen)
        self._serial = Factoriser()
        self._banded = None if comm.size > 1 or is_tuned else self._serial
        self._determinants: dict[int, Determinants] = {}
        self._collect_garbage()
        self._newton_solvers: dict[int, NewtonSolver] = {}
        self._eigensolvers: dict[tuple[int, int], tuple[Any, AijMatrix, AijMatrix]] = {}

    def unused_options(self) -> list[str]:
        return self._options.unused()

    def total(self, local: Vector) -> Vector:
        if self.comm.size == 1:
            return local
        whole = np.empty(local.shape, local.dtype)
        self.comm.Allreduce(np.ascontiguousarray(local), whole)
        return whole

    def factorise(self, matrix: Matrix) -> Factors:
        if self._banded:
            return self._banded(matrix)
        self._collect_garbage()
        ksp = self._options.create(PETSc.KSP)
        ksp.setOperators(AijMatrix(matrix.shape[0], self.comm).fill(matrix))
        use_direct_solver(ksp, matrix.shape[0], None)
        ksp.setFromOptions()
        return LinearSolver(ksp, self.comm)

    def _sign(self, matrix: Matrix) -> int:
        if self.comm.size == 1:
            return self._serial(matrix).determinant_sign()
        if (size := matrix.shape[0]) not in self._determinants:
            self._determinants[size] = Determinants(size, self.comm)
        return self._determinants[size].sign(matrix)

    def newton(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Matrix],
        guess: Vector,
        *,
        roughly: bool = False,
    ) -> Root:
        size = len(guess)
        if size not in self._newton_solvers:
            self._newton_solvers[size] = NewtonSolver(
                self._options.create(PETSc.SNES), size, self, self._banded
            )
        return self._newton_solvers[size].solve(residual, jacobian, guess)

    def ritz_pairs(
        self, jacobian: Matrix, mass: Matrix, shift: float, start: Vector, dimension: int
    ) -> RitzPairs:
        eps, left, right = self._eigensolver(len(start), dimension)
        covering = join(jacobian.shape, (0, 0, jacobian), (0, 0, 0.0 * mass))
        eps.setOperators(left.fill(covering), right.fill(mass))
        eps.setTarget(shift)
        eps.getST().setShift(shift)
        real, imaginary = left.mat.createVecs()
        scatter(start, real)
        eps.setInitialSpace(real)
        solver = self._eigensolvers.pop((len(start), dimension))  # an error leaves it unfit for use
        try:
            with calling_back():
                eps.solve()
        except (PETSc.Error, SystemError) as error:
            raise SolverError("SLEPc failed on the shifted matrix") from error
        self._eigensolvers[len(start), dimension] = solver
        if self._banded and (failure := eps.getST().getKSP().getPC().getPythonContext().failure):
            raise failure
        if eps.getConvergedReason() < 0:
            raise SolverError("SLEPc did not converge")

        def vector(k: int) -> Vector:
            eps.getEigenvector(k, real, imaginary)
            return gather(real, self.comm) + 1j * gather(imaginary, self.comm)

        found = range(eps.getConverged())
        values = np.array([eps.getEigenvalue(k) for k in found], dtype=complex)
        return RitzPairs(values, np.array([eps.getErrorEstimate(k) for k in found]), vector)

    def stepper(
        self, system: ImplicitSystem, time: float, x: Vector, options: TimeOptions
    ) -> TimeStepper:
        self._collect_garbage()
        ts = self._options.create(PETSc.TS)
        return TimeStepper(ts, self, self._banded, system, time, x, options)

    def _collect_garbage(self) -> None:
        """In parallel, petsc4py frees objects only when all ranks tell it to."""
        if self.comm.size > 1:
            PETSc.garbage_cleanup(self.comm)

    def _eigensolver(self, size: int, dimension: int) -> tuple[Any, AijMatrix, AijMatrix]:
        if (size, dimension) not in self._eigensolvers:
            eps = self._options.create(SLEPc.EPS)
            eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
            eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            eps.setDimensions(dimension - 1, dimension)
            # Let every Ritz pair through after one pass: the caller judges their residuals.
            eps.setTolerances(1e300)
            eps.setPurify(False)
            eps.getST().setType("sinvert")
            eps.getST().setMatStructure(PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            use_direct_solver(eps.getST().getKSP(), size, self._banded, for_slepc=True)
            eps.setFromOptions()
            left, right = (AijMatrix(size, self.comm, eps.reset) for _ in range(2))
            self._eigensolvers[size, dimension] = eps, left, right
        return self._eigensolvers[size, dimension]

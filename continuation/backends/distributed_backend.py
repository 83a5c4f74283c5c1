"""Solvers on PETSc and SLEPc for large problems, of whose vectors each rank has only its part."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from continuation.backends import distributed_matrices
from continuation.backends.bordered import Bordered
from continuation.backends.direct import WANTS_DETERMINANT, DirectSolver
from continuation.backends.distributed_matrices import DirectFactors
from continuation.backends.distributed_newton import NewtonSolver
from continuation.backends.petsc_algebra import MUMPS_CONTROLS, calling_back
from continuation.backends.petsc_options import OwnOptions
from continuation.backends.sums import summed
from continuation.numerics.bdf import BackwardDifferences
from continuation.problem import (
    Block,
    ImplicitSystem,
    RitzPairs,
    Root,
    SolverError,
    TimeOptions,
    Vector,
)

_DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    **{f"mat_mumps_icntl_{number}": str(value) for number, value in MUMPS_CONTROLS.items()},
    f"mat_mumps_icntl_{WANTS_DETERMINANT}": "1",
}


class DistributedBackend:
    """A `continuation.problem.Backend` that factorises each matrix anew.

    This rank has `size` of the unknowns. `options` are PETSc's. Newton's method ends with a step
    that is smaller than the `tolerance`.
    """

    _defaults: Mapping[str, str] = _DIRECT
    _rounding = 100.0
    """Times the tolerance: Newton's steps may stall at so much rounding error."""
    keeps_jacobian = False
    """Whether a short Newton step is followed by one with the same Jacobian."""

    def __init__(
        self, comm: Any, size: int, options: Mapping[str, str | None], tolerance: float = 1e-8
    ) -> None:
        self.comm, self._size, self._given = comm, size, options
        self.sharpness = tolerance
        self._tolerances = tolerance, self._rounding * tolerance
        self._options = OwnOptions(comm, self._defaults, options)
        self._newton_solvers: dict[int, NewtonSolver] = {}
        self._stacks: dict[int, DistributedBackend] = {}

    @cached_property
    def _for_signs(self) -> DistributedBackend | None:
        """One with the default solver, if the user's own has no determinant to give."""
        if DirectSolver(self._options.create(PETSc.KSP)).has_determinant:
            return None
        return type(self)(self.comm, self._size, self._defaults)

    def unused_options(self) -> list[str]:
        return self._options.unused()

    def dot(self, a: Vector, b: Vector) -> Any:
        n = self._size
        return summed(self.comm, a[..., :n].dot(b[:n])) + a[..., n:].dot(b[n:])

    def max_norm(self, vector: Vector) -> float:
        largest = float(np.abs(vector).max(initial=0))
        largest = math.inf if math.isnan(largest) else largest
        return largest if self.comm.size == 1 else self.comm.allreduce(largest, MPI.MAX)

    def times(self, matrix: Bordered, vector: Vector) -> Vector:
        if vector.ndim > 1:
            return np.column_stack([matrix @ column for column in vector.T])
        return matrix @ vector

    def with_rows(self, matrix: Bordered, rows: Vector) -> Bordered:
        return matrix.with_rows(rows)

    def with_column(self, matrix: Bordered, column: Vector) -> Bordered:
        return matrix.T.with_rows(column).T

    def stacked(self, copies: int) -> DistributedBackend:
        if copies not in self._stacks:
            size, tolerance = copies * self._size, self._tolerances[0]
            self._stacks[copies] = DistributedBackend(self.comm, size, self._given, tolerance)
        return self._stacks[copies]

    def coupled(self, copies: int, *blocks: Block) -> Bordered:
        return distributed_matrices.coupled(copies, blocks, self.comm)

    def factorise(self, matrix: Bordered) -> Any:
        self._collect_garbage()
        return DirectFactors(self._options, matrix)

    def _collect_garbage(self) -> None:
        if self.comm.size > 1:  # petsc4py then frees objects only when all ranks tell it to
            PETSc.garbage_cleanup(self.comm)

    def _shifted(self, jacobian: Bordered, mass: Bordered, shift: float) -> Any:
        """Return the factors of J − shift·M."""
        return self.factorise(self.coupled(1, (0, 0, 1.0, jacobian), (0, 0, -shift, mass)))

    def determinant_sign(self, jacobian: Bordered, mass: Bordered, shift: float) -> int:
        return int((self._for_signs or self)._shifted(jacobian, mass, shift).determinant_sign())

    def newton(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Bordered],
        guess: Vector,
        *,
        roughly: bool = False,
    ) -> Root:
        if (size := len(guess)) not in self._newton_solvers:
            snes = self._options.create(PETSc.SNES)
            self._newton_solvers[size] = NewtonSolver(snes, size, *self._tolerances)
        return self._newton_solvers[size].solve(self, residual, jacobian, guess, roughly)

    def ritz_pairs(
        self, jacobian: Bordered, mass: Bordered, shift: float, start: Vector, dimension: int
    ) -> RitzPairs:
        factors = self._shifted(jacobian, mass, shift)
        failures: list[SolverError] = []

        def inverted(_: Any, argument: Any, image: Any) -> None:
            try:
                image.array_w[:] = factors.solve(mass @ argument.array_r)
            except SolverError as error:  # which must not cross SLEPc
                failures.append(SolverError(str(error)))
                image.setRandom()

        eps, (real, imaginary) = self._options.create(SLEPc.EPS), mass.core.createVecs()
        shell = SimpleNamespace(mult=inverted)
        eps.setOperators(PETSc.Mat().createPython(mass.core.getSizes(), shell, self.comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(max(dimension - 1, 1), dimension)
        eps.setTolerances(1e300)  # every Ritz pair passes after one pass: the caller judges them
        eps.setFromOptions()
        real.array_w[:] = start
        eps.setInitialSpace(real)
        with calling_back():
            eps.solve()
        if failures or eps.getConvergedReason() < 0:
            raise failures[0] if failures else SolverError("SLEPc did not converge")

        def vector(k: int) -> Vector:
            eps.getEigenvector(k, real, imaginary)
            return real.array_r + 1j * imaginary.array_r

        found = range(eps.getConverged())
        with np.errstate(all="ignore"):
            values = shift + 1 / np.array([eps.getEigenvalue(k) for k in found], dtype=complex)
        return RitzPairs(values, np.array([eps.getErrorEstimate(k) for k in found]), vector)

    def stepper(
        self, system: ImplicitSystem, time: float, x: Vector, options: TimeOptions
    ) -> BackwardDifferences:
        return BackwardDifferences(self, system, time, x, options)

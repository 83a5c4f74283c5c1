"""Solvers on PETSc and SLEPc for large problems, of whose vectors each rank has only its part."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

from continuation.backends.bordered import Bordered
from continuation.backends.distributed_newton import TOLERANCE, NewtonSolver
from continuation.backends.petsc_algebra import calling_back
from continuation.backends.petsc_options import OwnOptions
from continuation.backends.reused_factors import DEFAULT_OPTIONS, ReusedFactors, SparseLU
from continuation.numerics.bdf import BackwardDifferences
from continuation.problem import ImplicitSystem, RitzPairs, Root, SolverError, TimeOptions, Vector


class DistributedBackend:
    """See `continuation.problem.Backend`. This rank has `size` of the unknowns."""

    sharpness = 200 * TOLERANCE

    def __init__(self, comm: Any, size: int, options: Mapping[str, str | None]) -> None:
        self.comm, self._size = comm, size
        self._options = OwnOptions(comm, DEFAULT_OPTIONS, options)
        self._lu = SparseLU(self._options)
        # The user's own linear solver may have no determinant to give.
        own = self._lu.has_determinant
        self._for_signs = self._lu if own else SparseLU(OwnOptions(comm, {}, DEFAULT_OPTIONS))
        self._signs: tuple[Any, dict[float, int]] = None, {}
        self._newton_solvers: dict[int, NewtonSolver] = {}
        self._iteration: int | None = None

    @property
    def factorisations(self) -> int:
        """How many it has made."""
        return sum(lu.factorisations for lu in {self._lu, self._for_signs})

    def unused_options(self) -> list[str]:
        return self._options.unused()

    def dot(self, a: Vector, b: Vector) -> Any:
        n = self._size
        return self.comm.allreduce(a[..., :n].dot(b[:n])) + a[..., n:].dot(b[n:])

    def max_norm(self, vector: Vector) -> float:
        largest = float(np.abs(vector).max())
        return float(self.comm.allreduce(math.inf if math.isnan(largest) else largest, MPI.MAX))

    def times(self, matrix: Bordered, vector: Vector) -> Vector:
        if vector.ndim > 1:
            return np.column_stack([matrix @ column for column in vector.T])
        return matrix @ vector

    def with_rows(self, matrix: Bordered, rows: Vector) -> Bordered:
        return matrix.with_rows(rows)

    def with_column(self, matrix: Bordered, column: Vector) -> Bordered:
        return matrix.T.with_rows(column).T

    def factorise(self, matrix: Bordered) -> ReusedFactors:
        if self.comm.size > 1:  # petsc4py then frees objects only when all ranks tell it to
            PETSc.garbage_cleanup(self.comm)
        return ReusedFactors(self, self._lu, matrix)

    def determinant_sign(self, jacobian: Bordered, mass: Bordered, shift: float) -> int:
        if self._signs[0] is jacobian and shift in self._signs[1]:
            return self._signs[1][shift]
        self._for_signs.factorise(jacobian, mass, shift)
        return self._for_signs.determinant_sign()

    def newton(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Bordered],
        guess: Vector,
        *,
        roughly: bool = False,
    ) -> Root:
        if (size := len(guess)) not in self._newton_solvers:
            self._newton_solvers[size] = NewtonSolver(self._options.create(PETSc.SNES), size)
        iterations = itertools.count()

        def numbered(x: Vector) -> Bordered:
            self._iteration = next(iterations)
            try:
                return jacobian(x)
            finally:
                self._iteration = None

        return self._newton_solvers[size].solve(self, residual, numbered, guess, roughly)

    def claim_iteration(self) -> int | None:
        """From 0, the number of the Newton step that awaits a Jacobian, for the first who asks."""
        iteration, self._iteration = self._iteration, None
        return iteration

    def ritz_pairs(
        self, jacobian: Bordered, mass: Bordered, shift: float, start: Vector, dimension: int
    ) -> RitzPairs:
        self._lu.factorise(jacobian, mass, shift)
        if self._lu is self._for_signs:
            known = self._signs[1] if self._signs[0] is jacobian else {}
            self._signs = jacobian, known | {shift: self._lu.determinant_sign()}
        failures: list[SolverError] = []

        def inverted(_: Any, argument: Any, image: Any) -> None:
            try:
                image.array_w[:] = self._lu.solve(mass @ argument.array_r)
            except SolverError as error:  # which must not cross SLEPc
                failures.append(SolverError(str(error)))
                image.setRandom()

        eps, (real, imaginary) = self._options.create(SLEPc.EPS), mass.core.createVecs()
        shell = SimpleNamespace(mult=inverted)
        eps.setOperators(PETSc.Mat().createPython(mass.core.getSizes(), shell, self.comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(dimension - 1, dimension)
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

"""One sparse LU at a time, which serves the matrices that follow as a preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.backends.bordered import Bordered
from continuation.backends.petsc_algebra import MANTISSA, WANTS_DETERMINANT, reason_name
from continuation.backends.petsc_options import OwnOptions
from continuation.numerics.krylov import RecyclingSolver
from continuation.problem import Backend, SolverError, Vector

Inverse = Callable[[Vector], Vector]
DEFAULT_OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": "4",  # PORD: nested dissection, which suits a mesh in the plane
    "mat_mumps_icntl_14": "50",  # per cent more room, for pivoting
    f"mat_mumps_icntl_{WANTS_DETERMINANT}": "1",
}
_MOST_DIRECTIONS = 7  # of GMRES: a factorisation costs about as much as ten solves
_STIFFER = 5.0
ROUGHLY = 0.02
"""A tolerance that block elimination meets by itself, with a matrix's own factors."""


class SparseLU:
    """Of J − shift·M, for the matrices that it was last given. They all have one pattern."""

    def __init__(self, options: OwnOptions) -> None:
        self._ksp, self._matrix = options.create(PETSc.KSP), None
        self._ksp.setFromOptions()
        self.held: tuple[Any, float] | None = None
        """Its J and its shift."""
        self.own_shift = 0.0
        """That of a time step, which its J has in it already."""
        self.factorisations = 0
        self.inverses: dict[tuple[int, bool], tuple[Bordered, Inverse]] = {}
        """Of a bordered matrix, by the width of its border and whether it is transposed."""

    @property
    def has_determinant(self) -> bool:
        pc = self._ksp.getPC()
        return bool(pc.getType() == "lu" and pc.getFactorSolverType() == "mumps")

    def holds(self, jacobian: Any, shift: float = 0.0) -> bool:
        return self.held is not None and self.held[0] is jacobian and self.held[1] == shift

    def suits(self, matrix: Bordered) -> bool:
        """Far stiffer factors would hide a part of the residual, which would then seem solved.

        They may be so in some place, or for the slow modes if they are of a far shorter time step.
        """
        if not self.held or self.held[1] or self.own_shift > _STIFFER * matrix.shift:
            return False
        ours, theirs = (np.abs(one.getDiagonal().array) for one in (self.held[0], matrix.core))
        return not matrix.core.comm.tompi4py().allreduce(np.any(ours > 4 * _STIFFER * theirs))

    def factorise(self, jacobian: Any, mass: Any = None, shift: float = 0.0) -> None:
        if self.holds(jacobian, shift):
            return
        self.held, self.inverses, self.own_shift = None, {}, 0.0
        if self._matrix is None:
            self._matrix = jacobian.duplicate()
            self._solution, self._right_side = jacobian.createVecs()
        matrix: Any = self._matrix
        jacobian.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if shift:
            matrix.axpy(-shift, mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        if not matrix.norm() < float("inf"):
            raise SolverError("the Jacobian has entries that are not finite")
        self._ksp.setOperators(matrix)
        self._ksp.setUp()
        self.factorisations += 1
        if self._ksp.getPC().getFailedReason():
            self._ksp.getPC().reset()
            self._ksp.getPC().setFailedReason(0)
            raise SolverError("the matrix is singular")
        self.held = jacobian, shift

    def determinant_sign(self) -> int:
        return 1 if self._ksp.getPC().getFactorMatrix().getMumpsRinfog(MANTISSA) > 0 else -1

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        self._right_side.array_w[:] = right_side
        solve = self._ksp.solveTranspose if transpose else self._ksp.solve
        solve(self._right_side, self._solution)
        if (code := self._ksp.getConvergedReason()) < 0:
            name = reason_name(PETSc.KSP.ConvergedReason, code)
            raise SolverError(f"the linear solver stopped with {name}")
        return self._solution.array_r.copy()


class ReusedFactors:
    """See `continuation.problem.Factors`. The matrix is factorised only if the LU at hand fails."""

    def __init__(self, backend: Backend, lu: SparseLU, matrix: Bordered) -> None:
        self._backend, self._lu, self._matrix = backend, lu, matrix

    def solve(
        self, right_side: Vector, *, transpose: bool = False, tolerance: float = 1e-6
    ) -> Vector:
        lu = self._lu
        if not lu.holds(self._matrix.core) and lu.suits(self._matrix):
            with suppress(SolverError):
                return self._by_gmres(right_side, transpose, tolerance)
        self._renew()
        if tolerance >= ROUGHLY:
            return self.nearly_inverse(transpose=transpose)(right_side)
        return self._by_gmres(right_side, transpose, tolerance)

    def solve_directly(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        """With factors of its own, which pay if there are many right sides."""
        self._renew()
        return self.nearly_inverse(transpose=transpose)(right_side)

    def nearly_inverse(self, *, transpose: bool = False) -> Inverse:
        """Of this matrix if the LU is its own, and otherwise of one with the same border rows."""
        lu, matrix, key = self._lu, self._matrix, (len(self._matrix.rows), transpose)
        known = lu.inverses[key][0] if key in lu.inverses else None
        if known is not matrix and (
            known is None
            or lu.holds(matrix.core)
            or self._backend.max_norm(np.append(known.rows - matrix.rows, 0)) > 0
        ):
            solve = partial(lu.solve, transpose=transpose)
            lu.inverses[key] = matrix, (matrix.T if transpose else matrix).eliminated(solve)
        return lu.inverses[key][1]

    def _renew(self) -> None:
        self._lu.factorise(self._matrix.core)
        self._lu.own_shift = self._matrix.shift

    def _by_gmres(self, right_side: Vector, transpose: bool, tolerance: float) -> Vector:
        """Preconditioned from the left, so that the tolerance is on the solution's own scale."""
        matrix = self._matrix.T if transpose else self._matrix
        inverse = self.nearly_inverse(transpose=transpose)
        gmres = RecyclingSolver(self._backend, _MOST_DIRECTIONS, is_impatient=True)
        found = gmres.solve(lambda v: (inverse(matrix @ v), v), inverse(right_side), tolerance)
        return found + 0 * right_side

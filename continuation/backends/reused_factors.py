"""One sparse LU at a time, which serves the matrices that follow as a preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.backends.bordered import Bordered
from continuation.backends.direct import WANTS_DETERMINANT, DirectSolver
from continuation.backends.low_rank import Corrected
from continuation.backends.petsc_options import OwnOptions
from continuation.numerics.krylov import RecyclingSolver
from continuation.numerics.matrices import norm
from continuation.problem import Backend, SolverError, Vector

Inverse = Callable[[Vector], Vector]
DEFAULT_OPTIONS = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": "0",  # the diagonal serves for pivots, so no matching is sought
    "mat_mumps_icntl_7": "4",  # PORD: nested dissection, which suits a mesh in the plane
    "mat_mumps_icntl_8": "1",  # and for the scaling, which otherwise takes a fifth of the time
    "mat_mumps_icntl_14": "50",  # per cent more room, for pivoting
    f"mat_mumps_icntl_{WANTS_DETERMINANT}": "1",
}
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 3, 8  # of GMRES: a factorisation costs about ten solves
_STIFFER = 5.0
_FOR_A_TANGENT = 1e-3  # its Jacobian is a Newton step away, and no more exact than this
ROUGHLY = 0.02
"""A tolerance that block elimination meets by itself, with a matrix's own factors."""


class SparseLU:
    """The LU factors of the latest J − shift·M. All its matrices have one pattern."""

    def __init__(self, options: OwnOptions) -> None:
        ksp = options.create(PETSc.KSP)
        self._solver, self._comm, self._matrix = DirectSolver(ksp), ksp.comm.tompi4py(), None
        self._held: tuple[Bordered, float] | None = None
        self._solved: tuple[Vector, bool, Vector] | None = None
        self._corrected: Corrected | None = None
        self.factorisations = 0
        self.inverses: dict[tuple[int, bool], tuple[Bordered, Inverse]] = {}
        """Of a bordered matrix, by the width of its border and whether it is transposed."""

    def holds(self, jacobian: Bordered, shift: float = 0.0) -> bool:
        held = self._held
        return held is not None and held[0].core is jacobian.core and held[1] == shift

    def suits(self, matrix: Bordered) -> bool:
        """Far stiffer factors would hide a part of the residual, which would then seem solved.

        They may be so in some place, or for the slow modes if they are of a far shorter time step.
        """
        if not self._held or self._held[1] or self._held[0].shift > _STIFFER * matrix.shift:
            return False
        ours, theirs = (np.abs(one.core.getDiagonal().array) for one in (self._held[0], matrix))
        return not self._comm.allreduce(np.any(ours > 4 * _STIFFER * theirs))

    def factorise(self, jacobian: Bordered, mass: Any = None, shift: float = 0.0) -> None:
        if self.holds(jacobian, shift):
            return
        self._held, self._solved, self.inverses = None, None, {}
        if self._matrix is None:
            self._matrix = jacobian.core.duplicate()
        matrix: Any = self._matrix
        jacobian.core.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if shift:
            matrix.axpy(-shift, mass.core, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self.factorisations += 1
        self._solver.factorise(matrix)
        part = jacobian.low_rank
        self._corrected = Corrected(self._solver.solve, part) if part else None
        self._held = jacobian, shift

    def determinant_sign(self) -> int:
        sign = self._solver.determinant_sign()
        return sign * self._corrected.determinant_sign() if self._corrected else sign

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        """The last solution is kept: a damped Newton step asks for it again."""
        last = self._solved
        is_new = not (last and last[1] == transpose and np.array_equal(last[0], right_side))
        if not self._comm.allreduce(is_new) and last:
            return last[2].copy()
        solution = (self._corrected or self._solver).solve(right_side, transpose=transpose)
        self._solved = right_side.copy(), transpose, solution
        return self._solved[2].copy()


class ReusedFactors:
    """See `continuation.problem.Factors`. The matrix is factorised only if the LU at hand fails."""

    def __init__(self, backend: Backend, lu: SparseLU, matrix: Bordered) -> None:
        self._backend, self._lu, self._matrix = backend, lu, matrix

    def solve(
        self, right_side: Vector, *, transpose: bool = False, tolerance: float = _FOR_A_TANGENT
    ) -> Vector:
        lu = self._lu
        if not lu.holds(self._matrix) and lu.suits(self._matrix):
            with suppress(SolverError):
                return self._by_gmres(right_side, transpose, tolerance)
        self._lu.factorise(self._matrix)
        if tolerance >= ROUGHLY:
            return self.nearly_inverse(transpose=transpose)(right_side)
        return self._by_gmres(right_side, transpose, tolerance)

    def afresh(self) -> ReusedFactors:
        """Factorise the matrix now, where it is known to be far from the last."""
        self._lu.factorise(self._matrix)
        return self

    def nearly_inverse(self, *, transpose: bool = False) -> Inverse:
        """Of this matrix if the LU is its own, and otherwise of one with the same border rows."""
        lu, matrix, key = self._lu, self._matrix, (len(self._matrix.rows), transpose)
        known = lu.inverses[key][0] if key in lu.inverses else None
        if known is not matrix and (
            known is None
            or lu.holds(matrix)
            or self._backend.max_norm(np.append(known.rows - matrix.rows, 0)) > 0
        ):
            solve = partial(lu.solve, transpose=transpose)
            lu.inverses[key] = matrix, (matrix.T if transpose else matrix).eliminated(solve)
        return lu.inverses[key][1]

    def _by_gmres(self, right_side: Vector, transpose: bool, tolerance: float) -> Vector:
        """Preconditioned from the left, so that a residual is about the solution's error.

        Factors that are too soft somewhere magnify that part of the right side. So the residual
        must be small beside the solution too. It gives up once its pace says that it will not be.
        """
        backend, matrix = self._backend, self._matrix.T if transpose else self._matrix
        inverse = self.nearly_inverse(transpose=transpose)
        size = norm(backend, wanted := inverse(right_side))
        iterates = RecyclingSolver(backend).iterates(lambda v: (inverse(matrix @ v), v), wanted)
        for k, (result, left) in enumerate(iterates):
            scale = min(size, norm(backend, found := result + 0 * wanted))
            if left <= tolerance * scale:
                return found
            if k >= _FEWEST_DIRECTIONS and left > scale * tolerance ** (k / _MOST_DIRECTIONS):
                break
        raise SolverError("GMRES did not converge")

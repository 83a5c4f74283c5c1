"""LU factors of any sparse matrix."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from continuation.numerics.dense import permutation_sign, row_scales
from continuation.numerics.newton import finite
from continuation.problem import SolverError, Vector
from continuation.sparse import Matrix

_DENSE_ROW = 200
_MOST_REFINEMENTS, _GOOD_ENOUGH = 6, 1e-7


class SuperLU:
    """See `continuation.problem.Factors`."""

    def __init__(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        scale = row_scales(matrix)
        # A dense row that is taken as a pivot early fills the factors. Small ones go last.
        scale[np.bincount(matrix.row, minlength=size) > _DENSE_ROW] *= 1e-12
        self._matrix, self._scale = matrix, scale
        scaled = csc_array(
            (matrix.data * scale[matrix.row], (matrix.row, matrix.col)), matrix.shape
        )
        try:
            self._factors = splu(scaled)
        except RuntimeError:
            raise SolverError("the matrix is singular") from None

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        """Refined, since pivots that shun the dense rows can be poor ones."""
        matrix = self._matrix.T if transpose else self._matrix
        x, before = self._solve(right_side, transpose), np.inf
        for _ in range(_MOST_REFINEMENTS):
            change = self._solve(right_side - matrix @ x, transpose)
            if not (size := np.abs(change).max()) < before / 2:
                break
            x, before = x + change, size
            if size <= _GOOD_ENOUGH * np.abs(x).max():
                break
        return x

    def determinant_sign(self) -> int:
        factors = self._factors
        sign = -1 if np.count_nonzero(factors.U.diagonal() < 0) % 2 else 1
        return sign * permutation_sign(factors.perm_r) * permutation_sign(factors.perm_c)

    def _solve(self, right_side: Vector, transpose: bool) -> Vector:
        if transpose:
            return finite(self._scale * self._factors.solve(right_side, "T"))
        return finite(self._factors.solve(self._scale * right_side))

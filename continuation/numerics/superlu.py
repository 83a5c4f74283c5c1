"""LU factors of any sparse matrix."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from continuation.numerics.newton import finite
from continuation.problem import Matrix, SolverError, Vector

_DENSE_ROW = 200


class SuperLU:
    """See `continuation.problem.Factors`."""

    def __init__(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        with np.errstate(divide="ignore"):
            scale = 1 / np.bincount(matrix.row, np.abs(finite(matrix.data)), size)
        if not np.isfinite(scale).all():
            raise SolverError("the matrix is singular")
        # A dense row that is taken as a pivot early fills the factors. Small ones go last.
        scale[np.bincount(matrix.row, minlength=size) > _DENSE_ROW] *= 1e-12
        self._scale = scale
        scaled = csc_array(
            (matrix.data * scale[matrix.row], (matrix.row, matrix.col)), matrix.shape
        )
        try:
            self._factors = splu(scaled)
        except RuntimeError:
            raise SolverError("the matrix is singular") from None

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        if transpose:
            return finite(self._scale * self._factors.solve(right_side, "T"))
        return finite(self._factors.solve(self._scale * right_side))

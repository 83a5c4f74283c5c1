"""LU factors of a matrix so small that looking for its structure would not pay."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from continuation.numerics.newton import finite
from continuation.problem import Matrix, SolverError, Vector

LARGEST = 128


def row_scales(matrix: Matrix) -> Vector:
    """The factors that give each row a sum of 1, without which pivoting goes astray."""
    sums = finite(np.bincount(matrix.row, np.abs(matrix.data), matrix.shape[0]))
    if np.count_nonzero(sums) < len(sums):
        raise SolverError("the matrix is singular")
    return 1 / sums


class DenseLU:
    """See `continuation.problem.Factors`."""

    def __init__(self, matrix: Matrix) -> None:
        size, self._scale = matrix.shape[0], row_scales(matrix)
        by_columns = np.bincount(matrix.col * size + matrix.row, matrix.data, size**2)
        scaled = by_columns.reshape(size, size) * self._scale
        self._factors, self._pivots, failed = dgetrf(scaled.T, overwrite_a=True)
        if failed:
            raise SolverError("the matrix is singular")

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        if transpose:
            return finite(dgetrs(self._factors, self._pivots, right_side, 1)[0] * self._scale)
        return finite(dgetrs(self._factors, self._pivots, right_side * self._scale)[0])

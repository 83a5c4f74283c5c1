"""LU factors of a matrix so small that looking for its structure would not pay."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from continuation.numerics.newton import finite
from continuation.problem import SolverError, Vector
from continuation.sparse import Matrix

LARGEST = 128


def row_scales(matrix: Matrix) -> Vector:
    """The factors that give each row a sum of 1, without which pivoting goes astray."""
    sums = finite(np.bincount(matrix.row, np.abs(matrix.data), matrix.shape[0]))
    if np.count_nonzero(sums) < len(sums):
        raise SolverError("the matrix is singular")
    return 1 / sums


def permutation_sign(order: Vector) -> int:
    """+1 if it takes an even number of swaps, and otherwise −1."""
    size = len(order)
    cycles = connected_components(csr_array((np.ones(size), order, np.arange(size + 1))))[0]
    return -1 if (size - cycles) % 2 else 1


def pivoted_sign(diagonal: Vector, pivots: Vector) -> int:
    """Of the determinant of a matrix that LAPACK has factorised."""
    swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
    return -1 if (swaps + np.count_nonzero(diagonal < 0)) % 2 else 1


class DenseLU:
    """See `continuation.problem.Factors`."""

    def __init__(self, matrix: Matrix) -> None:
        size, self._scale = matrix.shape[0], row_scales(matrix)
        entries = matrix.data * self._scale[matrix.row]
        scaled = np.bincount(matrix.col * size + matrix.row, entries, size**2).reshape(size, size)
        self._factors, self._pivots, failed = dgetrf(scaled.T, overwrite_a=True)
        if failed:
            raise SolverError("the matrix is singular")

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        if transpose:
            return finite(dgetrs(self._factors, self._pivots, right_side, 1)[0] * self._scale)
        return finite(dgetrs(self._factors, self._pivots, right_side * self._scale)[0])

    def determinant_sign(self) -> int:
        return pivoted_sign(self._factors.diagonal(), self._pivots)

"""A sparse matrix as its entries. Making one of SciPy's takes longer than assembling it does.

Under MPI each rank has a part with the full shape, and the matrix is the sum over ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Vector: TypeAlias = NDArray[Any]


@lru_cache(8)
def _all_places(rows: int, columns: int) -> tuple[Vector, Vector]:
    return np.divmod(np.arange(rows * columns), columns)


@dataclass(frozen=True, slots=True)
class Matrix:
    """Entries in the same place add up."""

    data: Vector
    row: Vector
    col: Vector
    shape: tuple[int, int]

    __array_ufunc__ = None  # so that a NumPy number times a matrix is a matrix

    @classmethod
    def from_dense(cls, dense: Vector) -> Matrix:
        """Zeros are kept, so that the pattern depends on the shape alone."""
        return cls(dense.ravel(), *_all_places(*dense.shape), dense.shape)

    @property
    def T(self) -> Matrix:
        return Matrix(self.data, self.col, self.row, (self.shape[1], self.shape[0]))

    def has_places(self, row: Vector, col: Vector) -> bool:
        """Whether its entries are listed in just these places."""
        if row is self.row and col is self.col:
            return True
        is_as_long = len(row) == len(self.row)
        return is_as_long and not np.count_nonzero((row != self.row) | (col != self.col))

    def with_columns_scaled(self, factors: Sequence[float]) -> Matrix:
        """The last few."""
        scale = np.ones(self.shape[1])
        scale[self.shape[1] - len(factors) :] = factors
        return Matrix(self.data * scale[self.col], self.row, self.col, self.shape)

    def __rmul__(self, factor: float) -> Matrix:
        return Matrix(factor * self.data, self.row, self.col, self.shape)

    def __neg__(self) -> Matrix:
        return -1.0 * self

    def __matmul__(self, other: Vector) -> Vector:
        if other.ndim > 1 or np.iscomplexobj(other):
            return self.tocsr() @ other
        return np.bincount(self.row, self.data * other[self.col], self.shape[0]).astype(float)

    def tocsr(self) -> Any:
        return csr_array((self.data, (self.row, self.col)), shape=self.shape)

    def toarray(self) -> Vector:
        return self.tocsr().toarray()

"""A sparse matrix as its entries. Making one of SciPy's takes longer than assembling it does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Vector: TypeAlias = NDArray[Any]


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
        row, col = np.divmod(np.arange(dense.size), dense.shape[1])
        return cls(dense.ravel(), row, col, dense.shape)

    @property
    def T(self) -> Matrix:
        return Matrix(self.data, self.col, self.row, (self.shape[1], self.shape[0]))

    def has_places(self, row: Vector, col: Vector) -> bool:
        """Whether its entries are listed in just these places."""
        return len(row) == len(self.row) and all(
            a is b or not np.count_nonzero(a != b) for a, b in ((self.row, row), (self.col, col))
        )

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

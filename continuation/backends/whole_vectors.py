"""The algebra of a back end whose ranks each hold every vector whole."""

from __future__ import annotations

from typing import Any

import numpy as np

from continuation.problem import Matrix, Vector


class WholeVectors:
    """See `continuation.problem.Backend`. A flowline is too small to gain by dividing them."""

    is_leader = True
    """Of the one rank that adds the matrix entries which every rank knows."""

    def total(self, local: Vector) -> Vector:
        """The sum over ranks."""
        return local

    def dot(self, a: Vector, b: Vector) -> Any:
        return a.dot(b)

    def max_norm(self, vector: Vector) -> float:
        return float(np.abs(vector).max())

    def times(self, matrix: Any, vector: Vector) -> Vector:
        return self.total(matrix @ vector)

    def border(self, rows: Vector) -> Matrix:
        whole = Matrix.from_dense(np.atleast_2d(rows))
        if self.is_leader:
            return whole
        return Matrix(whole.data[:0], whole.row[:0], whole.col[:0], whole.shape)

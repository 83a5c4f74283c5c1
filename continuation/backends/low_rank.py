"""The part of a Jacobian that comes of a few global unknowns, such as a mean over a region.

Eliminating such an unknown y adds (∂R/∂y)(∂y/∂x) to the sparse matrix. That is dense, so it is kept
apart, and the sparse factors are corrected for it by Woodbury's formula.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.backends.sums import summed
from continuation.problem import SolverError, Vector


@dataclass(frozen=True, eq=False)
class LowRank:
    """The sum of the outer products of each row of `left` with that of `right`.

    Both hold this rank's part of their vectors.
    """

    left: Vector
    right: Vector
    comm: Any

    @property
    def T(self) -> LowRank:
        return LowRank(self.right, self.left, self.comm)

    def __matmul__(self, vector: Vector) -> Vector:
        return self.projected(vector) @ self.left

    def projected(self, vectors: Vector) -> Vector:
        """Return the products of `right` with a vector, or with several in columns."""
        return summed(self.comm, self.right @ vectors[: self.right.shape[1]])


class Corrected:
    """The factors of a matrix plus a `part`, from a `solve` with the matrix alone.

    Its vectors may be longer than the part's, by the `extra` unknowns of a border.
    """

    def __init__(self, solve: Callable[..., Vector], part: LowRank, extra: int = 0) -> None:
        self._solve, self._part, self._extra = solve, part, extra
        self._known: dict[bool, tuple[Vector, Vector]] = {}

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        responses, capacitance = self._responses(transpose)
        solution = self._solve(right_side, transpose=transpose)
        part = self._part.T if transpose else self._part
        return solution - np.linalg.solve(capacitance, part.projected(solution)) @ responses

    def determinant_sign(self) -> int:
        """Return the sign by which the part multiplies the matrix's determinant."""
        return int(np.linalg.slogdet(self._responses(False)[1])[0])

    def _responses(self, transpose: bool) -> tuple[Vector, Vector]:
        if transpose not in self._known:
            part = self._part.T if transpose else self._part
            columns = np.pad(part.left, ((0, 0), (0, self._extra)))
            responses = np.array([self._solve(one, transpose=transpose) for one in columns])
            capacitance = np.eye(len(columns)) + part.projected(responses.T)
            if not (np.isfinite(capacitance).all() and np.linalg.slogdet(capacitance)[0]):
                raise SolverError("the matrix is singular")
            self._known[transpose] = responses, capacitance
        return self._known[transpose]

"""A distributed sparse matrix with a few dense rows and columns, which are kept out of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.backends.low_rank import LowRank
from continuation.backends.sums import summed
from continuation.problem import SolverError, Vector


@dataclass(frozen=True, eq=False)
class Bordered:
    """[[core, columns], [rows, corner]], of a square PETSc matrix or of its transpose.

    `columns` and `rows` hold this rank's part of each border as a row. Every rank has the `corner`.
    A Jacobian's `shift` is one over the time step that it is for. Any `low_rank` part adds to
    the core, and is transposed with it.
    """

    core: Any
    columns: Vector
    rows: Vector
    corner: Vector
    is_transposed: bool = False
    shift: float = 0.0
    low_rank: LowRank | None = None

    @classmethod
    def of(
        cls,
        core: Any,
        columns: Sequence[Vector] = (),
        shift: float = 0.0,
        low_rank: LowRank | None = None,
    ) -> Bordered:
        size, count = core.getLocalSize()[0], len(columns)
        beside = np.reshape(columns, (count, size))
        return cls(core, beside, np.empty((0, size)), np.empty((0, count)), False, shift, low_rank)

    @property
    def size(self) -> int:
        """Of this rank's part of the core."""
        return int(self.rows.shape[1])

    @property
    def T(self) -> Bordered:
        turned = self.rows, self.columns, self.corner.T, not self.is_transposed
        return Bordered(self.core, *turned, self.shift, self.low_rank)

    def with_rows(self, rows: Vector) -> Bordered:
        """They may be wider than it, for unknowns on which its own rows do not depend."""
        left, right = np.hsplit(np.atleast_2d(rows), [self.size])
        wider = 0, right.shape[1] - len(self.columns)
        return replace(
            self,
            columns=np.pad(self.columns, (wider, (0, 0))) if wider[1] else self.columns,
            rows=np.vstack([self.rows, left]),
            corner=np.vstack([np.pad(self.corner, ((0, 0), wider)), right]),
        )

    def with_columns_scaled(self, factors: Sequence[float]) -> Bordered:
        scale = np.array(factors)
        return replace(self, columns=self.columns * scale[:, None], corner=self.corner * scale)

    def __matmul__(self, vector: Vector) -> Vector:
        head, tail = vector[: self.size], vector[self.size :]
        argument, image = self.core.createVecs()
        argument.array_w[:] = head
        (self.core.multTranspose if self.is_transposed else self.core.mult)(argument, image)
        product = image.array_r + tail @ self.columns
        if self.low_rank:
            product += (self.low_rank.T if self.is_transposed else self.low_rank) @ head
        argument.destroy(), image.destroy()
        return np.append(product, self._below(head) + self.corner @ tail)

    def eliminated(self, solve: Callable[[Vector], Vector]) -> Callable[[Vector], Vector]:
        """Its inverse, by block elimination from a `solve` with the core.

        That loses digits where the core is near singular, so it serves as a preconditioner.
        """
        responses = np.reshape([solve(column) for column in self.columns], self.columns.shape)
        schur = self.corner - self._below(responses.T)
        if not (np.isfinite(schur).all() and np.linalg.det(schur)):
            raise SolverError("the bordered matrix is singular")

        def inverse(right_side: Vector) -> Vector:
            head = solve(right_side[: self.size])
            tail = np.linalg.solve(schur, right_side[self.size :] - self._below(head))
            return np.append(head - tail @ responses, tail)

        return inverse

    def _below(self, head: Vector) -> Vector:
        return summed(self.core.comm.tompi4py(), self.rows @ head)

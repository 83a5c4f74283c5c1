"""LU factors of a matrix that is a band but for a few dense rows and columns.

A problem in one dimension gives such matrices. LAPACK factorises the band, and the border is
eliminated around it, in a tenth of the time that a general sparse solver takes.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgesv
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from continuation.numerics import dense
from continuation.numerics.newton import finite
from continuation.numerics.superlu import SuperLU
from continuation.problem import SolverError, Vector
from continuation.sparse import Matrix

_WIDEST = 200  # of a band or a border that is worth the name
_MOST_CANCELLATION = 1e7
_PATTERNS_KEPT = 12


def _end_to_end(links: Any) -> Vector:
    """The nodes of a long, thin graph in order. SciPy's Cuthill–McKee may start in its middle."""
    size = links.shape[0]
    order = np.arange(size)
    for _ in range(2 if size else 0):
        reached = breadth_first_order(links, order[-1], return_predecessors=False)
        order = np.append(np.setdiff1d(order, reached), reached)
    return order


def _narrowed(i: Vector, j: Vector, core: int, size: int) -> Vector:
    """New ranks for rows and for columns: each goes to the middle of its entries, in turn."""
    is_core = (i < core) & (j < core)
    entries, ranks = (i[is_core], j[is_core]), np.tile(np.arange(size), (2, 1))
    for side in (0, 1) * 2:
        own, across = entries[side], ranks[1 - side][entries[1 - side]]
        first, last = np.full(core, size), np.zeros(core, dtype=int)
        np.minimum.at(first, own, across)
        np.maximum.at(last, own, across)
        ranks[side, np.argsort(first + last, kind="stable")] = np.arange(core)
    return ranks


class _Pattern:
    """An order of rows and columns with the border last, and where each entry then goes."""

    def __init__(self, matrix: Matrix) -> None:
        self.row, self.col, self.size = matrix.row, matrix.col, matrix.shape[0]
        links = csr_array((np.ones(len(self.row)), (self.row, self.col)), shape=matrix.shape)
        counts = np.diff((links := links + links.T).indptr)
        is_dense = counts > min(self.size / 4, 6 * np.median(counts))
        core = np.flatnonzero(~is_dense)
        n = len(core)
        rank = np.argsort(
            np.append(core[_end_to_end(links[core][:, core])], np.flatnonzero(is_dense))
        )
        self.row_rank, self.col_rank = _narrowed(rank[self.row], rank[self.col], n, self.size)[
            :, rank
        ]
        self.row_order, self.col_order = np.argsort([self.row_rank, self.col_rank])
        i, j = self.row_rank[self.row], self.col_rank[self.col]
        is_core = (i < n) & (j < n)
        self.below, self.above = (int(d[is_core].max(initial=0)) for d in (i - j, j - i))
        self.core, self.border = n, self.size - n
        self.is_banded = n > 0 and max(self.below, self.above, self.border) <= _WIDEST
        self.identity = np.eye(self.border if self.is_banded else 0)
        # One buffer: LAPACK's band by columns, the border's columns, and its whole rows.
        height = 2 * self.below + self.above + 1
        self.ends = np.cumsum([n * height, n * self.border, self.border * self.size])
        self.places = np.select(
            [is_core, i < n],
            [j * height + self.below + self.above + i - j, self.ends[0] + (j - n) * n + i],
            self.ends[1] + (i - n) * self.size + j,
        )

    @cached_property
    def sign(self) -> int:
        """What reordering does to a determinant."""
        return dense.permutation_sign(self.row_rank[self.col_order])

    def fits(self, matrix: Matrix) -> bool:
        return matrix.shape[0] == self.size and matrix.has_places(self.row, self.col)


class _BandedLU:
    """[[A, B], [C, D]] with a banded A, which must itself be far from singular."""

    def __init__(self, pattern: _Pattern, matrix: Matrix) -> None:
        self._pattern, n, (first, second, last) = pattern, pattern.core, pattern.ends
        self._scale = dense.row_scales(matrix)
        entries = np.bincount(pattern.places, matrix.data * self._scale[matrix.row], last)
        self._band, self._pivots, failed = dgbtrf(
            entries[:first].reshape(n, -1).T, pattern.below, pattern.above, overwrite_ab=True
        )
        self._response = entries[first:second].reshape(-1, n).T  # B, and then A⁻¹B
        rows = entries[second:].reshape(-1, pattern.size)
        self._C, self._inverse = rows[:, :n].copy(), np.empty((0, 0))
        if pattern.border and not failed:
            self._solve_core(self._response)
            corner = rows[:, n:] - self._C.dot(self._response)
            *_, self._inverse, failed = dgesv(corner, pattern.identity)
        if failed or not np.abs(self._response).max(initial=0) < _MOST_CANCELLATION:
            raise SolverError("the band is singular")

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        pattern = self._pattern
        if transpose:
            x = right_side[pattern.col_order]
            core, border = x[: pattern.core], x[pattern.core :]
            border[:] = (border - core.dot(self._response)).dot(self._inverse)
            core -= border.dot(self._C)
            self._solve_core(core, transpose=True)
            return finite(x[pattern.row_rank] * self._scale)
        x = (right_side * self._scale)[pattern.row_order]
        core, border = x[: pattern.core], x[pattern.core :]
        self._solve_core(core)
        border[:] = self._inverse.dot(border - self._C.dot(core))
        core -= self._response.dot(border)
        return finite(x[pattern.col_rank])

    def determinant_sign(self) -> int:
        pattern = self._pattern
        band = dense.pivoted_sign(self._band[pattern.below + pattern.above], self._pivots)
        return pattern.sign * band * int(np.linalg.slogdet(self._inverse)[0])

    def _solve_core(self, columns: Vector, transpose: bool = False) -> None:
        """In place."""
        band = self._band, self._pattern.below, self._pattern.above
        columns[:] = dgbtrs(*band, columns, self._pivots, transpose, overwrite_b=True)[0]


class Factoriser:
    """Factorises matrices, and remembers the patterns of the last few."""

    def __init__(self) -> None:
        self._patterns: list[_Pattern] = []

    def __call__(self, matrix: Matrix) -> dense.DenseLU | _BandedLU | SuperLU:
        if matrix.shape[0] <= dense.LARGEST:
            return dense.DenseLU(matrix)
        pattern = next((known for known in self._patterns if known.fits(matrix)), None)
        if pattern is None:
            pattern = _Pattern(matrix)
            self._patterns = [pattern, *self._patterns[: _PATTERNS_KEPT - 1]]
        pattern.row, pattern.col = matrix.row, matrix.col  # the next is likely to share them
        if pattern.is_banded:
            try:
                return _BandedLU(pattern, matrix)
            except SolverError:
                pass  # the whole may be regular where its band is not
        return SuperLU(matrix)

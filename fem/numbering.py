"""Where what Firedrake assembles goes in the whole system.

                     fields   lengths, parameters
    field equations [ block       right  ]
    conditions      [ below       corner ]

The conditions are calving, if there is a shelf, and flotation. A few rows of the block give way to
linear *constraints*. u = 0, or the condition on the inflow, takes the place of momentum at the
divide. Where a continuous field passes from one subdomain to the next, its two equations there add
up in the inland row, and the seaward row says that its two values are equal.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from continuation.problem import Vector
from continuation.sparse import Matrix
from fem.space import Space
from marine_ice import scales


class Numbering:
    """`plate_parts` are the suffixes of a plate's fields, from the divide to the sea."""

    def __init__(
        self, space: Space, cells: int, plate_parts: Sequence[str], *, has_inflow: bool
    ) -> None:
        layout = space.layout(np.linspace(0, 1, cells + 1))
        slices, self._space, self._size = layout.slices, space, layout.size
        self._nowhere = self._size  # the row for an equation that is dropped
        divide, first_length = slices["u"].start, len(space.columns)
        self.condition_rows = np.array([divide] * has_inflow + [*range(first_length, self._size)])

        destination = np.arange(self._size)
        destination[divide] = self._nowhere
        entries = [(divide, divide, 0 if has_inflow else -1)]
        joins = [("u", "u_shelf")] if "u_shelf" in slices else []
        joins += [(name + a, name + b) for a, b in pairwise(plate_parts) for name in scales.PLATE]
        for inland, seaward in joins:
            # Every subdomain has z = 1 nearest the grounding line, so a shelf ends at z = 0.
            is_shelf = inland.endswith("_shelf")
            before = slices[inland].start if is_shelf else slices[inland].stop - 1
            after = slices[seaward].stop - 1
            destination[after] = before
            entries += [(after, before, 1), (after, after, -1)]
        rows, columns, signs = np.array(entries).T
        self.constraints = Matrix(1.0 * signs, rows, columns, (self._size, self._size))
        self._destinations = destination[space.rows]

    def summed(self, equations: Vector) -> Vector:
        """This rank's assembled `equations`, in the rows of the whole system."""
        return np.bincount(self._destinations, equations, self._nowhere + 1)[: self._nowhere]

    def pattern(self, starts: Vector, columns: Vector, width: int) -> Pattern:
        """Of the block, given in CSR form; then `width` columns to its right, the rows below it,
        the corner by columns, and the constraints."""
        equations, conditions = self._destinations, self.condition_rows
        unknowns, first_length = self._space.rows, len(self._space.columns)
        beside = first_length + np.arange(width)
        block = np.repeat(equations, np.diff(starts)), self._space.columns[columns]
        right = np.tile(equations, width), np.repeat(beside, len(equations))
        below = np.repeat(conditions, len(unknowns)), np.tile(unknowns, len(conditions))
        corner = np.tile(conditions, width), np.repeat(beside, len(conditions))
        constraints = self.constraints.row, self.constraints.col
        i, j = map(np.concatenate, zip(block, right, below, corner, constraints, strict=True))
        return Pattern(i, j, i == self._nowhere, (self._size, first_length + width))


class Pattern:
    """Most of Firedrake's pattern holds zeros. Entries once used stay, to keep it stable."""

    def __init__(
        self, rows: Vector, columns: Vector, is_dropped: Vector, shape: tuple[int, int]
    ) -> None:
        self._rows, self._columns, self._shape = rows, columns, shape
        self._is_unused = ~is_dropped
        self._used = self._used_rows = self._used_columns = rows[:0]

    def matrix(self, entries: Vector) -> Matrix:
        if (is_new := self._is_unused & (entries != 0)).any():
            self._is_unused &= ~is_new
            self._used = np.union1d(self._used, np.flatnonzero(is_new))
            self._used_rows, self._used_columns = self._rows[self._used], self._columns[self._used]
        return Matrix(entries[self._used], self._used_rows, self._used_columns, self._shape)

"""The mean thermal forcing under each ice shelf, which a non-local melt law takes."""

from __future__ import annotations

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.plan.forms import grounded_share
from fem.plan.space import Space
from marine_ice.glacier import Glacier, Site

_TRACE = 1e-9  # of the weight, which grounded ice keeps so that a mean exists without a shelf
_STEP = 1e-2  # m, of a difference


class ShelfMeans:
    """`field` has at each vertex the mean over the floating ice of the shelf that it drains to.

    Each mean is a global unknown of the problem. `numbers` has the shelf of each vertex, from 0.
    """

    def __init__(self, glacier: Glacier, space: Space, numbers: Vector) -> None:
        self._glacier, self._space, self._numbers = glacier, space, numbers
        self._count = 1 + max(space.comm.allgather(int(numbers.max(initial=0))))
        self.field = fd.Function(space.linear)

    def follow(self, site: Site, h: Vector, height: Vector, zone: float) -> None:
        """Take in the thickness `h` and the `height` above flotation, at the vertices."""
        self._taken = site, h, height, zone
        weight, forcing = self._terms(0.0)
        self._areas = self._summed(weight)
        self._means = means = self._summed(weight * forcing) / np.maximum(self._areas, 1e-300)
        # A cooling cannot take the water below its freezing point.
        warmed, floor = means + site.warming, np.minimum(means, 0)
        self._is_held = (warmed < floor) & (means > 0)
        self.field.dat.data_wo[:] = np.maximum(warmed, floor)[self._numbers]

    def unknowns(self) -> Iterator[tuple[Vector, Vector, Vector]]:
        """Yield ∂field/∂mean, ∂mean/∂height and ∂mean/∂h at the vertices, for each shelf."""
        weight, forcing = self._terms(0.0)
        more_weight, more_forcing = np.subtract(self._terms(_STEP), self._terms(-_STEP))
        per_metre = 1 / (2 * _STEP * self._areas[self._numbers])
        by_height = more_weight * (forcing - self._means[self._numbers]) * per_metre
        by_thickness = weight * more_forcing * per_metre
        for shelf in np.flatnonzero(~self._is_held):
            is_its = 1.0 * (self._numbers == shelf)
            yield is_its, by_height * is_its, by_thickness * is_its

    def _terms(self, thicker: float) -> tuple[Vector, Vector]:
        site, h, height, zone = self._taken
        afloat = 1 - grounded_share((height + thicker) / zone) + _TRACE
        return self._space.moved_areas * afloat, self._glacier.forcing_at_base(site, h + thicker)

    def _summed(self, values: Vector) -> Vector:
        return self._space.comm.allreduce(np.bincount(self._numbers, values, self._count))

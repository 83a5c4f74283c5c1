"""Which floating ice the sea can reach. A pocket behind grounded ice does not melt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np

from continuation.problem import Vector
from fem.plan.forms import grounded_share
from fem.plan.space import Space
from meshes.neighbours import groups_of


class Sea:
    """`access` falls from 1 to 0 as the lowest sill on the way to the front rises by half a zone.

    The height of each sill that is partly open is a global unknown of the problem.
    """

    def __init__(self, space: Space, wall: Any) -> None:
        self._comm, self._shared = space.comm, fd.Function(space.linear)
        self.access = fd.Function(space.linear)
        self._at_front = fd.Function(space.linear).interpolate(wall).dat.data_ro_with_halos < 0.5
        cells = space.linear.cell_node_map().values_with_halo
        pairs = cells[:, [0, 1, 1, 2, 2, 0, 1, 0, 2, 1, 0, 2]].reshape(-1, 2)
        self._edges = np.ascontiguousarray(np.unique(pairs, axis=0).T)
        self._last = np.full(len(space.vertices), np.nan)
        self._is_afloat: Vector = np.empty(0)
        self._basins: Vector = np.empty(0)
        self._has_pockets = True
        self._sill: Vector = np.zeros(len(space.vertices))
        self._matters: Vector = np.zeros(len(space.vertices), dtype=bool)

    def follow(self, height: Vector) -> None:
        """Update `access` for this `height` above flotation, in grounding zones at the vertices."""
        height = np.clip(2 * height, 0, 1)
        if not self._comm.allreduce(not np.array_equal(height, self._last)):
            return
        self._last, height = height, self._with_halos(height)
        if self._comm.allreduce(not np.array_equal(height == 0, self._is_afloat)):
            self._is_afloat, self._has_pockets = height == 0, True
            links = self._edges[:, self._is_afloat[self._edges].all(axis=0)]
            self._basins = groups_of(links.T, len(height))
        if self._has_pockets:  # or else the sea reaches all the floating ice, whatever the sills
            sill = self._sills(height)
            self._has_pockets = bool(self._comm.allreduce(sill[self._is_afloat].any()))
            np.minimum.at(sill, self._edges[0], sill[self._edges[1]])  # cells on its shore too
            matters = self._is_afloat.copy()
            matters[self._edges[0, self._is_afloat[self._edges[1]]]] = True
            self._matters = matters[: len(self._last)]
            self._sill = self._has_pockets * sill[: len(self._last)]
            self.access.dat.data_wo[:] = 1 - grounded_share(2 * self._sill - 1)

    def unknowns(self) -> Iterator[tuple[Vector, Vector]]:
        """Yield ∂access/∂sill and ∂sill/∂height at the vertices, for each partly open sill."""
        if not self._has_pockets:
            return
        is_ajar = self._matters & (self._sill > 0) & (self._sill < 1)
        for sill in np.unique(np.concatenate(self._comm.allgather(self._sill[is_ajar]))):
            is_sill = self._last == sill  # on a symmetric mesh several are as high
            slope = -6 * sill * (1 - sill)
            yield slope * (self._sill == sill), 2 * is_sill / self._comm.allreduce(is_sill.sum())

    def _sills(self, height: Vector) -> Vector:
        """Return the highest point on the lowest way from each vertex to the front."""
        basins, (start, end) = self._basins, self._edges
        is_open = (height[start] < 1) & (height[end] < 1) & (basins[start] != basins[end])
        start, end = basins[start[is_open]], end[is_open]
        sill = np.where(self._at_front, height, 1.0)
        while True:
            lowest = np.ones(len(sill))  # of each basin, in which a vertex aground is alone
            np.minimum.at(lowest, basins, sill)
            np.minimum.at(lowest, start, sill[end])
            lower = self._with_halos(np.maximum(lowest[basins], height))
            if not self._comm.allreduce(bool((lower < sill).any())):
                return sill
            sill = lower

    def _with_halos(self, values: Vector) -> Vector:
        if self._comm.size == 1:
            return values
        self._shared.dat.data_wo[:] = values[: len(self._last)]
        return self._shared.dat.data_ro_with_halos.copy()

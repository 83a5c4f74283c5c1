"""How fine the cells must be near a grounding line: finest where the most ice crosses it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.problem import Vector
from icefold.plan.snapshot import Snapshot
from meshes.neighbours import tree_of
from meshes.triangles import Triangles

_AHEAD = 0.05  # m above flotation for each m of cell: grounded ice that is about to float
_MARGIN, _GROWTH = 2.5, 0.5  # in cells beside those places, and the size's slope beyond
_FAINT = 0.3  # of the usual flux: where less crosses, cells grow as the inverse root of the flux
_TIERS = 3  # of sizes, each twice the last
_TOO_LARGE, _UNRESOLVED = 1.4, 0.03  # times the size that a cell should have; a share of the flux


class Demand(NamedTuple):
    """At each of the `points`, the cells should be 2 to the power `tiers` times `resolution`."""

    points: Vector
    tiers: Vector
    resolution: float

    def at(self, places: Vector, reach: Vector | float = 0.0) -> Vector:
        """Return the size that is wanted within that `reach` of each of the `places`."""
        sizes = np.full(len(places), np.inf)
        for tier in np.unique(self.tiers):
            size = self.resolution * 2.0**tier
            distance = tree_of(self.points[self.tiers == tier]).query(places)[0] - reach
            beyond = np.maximum(distance - _MARGIN * self.resolution, 0)
            sizes = np.minimum(sizes, size + _GROWTH * beyond)
        return sizes

    def sizes(self, mesh: Triangles) -> Vector:
        return self.at(mesh.centres, mesh.sizes / 2)


def of(state: Snapshot, resolution: float) -> Demand:
    """Return it for the grounding line of a `state`, and for the ice just inland of that."""
    mesh, height, ahead = state.triangles, state.above_flotation, _AHEAD * resolution
    is_near = (height > 0) & (height < ahead)
    inland = np.vstack([mesh.vertices[is_near], mesh.zeros_of(height - ahead)])
    line = mesh.zeros_of(height)
    points = np.vstack([line, inland[mesh.evaluate(state.bed, inland) < 0]])
    tiers = _tiers(_flux(state, points), _crossing(state, line))
    return Demand(points[tiers < _TIERS], tiers[tiers < _TIERS], resolution)


def together(demands: Sequence[Demand]) -> Demand:
    """Return the one that meets them all, with about one point for each of its finest cells."""
    points, tiers = np.vstack([d.points for d in demands]), np.hstack([d.tiers for d in demands])
    order, resolution = np.argsort(tiers, kind="stable"), demands[0].resolution
    kept = order[np.unique(np.round(points[order] / resolution), axis=0, return_index=True)[1]]
    return Demand(points[kept], tiers[kept], resolution)


def is_met(state: Snapshot, resolution: float) -> bool:
    """Whether nearly all the flux crosses the grounding line among cells that are fine enough."""
    mesh = state.triangles
    line = mesh.zeros_of(state.above_flotation)
    flux, lengths = crossing = _crossing(state, line)
    largest = np.zeros(len(mesh.vertices))
    np.maximum.at(largest, mesh.cells, mesh.sizes[:, None])
    around = largest[mesh.cells[mesh.cells_at(line)]].max(axis=1)
    is_coarse = around > _TOO_LARGE * resolution * 2.0 ** _tiers(flux, crossing)
    return bool((flux * lengths) @ is_coarse <= _UNRESOLVED * (flux @ lengths))


def _flux(state: Snapshot, points: Vector) -> Vector:
    speed = np.hypot(*state.triangles.evaluate(state.velocity, points).T)
    return state.triangles.evaluate(state.thickness, points) * speed


def _crossing(state: Snapshot, line: Vector) -> tuple[Vector, Vector]:
    """Return the flux at each point of the grounding `line`, and the length that it stands for."""
    return _flux(state, line), state.triangles.evaluate(state.triangles.vertex_sizes, line)


def _tiers(flux: Vector, crossing: tuple[Vector, Vector]) -> Vector:
    """The usual flux is the mean of that which crosses the grounding line, weighted by itself."""
    on_line, lengths = crossing
    usual = on_line**2 @ lengths / max(on_line @ lengths, 1e-30)
    coarseness = np.sqrt(_FAINT * usual / np.maximum(flux, 1e-30))
    return np.floor(np.log2(np.maximum(coarseness, 1))).astype(int)

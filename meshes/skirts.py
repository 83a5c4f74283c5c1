"""Coarse triangles beyond a mesh, for a field that does not end at its edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meshes.neighbours import tree_of
from meshes.triangles import Array, Triangles

_GROWTH = 0.2  # of the cells' size, with the distance from the mesh
_CLEAR = 0.7  # of an edge's length: a point that is nearer to its ends would cut it
_FLAT = 1e-6  # of a cell's area over its size squared


class Skirt(NamedTuple):
    """The first `shared` vertices of its `triangles` are those of the mesh that it adjoins."""

    triangles: Triangles
    shared: int

    @property
    def rim(self) -> Array:
        return self.triangles.vertices[: self.shared]


def around(mesh: Triangles, reach: float) -> Skirt:
    """Return one that surrounds the `mesh` to a distance of `reach`, and fills its holes."""
    import shapely
    from scipy.spatial import Delaunay

    ends, lengths = mesh.boundary, np.hypot(*mesh.outward.T)
    longest = np.zeros(len(mesh.vertices))
    np.maximum.at(longest, ends, lengths[:, None])
    rim, longest = mesh.vertices[np.unique(ends)], longest[np.unique(ends)]
    inside = shapely.build_area(shapely.multilinestrings(mesh.vertices[ends]))
    distances = _distances(float(np.quantile(lengths, 0.2)), reach)
    rings = [
        shapely.line_interpolate_point(line, np.arange(step / 2, line.length - step / 4, step))
        for distance, step in zip(distances[1:], np.diff(distances), strict=True)
        for line in shapely.get_parts(inside.buffer(distance).boundary)
    ]
    points = shapely.get_coordinates(np.concatenate(rings))
    gaps, nearest = tree_of(rim).query(points)
    points = np.vstack([rim, points[gaps > _CLEAR * longest[nearest]]])
    hull = Triangles(points, Delaunay(points - points.mean(axis=0)).simplices)
    is_beyond = ~shapely.contains_xy(inside, *hull.centres.T) & (hull.areas > _FLAT * hull.sizes**2)
    return Skirt(Triangles(points, hull.cells[is_beyond]), len(rim))


def downstream(mesh: Triangles, reach: float) -> Skirt:
    """Return one that lengthens a rectangular `mesh` along x by `reach`."""
    end = mesh.vertices[:, 0].max()
    across = np.sort(mesh.vertices[mesh.vertices[:, 0] > end * (1 - 1e-9), 1])
    along = end + _distances(float(np.diff(across).min()), reach)
    points = np.stack(np.meshgrid(along, across, indexing="ij"), axis=-1).reshape(-1, 2)
    numbers = np.arange(len(points)).reshape(len(along), -1)
    a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
    cells = np.concatenate([np.stack([a, b, c], axis=-1), np.stack([a, c, d], axis=-1)])
    return Skirt(Triangles(points, cells.reshape(-1, 3)), len(across))


def _distances(first: float, reach: float) -> Array:
    """Return them from 0 to `reach`, in steps that grow from about the `first`."""
    count = max(2, round(np.log1p(_GROWTH * reach / first) / np.log1p(_GROWTH)))
    grown = (1 + _GROWTH) ** np.arange(count + 1) - 1
    return reach * grown / grown[-1]

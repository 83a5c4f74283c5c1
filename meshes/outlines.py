"""Triangles within an outline, by Netgen."""

from __future__ import annotations

import numpy as np

from meshes.triangles import Array, Triangles

_GRADING = 0.35  # how fast the size may grow with distance


def triangulated(ring: Array, points: Array, sizes: Array) -> Triangles:
    """Within the anticlockwise `ring`, with edges of about those `sizes` at those `points`."""
    from netgen.geom2d import SplineGeometry
    from netgen.meshing import MeshingParameters

    origin, unit = ring.min(axis=0), float(sizes.min())
    geometry = SplineGeometry()
    corners = [geometry.AppendPoint(*corner) for corner in ((ring - origin) / unit).tolist()]
    for start, end in zip(corners, np.roll(corners, -1).tolist(), strict=True):
        geometry.Append(["line", start, end])
    options = MeshingParameters(maxh=float(sizes.max()) / unit, grading=_GRADING)
    for (x, y), size in zip(((points - origin) / unit).tolist(), sizes / unit, strict=True):
        options.RestrictH(x, y, 0, size)
    mesh = geometry.GenerateMesh(options)
    cells = mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    return Triangles(origin + unit * mesh.Coordinates()[:, :2], cells.astype(int))


def without_short_sides(ring: Array, shortest: float) -> Array:
    """Each would make cells as small as itself, so its ends become one corner."""
    while len(ring) > 3:
        lengths = np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)
        if lengths.min() >= shortest:
            break
        ring = np.roll(ring, -int(lengths.argmin()), axis=0)
        ring = np.vstack([ring[:2].mean(axis=0), ring[2:]])
    return ring

"""Keeping the integrals of a linear field as it moves between refinements of one mesh."""

from __future__ import annotations

import numpy as np

from meshes.triangles import Array, Triangles


def shares(base: Triangles, mesh: Triangles, values: Array) -> Array:
    """Return the integral of a field on `mesh`, shared among the vertices of its `base`."""
    return base.hats(mesh.vertices).T @ (mesh.vertex_areas * values)


def spread(base: Triangles, mesh: Triangles, amounts: Array, weights: Array | float = 1.0) -> Array:
    """Return a field on `mesh` that adds each of the `amounts` around its vertex of the `base`.

    It is in proportion to the positive `weights`, and its integral is exactly their sum.
    """
    held = shares(base, mesh, weights + np.zeros(len(mesh.vertices)))
    return weights * (base.hats(mesh.vertices) @ (amounts / held))

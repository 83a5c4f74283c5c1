"""Making and refining triangles with PETSc's DMPlex, on one rank."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from meshes.triangles import Array, Triangles

SLACK = 1.3
"""The factor by which a cell may be larger than was asked for."""
_REFINE = 1  # DM_ADAPT_REFINE


def rectangle(length: float, width: float, size: float) -> Triangles:
    """With a corner at the origin. Diagonals alternate, so that the flow meets no bias."""
    columns, rows = (max(1, round(side / size)) for side in (length, width))
    x, y = np.meshgrid(np.linspace(0, length, columns + 1), np.linspace(0, width, rows + 1))
    numbers = np.arange(x.size).reshape(x.shape)
    squares = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]], 2)
    is_odd = np.add.outer(np.arange(rows), np.arange(columns))[..., None] % 2
    squares = np.where(is_odd, np.roll(squares, 1, axis=2), squares)
    cells = squares[..., [0, 1, 2, 2, 3, 0]].reshape(-1, 3)
    return Triangles(np.column_stack([x.ravel(), y.ravel()]), cells)


def refined(mesh: Triangles, wanted: Callable[[Triangles], Array]) -> Triangles:
    """Split cells, and their neighbours as far as need be, until each has its `wanted` size."""
    while (too_large := np.flatnonzero(mesh.sizes > SLACK * wanted(mesh))).size:
        plex = as_plex(mesh, PETSc.COMM_SELF)
        plex.createLabel("adapt")
        marked = PETSc.IS().createGeneral(too_large.astype(PETSc.IntType), PETSc.COMM_SELF)
        plex.getLabel("adapt").setStratumIS(_REFINE, marked)
        plex.setOptionsPrefix("triangles_")
        PETSc.Options("triangles_")["dm_plex_transform_type"] = "refine_sbr"
        mesh = _as_arrays(plex.adaptLabel("adapt"))
    return mesh


def as_plex(mesh: Triangles | None, comm: Any) -> Any:
    """All on the one rank that has the `mesh`."""
    mesh = mesh or Triangles(np.empty((0, 2)), np.empty((0, 3), dtype=int))
    cells = np.where(mesh.signed_areas[:, None] > 0, mesh.cells, mesh.cells[:, ::-1])
    return PETSc.DMPlex().createFromCellList(
        2, cells.astype(PETSc.IntType), mesh.vertices, comm=comm
    )


def _as_arrays(plex: Any) -> Triangles:
    vertices = plex.getCoordinatesLocal().array_r.reshape(-1, 2).copy()
    plex.uninterpolate()
    cells = np.array([plex.getCone(cell) for cell in range(*plex.getHeightStratum(0))])
    return Triangles(vertices, cells - plex.getDepthStratum(0)[0])

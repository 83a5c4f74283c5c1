"""A fitted glacier on a refinement of its mesh: its bed, today's state, and any other state.

The bed gains the detail of the data that the finer cells can hold. Grounded ice keeps its surface
over that. Every move keeps the volume of ice around each vertex of the fit's own mesh.
"""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.problem import Vector
from icefold.case.case import Case
from icefold.plan.snapshot import Snapshot
from icefold.readers.grids.averages import BLUR, Averager
from icefold.readers.layers import FittedMesh, Grid, MeshField
from marine_ice.glacier import Glacier
from meshes.transfer import shares, spread
from meshes.triangles import Triangles

_THIN = 10.0  # m: no ice is taken from where there is this little


def can_carry(case: Case) -> bool:
    """Whether it is a fit that kept the grid of its bed. One of mesh version 1 did not."""
    mesh = case.layers.get("domain")
    return isinstance(mesh, FittedMesh) and len(mesh.grid_bed) > 0


def parameters_of(case: Case) -> dict[str, float]:
    """Return the values at which its fit is steady."""
    fitted: Any = case.layers["domain"]
    return dict(json.loads(fitted.parameters))


def glacier_on(case: Case, mesh: Triangles) -> Glacier:
    """Return the case's glacier, with its bed sampled again for that `mesh`."""
    fitted: Any = case.layers["domain"]
    base, glacier = case.domain.mesh, case.glacier
    assert base
    if not isinstance(glacier.maps.get("bed"), MeshField):  # the user has replaced it
        return glacier
    grid = Grid(fitted.grid_x, fitted.grid_y, fitted.grid_bed.astype(float))
    average = Averager(grid)
    fine, coarse = (
        average(grid.values, one.vertices, np.hypot(BLUR * one.vertex_sizes, fitted.smoothing))
        for one in (mesh, base)
    )
    detail = fine - base.evaluate(coarse, mesh.vertices)
    detail -= spread(base, mesh, shares(base, mesh, detail))  # or the sea level would jump
    bed = glacier.sampled("bed", mesh.vertices, {}) + detail
    return replace(glacier, maps={**glacier.maps, "bed": MeshField(mesh.vertices, mesh.cells, bed)})


def today_on(case: Case, mesh: Triangles, glacier: Glacier, zone: float) -> Snapshot:
    """Return the fitted geometry over the bed of that `glacier`, with a guess of its velocity."""
    fitted = Snapshot.of_fit(case)
    base, moved = fitted.triangles, fitted.over(mesh, glacier, zone)
    lacking = shares(base, mesh, base.evaluate(fitted.thickness, mesh.vertices) - moved.thickness)
    return _topped_up(moved, base, lacking)


def moved(
    state: Snapshot, todays: tuple[Snapshot, Snapshot], base: Triangles, zone: float
) -> Snapshot:
    """Return a `state` on the mesh of the second of `todays`, from that of the first.

    What is moved is its difference from today, so today's state stays exactly as it is.
    """
    (old, new), mesh = todays, todays[1].triangles
    ours, theirs = (one.thickness_over(mesh.vertices, new.bed, zone) for one in (state, old))
    kept = np.clip(2 * ours / theirs, 0, 1)  # ice that is nearly gone keeps none of today's shape
    thickness = np.maximum(ours + kept * (new.thickness - theirs), _THIN)
    lacking = shares(base, old.triangles, state.thickness - old.thickness)
    lacking -= shares(base, mesh, thickness - new.thickness)
    carried = state.on(mesh)
    there = replace(new.with_thickness(thickness), velocity=carried.velocity)
    return replace(_topped_up(there, base, lacking), earth=carried.earth)


def _topped_up(state: Snapshot, base: Triangles, lacking: Vector) -> Snapshot:
    """Ice that cannot be taken from around a vertex, for want of any, is taken from all over."""
    mesh, weights = state.triangles, np.maximum(state.thickness - _THIN, 1e-3)
    exact = state.thickness + spread(base, mesh, lacking, weights)
    excess = np.maximum(exact - _THIN, 0)
    share = mesh.vertex_areas @ (exact - _THIN) / max(mesh.vertex_areas @ excess, 1e-30)
    return state.with_thickness(_THIN + max(share, 0) * excess)

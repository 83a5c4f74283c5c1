"""The parts of a fitted glacier: its shelves with the ice that feeds them, and its named basins."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from continuation.problem import Vector
from icefold.case.case import Case
from icefold.plan.snapshot import Snapshot
from icefold.readers.geography import DEGREES, Places, in_words
from icefold.readers.layers import Basins, FittedMesh
from meshes.neighbours import groups_of, tree_of
from meshes.triangles import Triangles

_SMALLEST_SHELF = 0.03  # of all the floating area: a smaller one counts with its neighbour
_SMALLEST_BASIN = 0.002  # of the domain, likewise


def shelves_of(state: Snapshot, front: Vector) -> Vector:
    """Return for each vertex the number of the shelf that its ice flows into, from 0.

    A shelf is a body of floating ice that reaches the `front`, which is given by its vertices.
    """
    mesh, is_afloat = state.triangles, state.above_flotation < 0
    cells = mesh.cells[is_afloat[mesh.cells].all(axis=1)]
    links = np.column_stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()])
    bodies = groups_of(links, len(is_afloat))
    areas = np.bincount(bodies, mesh.vertex_areas * is_afloat)
    shelves = np.intersect1d(np.flatnonzero(areas > _SMALLEST_SHELF * areas.sum()), bodies[front])
    if len(shelves) < 2:
        return np.zeros(len(bodies), dtype=int)
    is_shelf = np.isin(bodies, shelves)
    ends = np.where(is_shelf, np.arange(len(bodies)), _downstream(state))
    for _ in range(len(ends).bit_length()):
        ends = ends[ends]
    numbers = np.where(is_shelf[ends], np.searchsorted(shelves, bodies[ends]), -1)
    return _filled(numbers, mesh)


def _downstream(state: Snapshot) -> Vector:
    """Return the neighbour of each vertex that lies most nearly along its flow."""
    mesh = state.triangles
    start, end = np.vstack([mesh.edges, mesh.edges[:, ::-1]]).T
    ways = mesh.vertices[end] - mesh.vertices[start]
    along = np.sum(ways * state.velocity[start], axis=1) / np.hypot(*ways.T)
    order, found = np.argsort(along), np.empty(len(mesh.vertices), dtype=int)
    found[start[order]] = end[order]  # the last for each vertex stays
    return found


def _filled(numbers: Vector, mesh: Triangles) -> Vector:
    """Give each vertex that has −1 the number of the nearest that has one."""
    is_known = numbers >= 0
    return numbers[is_known][tree_of(mesh.vertices[is_known]).query(mesh.vertices)[1]]


def basins_of(
    state: Snapshot, shelves: Vector, named: Basins, fitted: FittedMesh
) -> tuple[Vector, list[str]]:
    """Return the number of each vertex's glacier, and their names.

    Without `named` ones, a glacier is all that feeds one shelf, and has the place of its outlet.
    """
    import shapely

    mesh, names = state.triangles, list[str]()
    numbers = np.full(len(shelves), -1)
    for name, area in json.loads(named.areas).items():
        is_in = shapely.intersects_xy(shapely.from_wkt(area), *mesh.vertices.T)
        if mesh.vertex_areas @ is_in > _SMALLEST_BASIN * mesh.areas.sum():
            numbers[is_in] = len(names)
            names.append(name)
    if len(names) > 1 or (names and not shelves.any()):
        return _filled(numbers, mesh), names
    if not shelves.any():
        return shelves, [fitted.name] * bool(fitted.name)
    outlets = (outlet_of(state, shelves == k) for k in range(shelves.max() + 1))
    return shelves, [f"the glacier at {place_in_words(one, fitted.crs)}" for one in outlets]


def outlet_of(state: Snapshot, is_chosen: Vector) -> Vector:
    """Return the point among the chosen vertices at which the flux of grounded ice is largest."""
    vertices = state.triangles.vertices
    flux = state.thickness * np.hypot(*state.velocity[: len(vertices)].T)
    return vertices[np.argmax(is_chosen * (1 + flux * (state.above_flotation > 0)))]


def place_of(point: Vector, crs: str) -> dict[str, Any]:
    """Return the longitude and the latitude of a point, which are None if the map is not known."""
    if not crs:
        return {"longitude": None, "latitude": None}
    place = Places(point[:1], point[1:], crs).to(DEGREES)
    return {"longitude": float(place.east[0]), "latitude": float(place.north[0])}


def place_in_words(point: Vector, crs: str) -> str:
    if not crs:
        return f"({point[0] / 1e3:.0f}, {point[1] / 1e3:.0f}) km"
    return in_words(*place_of(point, crs).values())


def shelves_at(case: Case, points: Vector) -> Vector:
    """Return the number of the shelf at each point. A case that has none numbered has one shelf."""
    return _at(case, "shelves", points)


def basins_at(case: Case, points: Vector) -> tuple[Vector, list[str]]:
    """Return the number of the glacier at each point, and the names of all, if they have any."""
    names = json.loads(getattr(case.layers.get("domain"), "basin_names", "[]"))
    return _at(case, "basins", points), names


def _at(case: Case, kind: str, points: Vector) -> Vector:
    fitted: Any = case.layers.get("domain")
    if not len(numbers := getattr(fitted, kind, ())):
        return np.zeros(len(points), dtype=int)
    return np.asarray(numbers, dtype=int)[tree_of(fitted.vertices).query(points)[1]]

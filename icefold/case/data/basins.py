"""The outline of a glacier on the map of its bed: drawn in a file, or traced from a point."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from icefold.case.data import ice_cover
from icefold.case.request import Request
from icefold.readers import geography
from icefold.readers.geography import Places
from icefold.readers.layers import Basins, Grid, Outline
from icefold.readers.outlines import drawn
from icefold.readers.outlines.catchments import Drainage
from marine_ice.errors import InputError
from marine_ice.profiles import Array

ReadGrid = Callable[[str, Places], Grid]
"""Reads a field in a window."""
_FIRST_REACH, _FARTHEST = 150e3, 2.4e6  # m around a point or an outline, within which to trace
_LEAST_AREA = 25e6  # m²
_LEAST_ON_THE_GRID = 0.05  # of an outline's area
_WORTH_A_NOTE = 0.001  # likewise


def from_file(request: Request, file: str, read: ReadGrid) -> Outline:
    """Joined to the shelves that it feeds, and clipped to the grid."""
    import shapely

    try:
        found = drawn.read(
            file,
            request.domain_names,
            request.keys.get("domain.x_unit"),
            request.wanted("bed", "x"),
        )
    except InputError as error:
        raise InputError(f"the outline {file}: {error}") from None
    bed, notes = read("bed", found.corners), list[str]()
    try:
        area = found.on_map(bed.crs or None)
    except InputError as error:
        raise InputError(f"the outline {file}: {error}") from None
    _check_size(area, Path(file).name)
    area = _clipped(area, bed, notes)
    if "speed" in request.keys and {"thickness", "surface"} & set(request.keys):
        area = _with_shelves(request, area, bed.crs, read, notes)
    *others, largest = sorted(shapely.get_parts(area), key=lambda part: part.area)
    if (apart := sum(part.area for part in others)) > _WORTH_A_NOTE * largest.area:
        if not found.name or others[-1].area > 0.25 * largest.area:
            raise InputError(
                f"the outline {file}: it holds {len(others) + 1} separate outlines, which share no "
                "shelf; take one at a time"
            )
        notes.append(f"{apart / 1e6:,.0f} km² of the outline is detached, and is left out")
    return _outline(largest, found.name, bed.crs, notes)


def named_in(request: Request, corners: Array, crs: str) -> Basins:
    """Return the glaciers of the key `basins` near those `corners`, or else those of the domain."""
    import shapely

    file, names = request.settings.basins, list[str]()
    if is_own := file is None:
        file, names = request.settings.domain or "", request.domain_names
        if not (names and Path(file).is_file()):
            return Basins()
    x_unit = request.keys.get("domain.x_unit") if is_own else None
    window, areas = shapely.envelope(shapely.multipoints(corners)), {}
    try:
        for glacier in drawn.read_each(file, names, x_unit, request.wanted("bed", "x")):
            there = glacier.corners.to(crs or None)
            if window.intersects(
                shapely.multipoints(np.column_stack([there.east, there.north])).envelope
            ):
                areas[glacier.name] = shapely.to_wkt(glacier.on_map(crs or None), 0)
    except InputError as error:
        raise InputError(f"the basins {file}: {error}") from None
    if not (areas or is_own):
        raise InputError(f"the basins {file}: it has no named outline in the domain")
    return Basins(json.dumps(areas))


def traced(request: Request, point: Places, read: ReadGrid) -> Outline:
    """The catchment of the outlet that the ice at `point` reaches."""
    import shapely

    crs = read("bed", point).crs
    place = np.array([(on_map := point.to(crs)).east[0], on_map.north[0]])
    for _ in range(int(_FARTHEST / _FIRST_REACH)):  # downstream, a small window at a time
        window = geography.frame(place + _FIRST_REACH * np.array([[-1], [1]]), crs)
        if (onward := _drainage(request, window, read)[0].exit_of(place)) is None:
            break
        if np.abs(onward - place).max() < _FIRST_REACH / 10:
            raise InputError("the ice at that point leaves the grid before it floats")
        place = onward
    area = _in_growing_window(
        request, shapely.Point(place), crs, read, lambda ice: ice.catchment(place)
    )
    if area is None:
        raise InputError("the ice at that point reaches no floating shelf")
    _check_size(area, "the catchment")
    note = f"the catchment that was traced has {_true_area(area, crs) / 1e6:,.0f} km²"
    unnamed = f"the glacier at {geography.in_words(point.east[0], point.north[0])}"
    return _outline(area, " and ".join(request.domain_names) or unnamed, crs, [note])


def _drainage(request: Request, window: Places, read: ReadGrid) -> tuple[Drainage, Grid]:
    names = ("bed", "speed", *[key for key in ("thickness", "surface") if key in request.keys][:1])
    grids, values = {name: read(name, window) for name in names}, request.values
    thickness = ice_cover.thickness(grids, grids["bed"], values)
    thickness = ice_cover.with_sharp_fronts(thickness, grids["bed"], values)[0]
    bed = replace(grids["bed"], values=grids["bed"].values - values["sea_level"])
    return Drainage(thickness, bed, grids["speed"], values["rho_i"] / values["rho_w"]), thickness


def _in_growing_window(
    request: Request, around: Any, crs: str, read: ReadGrid, find: Callable[[Drainage], Any]
) -> Any:
    """What `find` gives once the window holds all of that, or all of the grid."""
    reach, before = _FIRST_REACH, None
    while True:
        corners = np.reshape(around.bounds, (2, 2)) + reach * np.array([[-1], [1]])
        ice, grid = _drainage(request, geography.frame(corners, crs or None), read)
        area, window = find(ice), _box(grid)
        is_whole = area is None or window.buffer(-4 * grid.spacing.max()).contains(area)
        if is_whole or window.equals(before) or reach > _FARTHEST:
            return area and area.intersection(window)
        reach, before = 2 * reach, window


def _with_shelves(request: Request, basin: Any, crs: str, read: ReadGrid, notes: list[str]) -> Any:
    whole = _in_growing_window(request, basin, crs, read, lambda ice: ice.with_shelves(basin))
    if whole is None:
        return basin
    added = _true_area(whole, crs) - _true_area(basin, crs)
    notes.append(
        f"the outline ends at the grounding line, so the shelf that it feeds is joined to it: "
        f"{added / 1e6:,.0f} km²"
    )
    return whole


def _clipped(area: Any, grid: Grid, notes: list[str]) -> Any:
    if (window := _box(grid)).covers(area):
        return area
    kept = drawn.without_holes(area.intersection(window))
    if (share := kept.area / area.area) < _LEAST_ON_THE_GRID:
        raise InputError(f"{1 - share:.0%} of the domain lies off the grid of bed; check crs")
    if 1 - share > _WORTH_A_NOTE:
        lost = _true_area(area, grid.crs) * (1 - share)
        notes.append(
            f"{1 - share:.1%} of the outline ({lost / 1e6:,.0f} km²) lies off the grid, and is "
            "left out of every volume and loss"
        )
    return kept


def _box(grid: Grid) -> Any:
    """Each node stands for the cell around it."""
    import shapely

    x, y = 0.499 * grid.spacing
    return shapely.box(grid.x[0] - x, grid.y[0] - y, grid.x[-1] + x, grid.y[-1] + y)


def _corners(area: Any) -> Array:
    import shapely

    return shapely.get_coordinates(area)


def _true_area(area: Any, crs: str) -> float:
    return area.area / geography.map_scale(_corners(area.centroid), crs) ** 2


def _check_size(area: Any, name: str) -> None:
    if area.area < _LEAST_AREA:
        raise InputError(f"{name} holds only {area.area / 1e6:.2g} km²; check its units, and crs")


def _outline(area: Any, name: str, crs: str, notes: list[str]) -> Outline:
    import shapely

    largest = max(shapely.get_parts(area), key=lambda part: part.area)
    return Outline(_corners(largest.exterior), name, crs, "\n".join(notes))

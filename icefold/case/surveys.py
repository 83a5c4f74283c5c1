"""Reading the domain of a case in plan view, and the grids or the mesh that cover it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from icefold.case import domain, fields
from icefold.case.domain import Domain
from icefold.case.loaded import Loaded
from icefold.case.request import Request
from icefold.readers import files, ugrid, windows
from icefold.readers.geography import DEGREES, Places
from icefold.readers.layers import Field, FittedMesh, Grid, Layer, Outline
from icefold.readers.options import FieldSpec, checked
from icefold.readers.table import Reading
from marine_ice.errors import InputError
from marine_ice.glacier import VARYING
from marine_ice.maps import Mapped
from marine_ice.profiles import Array

_FIRST_REACH, _FARTHEST = 150e3, 2.4e6  # m to either side of a point, within which to trace
_POINTS_ON_A_SIDE = 8  # since a straight side is curved on another map


def read(request: Request, loaded: Loaded) -> Domain:
    """Each field that is a map goes among the `loaded` layers."""
    given = request.settings.domain or ""
    if "domain" not in loaded.layers and (shape := _shape(request, loaded, given)):
        loaded.layers["domain"] = shape
    found = domain.domain_of(given, request.values, loaded.layers.get("domain"))
    for name in _from_files(request):
        crs = bed.crs if isinstance(bed := loaded.layers.get("bed"), Grid) else ""
        loaded.layer(name, partial(_field, request, name, _frame(found.ring, crs or None)))
    return found


def _from_files(request: Request) -> list[str]:
    specs = {name: request.keys.get(name) for name in (*VARYING, *fields.BESIDE)}
    return [
        k for k, spec in specs.items() if isinstance(spec, dict) and {"file", "data"} & set(spec)
    ]


def _field(request: Request, name: str, window: Places) -> tuple[Field, Reading] | None:
    spec = checked(FieldSpec, request.keys[name], f"{name}.")
    wanted = replace(request.wanted(name, "x"), window=window)
    return windows.read_field(spec, wanted, leads=name == "bed")


def _frame(ring: Array, crs: object) -> Places:
    """All round the box that holds the `ring`."""
    (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
    corners = [west, east, east, west, west], [south, south, north, north, south]
    along = np.linspace(0, 4, 4 * _POINTS_ON_A_SIDE + 1)
    return Places(
        np.interp(along, range(5), corners[0]), np.interp(along, range(5), corners[1]), crs
    )


def _shape(request: Request, loaded: Loaded, given: str) -> Outline | FittedMesh | None:
    """None for a domain that its key alone describes."""
    if domain.is_rectangle(given) or given.lower().endswith(".msh"):
        return None
    if point := domain.as_point(given):
        return _catchment(
            request, loaded, Places(np.array(point[:1]), np.array(point[1:]), DEGREES)
        )
    if not Path(given).is_file():
        raise InputError(
            "domain must be a rectangle, as in '640 km by 40 km', a point as in '-100,-75.2', or a "
            f"file with an outline or a Gmsh mesh; there is no file {Path(given).name!r:.60}"
        )
    if ugrid.is_mesh(Path(given)):
        return ugrid.read_mesh(Path(given))
    try:
        places = files.places_in(given, replace(request.wanted("bed", "x"), quantity=files.OUTLINE))
    except InputError as error:
        raise InputError(f"the outline {given}: {error}") from None
    bed = loaded.layer("bed", partial(_grid, request, "bed", places))
    places = places.to(bed.crs or None if isinstance(bed, Grid) else None)
    return domain.outline(np.column_stack([places.east, places.north]), Path(given).name)


def _grid(request: Request, name: str, window: Places) -> tuple[Grid, Reading]:
    found = _field(request, name, window) if name in _from_files(request) else None
    if not (found and isinstance(found[0], Grid)):
        raise InputError(f"a domain that is an outline or a point needs {name} as a grid")
    return found[0], found[1]


def _catchment(request: Request, loaded: Loaded, point: Places) -> Outline:
    """In a window that grows until it holds all of it, or all of the grid."""
    import shapely

    from icefold.readers import catchments

    crs = _grid(request, "bed", point)[0].crs
    centre = np.array([(on_map := point.to(crs)).east[0], on_map.north[0]])
    reach, before, values = _FIRST_REACH, np.empty(0), request.values
    draft = values["rho_i"] / values["rho_w"]
    while True:
        window = _frame(centre + reach * np.array([[-1], [1]]), crs)
        names = (
            "bed",
            "speed",
            *[key for key in ("thickness", "surface") if key in request.keys][:1],
        )
        grids = {name: _grid(request, name, window)[0] for name in names}
        bed, speed = grids["bed"], grids["speed"]
        thickness = ice_thickness(grids, bed, values)
        area = catchments.trace(thickness, bed, speed, centre, draft)
        bounds = np.array([bed.x[0], bed.y[0], bed.x[-1], bed.y[-1]])
        inside = shapely.box(*bounds).buffer(-4 * bed.spacing.max())
        if (area and inside.contains(area)) or np.array_equal(bounds, before) or reach > _FARTHEST:
            break
        reach, before = 2 * reach, bounds
    if area is None:
        raise InputError("the ice at that point leaves the grid before it floats")
    loaded.assumptions.append(f"the catchment that was traced has {area.area / 1e6:,.0f} km²")
    return domain.outline(shapely.get_coordinates(area.exterior), "the catchment")


def ice_thickness(layers: Mapping[str, Layer], bed: Mapped, values: Mapping[str, float]) -> Grid:
    """As it is given, or else from the surface."""
    if not isinstance(grid := layers.get("thickness", layers.get("surface")), Grid):
        raise InputError("a glacier in plan view needs its thickness or its surface, as a grid")
    if "thickness" in layers:
        return grid
    x, y = grid.nodes.reshape(-1, 2).T
    floating = (grid.values - values["sea_level"]) / (1 - values["rho_i"] / values["rho_w"])
    grounded = grid.values - bed(x, y, values).reshape(grid.values.shape)
    return replace(grid, values=np.maximum(np.minimum(grounded, floating), 0))

"""Reading the domain of a case in plan view, and the grids or the mesh that cover it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from icefold.case.data import basins, domain, fields, ice_cover
from icefold.case.data.domain import Domain
from icefold.case.data.loaded import Loaded
from icefold.case.request import Request
from icefold.readers import geography
from icefold.readers.geography import DEGREES, Places
from icefold.readers.grids import windows
from icefold.readers.grids.averages import Averager
from icefold.readers.layers import Field, FittedMesh, Grid, Outline
from icefold.readers.meshes import ugrid
from icefold.readers.options import FieldSpec, checked
from icefold.readers.table import Reading
from marine_ice.errors import InputError
from marine_ice.glacier import FORCING


def read(request: Request, loaded: Loaded) -> Domain:
    """Each field that is a map goes among the `loaded` layers."""
    given = request.settings.domain or ""
    if "domain" not in loaded.layers and (found_shape := _shape(request, given)):
        loaded.layers["domain"] = found_shape
    if isinstance(shape := loaded.layers.get("domain"), Outline):
        loaded.assumptions += shape.notes.splitlines()
    found = domain.domain_of(given, request.values, shape)
    crs, is_new = found.crs, not {"bed", "thickness"} <= set(loaded.layers)
    for name in _from_files(request):  # the bed comes first
        loaded.add_layer(
            name, partial(_field, request, name, geography.frame(found.ring, crs or None))
        )
        crs = bed.crs if isinstance(bed := loaded.layers.get("bed"), Grid) else crs
    if "speed" in request.keys and not found.is_fitted and "basins" not in loaded.layers:
        loaded.layers["basins"] = basins.named_in(request, found.ring, crs)
    if is_new:
        _note_conflicts(request, loaded, geography.frame(found.ring, crs or None))
    return replace(found, crs=crs, name=found.name or " and ".join(request.domain_names))


def _from_files(request: Request) -> list[str]:
    specs = {name: request.keys.get(name) for name in fields.NAMES}
    return [
        k for k, spec in specs.items() if isinstance(spec, dict) and {"file", "data"} & set(spec)
    ]


def _field(request: Request, name: str, window: Places) -> tuple[Field, Reading] | None:
    spec = checked(FieldSpec, request.keys[name], f"{name}.")
    wanted = replace(request.wanted(name, "x"), window=window)
    found = windows.read_field(spec, wanted, leads=name == "bed")
    if name == FORCING and found and isinstance(grid := found[0], Grid):
        # An ocean's grid ends at the coast, and the sea goes on inland as the ice retreats.
        nearest = Averager(grid).nearest(~np.isnan(grid.values))
        found[1].assumed += ["each gap takes the nearest value"] * bool(np.isnan(grid.values).any())
        return replace(grid, values=grid.values[nearest]), found[1]
    return found


def _note_conflicts(request: Request, loaded: Loaded, window: Places) -> None:
    """Between the thickness, the bed, and what else the file of the thickness has."""
    bed, thickness = loaded.layers.get("bed"), loaded.layers.get("thickness")
    if isinstance(bed, Grid) and isinstance(thickness, Grid) and loaded.can_read_again("thickness"):
        spec = checked(FieldSpec, request.keys["thickness"], "thickness.")
        beside = windows.companions(spec, replace(request.wanted("thickness", "x"), window=window))
        notes = ice_cover.conflicts(thickness, bed, beside, request.values)
        reading = loaded.readings["thickness"]
        loaded.readings["thickness"] = replace(reading, notes=[*reading.notes, *notes])


def _shape(request: Request, given: str) -> Outline | FittedMesh | None:
    """None for a domain that its key alone describes."""
    if domain.is_rectangle(given) or given.lower().endswith(".msh"):
        return None
    if point := domain.as_point(given):
        place = Places(np.array(point[:1]), np.array(point[1:]), DEGREES)
        return basins.traced(request, place, partial(_grid, request))
    if not Path(given).is_file():
        raise InputError(
            "domain must be a rectangle, as in '640 km by 40 km', a point as in '-100,-75.2', or a "
            f"file with an outline or a Gmsh mesh; there is no file {Path(given).name!r:.60}"
        )
    if ugrid.is_mesh(Path(given)):
        return ugrid.read_mesh(Path(given))
    return basins.from_file(request, given, partial(_grid, request))


def _grid(request: Request, name: str, window: Places) -> Grid:
    found = _field(request, name, window) if name in _from_files(request) else None
    if not (found and isinstance(found[0], Grid)):
        raise InputError(f"a domain that is an outline or a point needs {name} as a grid")
    return found[0]

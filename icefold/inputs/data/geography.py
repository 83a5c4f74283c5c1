"""True distances between places on the Earth or on a map."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from marine_ice.errors import InputError
from marine_ice.profiles import Array

DEGREES = "EPSG:4326"


def projection(given: object) -> Any:
    """From a code such as EPSG:3031, a PROJ string, or the attributes of a CF grid mapping."""
    import pyproj

    given = f"EPSG:{given}" if str(given).isdigit() else given
    try:
        return (
            pyproj.CRS.from_cf(_consistent(given)) if isinstance(given, dict) else pyproj.CRS(given)
        )
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        raise InputError(
            f"cannot read the projection {given!r:.60}; set crs, as in crs=EPSG:3031"
        ) from None


def _consistent(mapping: dict[str, Any]) -> dict[str, Any]:
    """Some southern grids give their standard parallel without its sign."""
    pole, parallel = (
        mapping.get(key) for key in ("latitude_of_projection_origin", "standard_parallel")
    )
    if mapping.get("grid_mapping_name") == "polar_stereographic" and pole and parallel:
        return mapping | {"standard_parallel": float(np.copysign(parallel, pole))}
    return mapping


def projection_in(remarks: str) -> str | None:
    """The one that a file's title names."""
    codes = set(re.findall(r"(?i)epsg\W{0,3}(\d{4,5})", remarks)) - {"4326"}
    if len(codes) == 1:
        return f"EPSG:{codes.pop()}"
    if codes or re.search(r"(?i)stereographic|mercator|lambert", remarks):
        raise InputError("its title does not settle the projection; set crs, as in crs=EPSG:3031")
    return None


def transformed(first: Array, second: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Both pairs are eastward and then northward."""
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(first, second)


def distances(east: Array, north: Array, crs: Any) -> Array:
    """Along the points, from the first: on the ellipsoid, or without a `crs` in the plane."""
    if crs is None:
        return np.append(0.0, np.cumsum(np.hypot(np.diff(east), np.diff(north))))
    import pyproj

    longitude, latitude = transformed(east, north, crs, DEGREES)
    if not (np.abs(latitude) <= 90).all():
        raise InputError("its coordinates are no places on the Earth; check their order, and crs")
    lengths = pyproj.Geod(ellps="WGS84").line_lengths(longitude, latitude)
    return np.append(0.0, np.cumsum(lengths))

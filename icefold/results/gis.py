"""The maps of a result in plan view for a GIS: fields as GeoTIFF, and lines as a GeoPackage."""

from __future__ import annotations

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from icefold.datasets import sensitivities
from icefold.results.folder import write_whole
from marine_ice.errors import InputError
from marine_ice.profiles import Array
from meshes import ugrid
from meshes.triangles import Triangles

_MOST_PIXELS = 2e6
_ABOUT_A_STATE = ("kind", "parameter", "second", "year", "unstable", "vaf", "grounded_area")


def write_geotiff(dataset: xr.Dataset, path: Path, point: int | None) -> Path:
    """A band for each field, with its name and unit. A pixel is half a fine cell, or more."""
    from rasterio import Affine, MemoryFile

    stored = stored_points(dataset)
    if point is not None and point not in stored:
        raise InputError(f"point {point} has no stored fields; choose from {stored}")
    usual = [*sensitivities.folds_with_densities(dataset), stored[-1]][0]
    state = dataset.isel(state=stored.index(usual if point is None else point))
    mesh, fields = _mesh(state), _fields(state)
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    pixel = max(dataset.attrs["resolution_m"] / 2, (np.prod(high - low) / _MOST_PIXELS) ** 0.5)
    (west, south), (east, north) = np.floor(low / pixel), np.ceil(high / pixel)
    x, y = np.meshgrid(np.arange(west + 0.5, east), np.arange(north - 0.5, south, -1))
    centres = pixel * np.column_stack([x.ravel(), y.ravel()])
    inside = mesh.holds(centres)
    layout = {"height": len(x), "width": x.shape[1], "count": len(fields), "dtype": "float32"}
    place = Affine(pixel, 0, west * pixel, 0, -pixel, north * pixel)
    with MemoryFile() as file:
        with file.open(
            driver="GTiff",
            crs=ugrid.crs_of(dataset) or None,
            transform=place,
            nodata=np.nan,
            compress="deflate",
            **layout,
        ) as raster:
            raster.update_tags(title=dataset.attrs["title"], point=int(state["state_point"]))
            for band, (name, (values, about)) in enumerate(fields.items(), 1):
                pixels = np.full(len(centres), np.nan, dtype="float32")
                pixels[inside] = mesh.evaluate(values, centres[inside])
                raster.write(pixels.reshape(x.shape), band)
                raster.set_band_description(band, name)
                raster.set_band_unit(band, about["units"])
                raster.update_tags(band, units=about["units"], long_name=about["long_name"])
        write_whole(path, file.read())
    return path


def write_geopackage(dataset: xr.Dataset, path: Path) -> Path:
    """A layer for the outline, the front, the model's grounding lines, and any observed one."""
    import shapely

    stored = stored_points(dataset)
    states = [dataset.isel(state=k) for k in range(len(stored))]
    mesh = _mesh(states[-1])
    about = {name: dataset[name].values[stored] for name in _ABOUT_A_STATE if name in dataset}
    layers: dict[str, tuple[list[Any], dict[str, Any]]] = {
        "outline": (
            [shapely.coverage_union_all(shapely.polygons(mesh.vertices[mesh.cells]))],
            {"name": np.array([dataset.attrs["title"]], dtype=object)},
        ),
        "grounding_lines": (
            [_contour(_mesh(state), state["above_flotation"].values) for state in states],
            {"point": np.array(stored), **about},
        ),
    }
    if "front_nodes" in dataset:
        edges = shapely.linestrings(mesh.vertices[dataset["front_nodes"].values])
        layers["front"] = [shapely.line_merge(shapely.multilinestrings(edges))], {}
    if "observed_above_flotation" in dataset:
        observed = _contour(mesh, dataset["observed_above_flotation"].values)
        layers["observed_grounding_line"] = [observed], {}
    with TemporaryDirectory() as scratch:
        for name, (shapes, columns) in layers.items():
            _add_layer(Path(scratch, "made.gpkg"), name, shapes, columns, ugrid.crs_of(dataset))
        write_whole(path, Path(scratch, "made.gpkg").read_bytes())
    return path


def _add_layer(path: Path, name: str, shapes: list[Any], columns: dict[str, Any], crs: str) -> None:
    import pyogrio
    import shapely

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # an idealised case has none
        pyogrio.raw.write(
            path,
            shapely.to_wkb(shapes),
            [v.astype(object) if v.dtype.kind == "U" else v for v in columns.values()],
            list(columns),
            layer=name,
            driver="GPKG",
            geometry_type="MultiPolygon" if name == "outline" else "MultiLineString",
            promote_to_multi=True,
            crs=crs or None,
        )


def stored_points(dataset: xr.Dataset, form: str = "for a GIS") -> list[int]:
    """Return those that have fields. Raises `InputError` if none can be written in that `form`."""
    if "state_point" not in dataset or "face_nodes" not in dataset:
        raise InputError(f"this result has no fields in plan view to write {form}")
    return list(dataset["state_point"].values.tolist())


def _mesh(state: xr.Dataset) -> Triangles:
    vertices = np.column_stack([state["node_x"], state.get("moved_y", state["node_y"])])
    return Triangles(vertices, state["face_nodes"].values.astype(int))


def _fields(state: xr.Dataset) -> dict[str, tuple[Array, dict[str, str]]]:
    """Those at the vertices, and the speed. A velocity has its values on the edges too."""
    found = {
        str(name): (field.values, field.attrs)
        for name, field in state.data_vars.items()
        if field.dims == ("node",) and name != "moved_y" and not field.isnull().all()
    }
    for name in ("velocity_x", "velocity_y"):
        found[name] = np.append(state[name], state[f"edge_{name}"]), state[name].attrs
    speed = np.hypot(found["velocity_x"][0], found["velocity_y"][0])
    return found | {"speed": (speed, state["velocity_x"].attrs | {"long_name": "speed"})}


def _contour(mesh: Triangles, values: Array) -> Any:
    """Where a linear field is zero."""
    import shapely

    sides = np.sort(np.stack([mesh.cells, np.roll(mesh.cells, 1, axis=1)], axis=-1), axis=-1)
    crossed = sides[np.diff(values[sides] > 0, axis=-1)[..., 0]]  # two in each cell that it cuts
    (start, end), (before, after) = mesh.vertices[crossed.T], values[crossed.T]
    points = start + (before / (before - after))[:, None] * (end - start)
    if not len(points):
        return shapely.MultiLineString()
    return shapely.line_merge(shapely.multilinestrings(points.reshape(-1, 2, 2)))

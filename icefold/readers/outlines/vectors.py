"""Shapes and their attributes, from GeoJSON, a shapefile or a GeoPackage."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from icefold.readers import geography
from icefold.readers.table import DataTable
from icefold.readers.tables.cells import MAX_ROWS
from marine_ice.errors import InputError, TooLargeError, unknown
from marine_ice.profiles import Array

_MARKS = (b"SQLite format 3", b"\0\0\x27\x0a")


def is_one(path: Path, head: bytes) -> bool:
    """Whether the file that begins with `head` is of these kinds. A shapefile may be zipped."""
    if head.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return head.startswith(_MARKS) or head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def table_of(path: Path, layer: str | None) -> DataTable:
    """A row for each vertex of its one line, or for each point."""
    import shapely

    shapes, crs, fields = features(path, layer)
    is_points = len(shapes) > 1 and (shapely.get_type_id(shapes) == 0).all()
    east, north = shapely.get_coordinates(shapes if is_points else _one_line(shapes)).T
    if len(east) > MAX_ROWS:
        raise TooLargeError(f"it has more than the limit of {MAX_ROWS:,} points; thin it out")
    in_degrees = crs is not None and crs.is_geographic
    titles = ["longitude", "latitude"] if in_degrees else ["easting (m)", "northing (m)"]
    table: dict[str, Array] = dict(zip(titles, (east, north), strict=True))
    for name, field in fields.items() if is_points else ():
        if field.dtype.kind in "fiu" and name.lower() not in ("x", "y", "lon", "lat", *titles):
            table[name] = field.astype(float)
    values = list(table.values())
    return DataTable(
        list(table),
        lambda indices: [values[k] for k in indices],
        lambda k: f"point {k + 1}",
        crs=crs,
    )


def features(
    path: Path, layer: str | None, *, of_areas: bool = False
) -> tuple[Array, Any, dict[str, Array]]:
    """The shapes of a layer, their projection or None, and their attributes by title."""
    import pyogrio
    import shapely

    try:
        with warnings.catch_warnings(), _plainly_named(path.absolute()) as source:
            warnings.simplefilter("ignore")  # of fields and measures that are not read
            layer = _layer(pyogrio.list_layers(source), layer, of_areas)
            meta, _, encoded, fields = pyogrio.raw.read(
                source, layer=layer, force_2d=True, max_features=MAX_ROWS + 1
            )
        shapes = shapely.from_wkb(encoded)
    except (RuntimeError, shapely.errors.ShapelyError, UnicodeError) as error:
        raise InputError(f"it is damaged, or of a kind that is not read ({error!s:.80})") from None
    crs = geography.projection(meta["crs"]) if meta["crs"] else None
    if crs and crs.is_geographic and (np.abs(shapely.get_coordinates(shapes)[:, 1]) > 90).any():
        crs = None  # GeoJSON's default, which its writer ignored
    return shapes, crs, dict(zip(meta["fields"], fields, strict=True))


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """GDAL reads some marks in a path as those of a URL, so such a file is opened by a link."""
    if not re.search(r"[!;?#]", str(path)):
        yield path
        return
    with TemporaryDirectory() as folder:
        for part in path.parent.iterdir():  # a shapefile is several
            if part.stem == path.stem:
                Path(folder, f"linked{part.suffix}").symlink_to(part)
        yield Path(folder, f"linked{path.suffix}")


def _layer(layers: Any, chosen: str | None, is_outline: bool) -> str:
    names = [str(name) for name, kind in layers if kind]
    if chosen is not None and chosen not in names:
        raise unknown("layer", chosen, names)
    lines = [
        str(name) for name, kind in layers if ("Polygon" if is_outline else "Line") in str(kind)
    ]
    if chosen is None and len(lines or names) != 1:
        found = ", ".join(map(repr, names)) or "none"
        kinds = "outlines" if is_outline else "lines or points"
        raise InputError(f"it needs one layer of {kinds}, and has {found}; save one alone")
    return chosen or (lines or names)[0]


def _one_line(shapes: Any) -> Any:
    """Pieces that join end to end are one line."""
    import shapely

    parts = shapely.get_parts(shapes)
    lines = parts[shapely.get_dimensions(parts) == 1]
    if not len(lines):
        raise InputError("it holds no line; an outline or a single point is none")
    line = lines[0] if len(lines) == 1 else shapely.multilinestrings(lines)
    line = line if len(lines) == 1 else shapely.line_merge(line, directed=True)
    if (count := shapely.get_num_geometries(line)) > 1:
        raise InputError(f"it holds {count} separate lines; save the flowline alone")
    return line

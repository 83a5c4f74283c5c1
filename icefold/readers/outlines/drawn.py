"""The outline of a glacier: from a table of corners, from ISSM, or by name from a GIS file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from icefold.readers import files, geography
from icefold.readers.geography import Places
from icefold.readers.outlines import vectors
from icefold.readers.table import Wanted
from icefold.readers.tables import distance
from icefold.readers.tables.cells import MAX_ROWS
from icefold.readers.tables.text import read_text
from marine_ice.errors import InputError, TooLargeError, unknown
from marine_ice.profiles import Array

EVERY_NAME = "all"
MOST_PIECES = 2000
_GAP = 50.0  # m: pieces that are no farther apart than twice this touch
_NAME_FIELD = re.compile(r"(?i)name|glacier|basin|region|label|title")
_PART = re.compile(
    r"(?i)((part|piece|segment|polygon|feature|ring)?[\W_]*\d*|grounded|floating|shelf|sheet"
    r"|west|east|north|south|upper|lower|left|right)([\W_]*(ice|half|part))?"
)
"""What people call the pieces of one glacier."""


@dataclass(frozen=True)
class Drawn:
    """The `pieces` of an outline, each an area or a line. `name` is empty if the file has none."""

    pieces: Sequence[Places]
    are_areas: bool = True
    name: str = ""

    @property
    def corners(self) -> Places:
        east, north = np.hstack([[piece.east, piece.north] for piece in self.pieces])
        return Places(east, north, self.pieces[0].crs)

    def on_map(self, crs: Any) -> Any:
        """As polygons without holes. Pieces that touch on that map are one."""
        import shapely

        moved = self.corners.to(crs)
        if not np.isfinite(moved.east + moved.north).all():
            raise InputError("it is no outline on the map of the bed; check its places, and crs")
        ends = np.cumsum([len(piece.east) for piece in self.pieces])[:-1]
        rings = np.split(np.column_stack([moved.east, moved.north]), ends)
        if not self.are_areas:
            rings = _joined_lines(rings)
        if min(map(len, rings)) < 3:
            raise InputError("it is no outline: that needs three corners or more")
        areas = [shapely.Polygon(ring) for ring in rings]
        if len(areas) == 1 and (areas[0].is_valid or not self.name):
            if not areas[0].is_valid:
                raise InputError(f"it is no simple outline: {shapely.is_valid_reason(areas[0])}")
            return areas[0]
        wider = shapely.buffer(shapely.make_valid(areas), _GAP, join_style="mitre")
        whole = shapely.union_all(wider).buffer(-_GAP, join_style="mitre").simplify(1.0)
        return without_holes(whole)


def without_holes(area: Any) -> Any:
    import shapely

    parts = shapely.get_parts(area)
    parts = parts[shapely.get_dimensions(parts) == 2]
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts)))


def read(file: str, names: Sequence[str], x_unit: str | None, wanted: Wanted) -> Drawn:
    """`names` pick among its features, whatever their letter case."""
    wanted = replace(wanted, quantity=files.OUTLINE, unit="m")
    if found := _features(Path(file), names, x_unit, wanted):
        shapes, own, crs, scale = found
        return _drawn(shapes, own, names, crs, scale)
    return Drawn([files.places_in(file, wanted, x_unit)], name=" and ".join(names))


def read_each(file: str, names: Sequence[str], x_unit: str | None, wanted: Wanted) -> list[Drawn]:
    """Return each glacier among those `names` on its own, or without any, all that it names."""
    found = _features(Path(file), names, x_unit, replace(wanted, quantity=files.OUTLINE, unit="m"))
    if not (found and any(found[1])):
        return []
    shapes, own, crs, scale = found
    glaciers = [name for name in _chosen(own, names or [EVERY_NAME]) if not _PART.fullmatch(name)]
    return [_drawn(shapes, own, [name], crs, scale) for name in glaciers]


def _features(
    path: Path, names: Sequence[str], x_unit: str | None, wanted: Wanted
) -> tuple[Array, list[str], Any, float] | None:
    """Return the shapes, their names, their projection and their unit in m; None for a table."""
    if vectors.is_one(path, files.head_of(path)):
        shapes, crs, fields = vectors.features(path, None, of_areas=True)
        own = _names_among(fields, names) or [""] * len(shapes)
        crs = crs or (wanted.crs and geography.projection(wanted.crs))
        scale = distance.metres_in(x_unit, wanted) if x_unit else 1.0
        return shapes, own, crs, scale
    if path.suffix.lower() == ".exp":
        shapes, own = _issm_contours(read_text(path))
        crs = wanted.crs and geography.projection(wanted.crs)
        return shapes, own, crs, distance.metres_in(x_unit or "m", wanted)
    return None


def _names_among(fields: dict[str, Array], asked: Sequence[str]) -> list[str]:
    """Of the features: from the field that holds a name that is `asked`, or else the likeliest."""
    texts = {
        title: ["" if value is None else str(value).strip() for value in values]
        for title, values in fields.items()
    }
    sought = {_plain(part) for name in asked for part in (name, *name.split(","))}

    def merit(title: str) -> tuple[bool, bool, bool]:
        holds_one = not sought.isdisjoint(map(_plain, texts[title]))
        return holds_one, "name" in title.lower(), bool(_NAME_FIELD.search(title))

    best = max(texts, key=merit, default=None)
    return texts[best] if best is not None and any(merit(best)) else []


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name).strip().casefold()


def _chosen(own: Sequence[str], asked: Sequence[str]) -> list[str]:
    """Return the names `asked` as the file spells them, or none if it holds one unnamed glacier."""
    known = {_plain(name): name for name in own if name}
    if not asked:
        glaciers = sorted(name for name in known.values() if not _PART.fullmatch(name))
        if len(glaciers) > 1:
            listed = ", ".join(glaciers[:250]) + ", …" * (len(glaciers) > 250)
            raise InputError(
                f"it holds {len(glaciers)} named outlines; pick one or more, as in "
                f"domain.name={glaciers[0]!r}, or {EVERY_NAME} of them: {listed}"
            )
        return []
    if not known:
        raise InputError("its features have no names, so domain.name cannot pick one")
    asked = [
        one for name in asked for one in ([name] if _plain(name) in known else name.split(","))
    ]
    if [_plain(name) for name in asked] == [EVERY_NAME] and EVERY_NAME not in known:
        return list(known.values())
    for name in asked:
        if _plain(name) not in known:
            raise unknown("name", name.strip(), sorted(known.values()))
    return list(dict.fromkeys(known[_plain(name)] for name in asked))


def _drawn(
    shapes: Array, own: Sequence[str], asked: Sequence[str], crs: Any, scale: float
) -> Drawn:
    import shapely

    if chosen := _chosen(own, asked):
        shapes = shapes[np.isin([_plain(name) for name in own], [_plain(name) for name in chosen])]
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[~shapely.is_empty(parts)]
    dimension = shapely.get_dimensions(parts).max(initial=0)
    if dimension == 0:
        raise InputError("it holds no outline; for a point, give domain=LON,LAT")
    if len(parts := parts[shapely.get_dimensions(parts) == dimension]) > MOST_PIECES:
        raise InputError(
            f"it holds {len(parts):,} pieces, and the limit is {MOST_PIECES:,}; pick the glacier "
            "with domain.name, or save it alone"
        )
    if shapely.get_num_coordinates(parts).sum() > MAX_ROWS:
        raise TooLargeError(f"it has more than the limit of {MAX_ROWS:,} points; thin it out")
    lines = shapely.get_exterior_ring(parts) if dimension == 2 else parts
    corners = (scale * shapely.get_coordinates(line).T for line in lines)
    pieces = [Places(east, north, crs) for east, north in corners]
    names = chosen or sorted({name for name in own if not _PART.fullmatch(name)})
    name = " and ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} others"
    return Drawn(pieces, dimension == 2, name.replace("_", " "))


def _joined_lines(lines: list[Array]) -> list[Array]:
    """Lines that meet end to end are one ring, which need not be closed."""
    import shapely

    if len(lines) == 1:
        return lines
    pieces = shapely.multilinestrings([shapely.linestrings(line) for line in lines])
    merged = shapely.get_parts(shapely.line_merge(shapely.set_precision(pieces, 1.0)))
    if len(merged) > 1 and not shapely.is_closed(merged).all():
        raise InputError(f"it holds {len(merged)} separate lines, which do not close an outline")
    return [shapely.get_coordinates(line) for line in merged]


def _issm_contours(text: str) -> tuple[Array, list[str]]:
    """Each has a name, a row with its count of points, and then a row for each."""
    import shapely

    shapes, names = [], []
    for block in re.split(r"(?im)^\s*##\s*Name\s*:", text)[1:]:
        name, *lines = block.splitlines()
        rows = [
            line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")
        ]
        try:
            count, corners = int(rows[0][0]), np.array([row[:2] for row in rows[1:]], dtype=float)
            shapes.append(shapely.Polygon(corners))
        except (IndexError, ValueError):
            raise InputError(f"its contour {name.strip()!r:.40} is damaged") from None
        if count != len(corners):
            raise InputError(f"a contour announces {count} points, and has {len(corners)}")
        names.append("" if name.strip().lower().startswith("domain") else name.strip())
    if not shapes:
        raise InputError("it is not in ISSM's format, whose contours begin with '## Name:'")
    return np.array(shapes, dtype=object), names

"""Where each row of a table lies along the flowline: from a distance, or from its place."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from icefold.readers import geography
from icefold.readers.geography import Flowline, Places
from icefold.readers.options import FieldSpec
from icefold.readers.table import DataTable, Reading, Wanted
from icefold.readers.tables import columns, statements, values
from icefold.readers.tables.cleaning import without_fill
from icefold.readers.tables.columns import Column
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import ROUNDING, Array

_LONGEST_IN_KM = 20_000  # larger numbers can only be metres
_LOWEST_LATITUDE = 45  # of marine ice, by which bare X and Y are known for degrees
_ON_THE_LINE, _NEAR_THE_LINE = 500.0, 5e3  # m
_FROM_THE_SEA = re.compile(
    r"from (the )?(ice |calving |glacier )?(terminus|front|grounding|coast|margin|snout)"
    r"|to (the )?(ice |calving )?(terminus|front|grounding|coast)|up ?(stream|glacier|flow)|inland"
)
_MEASURED_FROM_THE_SEA = re.compile(
    r"\b(distances?|x)( is| are| measured| counts?| in k?m|:)*( upstream| inland)? from (the )?"
    r"(ice |calving |glacier )?(terminus|front|grounding|coast|margin|snout)"
)


@dataclass(frozen=True)
class Positions:
    """One column, or a pair of coordinates; `in_degrees` if they are longitude and latitude."""

    columns: tuple[Column, ...]
    in_degrees: bool = False

    @property
    def indices(self) -> list[int]:
        return [column.index for column in self.columns]

    @property
    def titles(self) -> str:
        return " and ".join(repr(column.title) for column in self.columns)


def candidates(table: DataTable, spec: FieldSpec, wanted: Wanted) -> list[Positions]:
    """The ways to place the rows that fit best."""
    if spec.x_column is not None or wanted.against == "time":
        fits = columns.find(table, wanted.against, wanted.against_unit, spec.x_column)
        return [Positions((column,)) for column in fits]
    distance, x = (columns.find(table, name, "m") for name in ("distance", "x"))
    taken = columns.find(table, wanted.quantity, wanted.unit, spec.column) if spec.column else []
    pairs = [p for p in coordinates(table) if not {c.index for c in taken} & set(p.indices)]
    is_x_on_map = any(column.index in pair.indices for pair in pairs for column in x)
    alone = distance or ([] if is_x_on_map else x)
    return [Positions((column,)) for column in alone] or pairs[:1]


def coordinates(table: DataTable) -> list[Positions]:
    """Longitude and latitude, and then map coordinates, so far as it has them."""
    found = []
    for names in (("longitude", "latitude"), ("east", "north")):
        east, north = (columns.find(table, name, "m") for name in names)
        if len(north) == 1:  # y_pol goes with x_pol, though there be a plain x
            twin = north[0].title.translate(str.maketrans("yY", "xX"))
            east = (twin != north[0].title and columns.find(table, "", "m", twin)) or east
        if len(east) == len(north) == 1:
            in_degrees = names[0] == "longitude" or "deg" in (east[0].unit or "")
            found.append(Positions((east[0], north[0]), in_degrees))
    return found


def places(
    table: DataTable, positions: Positions, pair: list[Array], x_unit: str | None, wanted: Wanted
) -> Places:
    """A pair of coordinates in degrees or metres, with their projection if it is known."""
    east, north = (without_fill(numbers) for numbers in pair)
    given = [x_unit or column.unit for column in positions.columns]
    if positions.in_degrees or (not any(given) and _look_like_degrees(east, north, wanted)):
        return Places(east, north, geography.DEGREES)
    largest = np.nan_to_num(np.hypot(np.nanmax(np.abs(east)), np.nanmax(np.abs(north))))
    east, north = (
        v * _factor(unit, largest, wanted) for v, unit in zip((east, north), given, strict=True)
    )
    if wanted.crs is None:
        own = table.crs or geography.projection_in(table.remarks)
        return Places(east, north, own and geography.projection(own))
    crs, own = geography.projection(wanted.crs), None
    with suppress(InputError):  # the key is the cure for a projection that cannot be read
        own = table.crs or geography.projection_in(table.remarks)
        own = own and geography.projection(own)
    if isinstance(own, type(crs)) and not geography.agree(Places(east, north, own), crs):
        raise InputError(
            f"crs={wanted.crs} conflicts with the file, whose projection is {own.name!r:.80}; "
            "drop the key, or mend the file"
        )
    return Places(east, north, crs)


def places_of(table: DataTable, spec: FieldSpec, wanted: Wanted) -> Places | None:
    """Those of its rows, if it gives any. A straight line along x gives none."""
    if table.places or not (pairs := coordinates(table)):
        return table.places
    pair = table.numbers(pairs[0].indices)
    if not pairs[0].in_degrees and _is_along_x(*pair) and not table.crs:
        return None
    is_only_way = candidates(table, spec, wanted) == pairs[:1]
    return places(table, pairs[0], pair, spec.x_unit if is_only_way else None, wanted)


def along(
    table: DataTable,
    positions: Positions,
    numbers: list[Array],
    spec: FieldSpec,
    wanted: Wanted,
    reading: Reading,
) -> Array:
    """In metres for each row, by the file alone."""
    numbers = [without_fill(column) for column in numbers]
    if len(numbers) == 2 and not positions.in_degrees and _is_along_x(*numbers):
        numbers = numbers[:1]  # a straight line along x, whose origin is then the divide
    if len(numbers) == 1:
        column, x = positions.columns[0], numbers[0]
        unit = values.unit_of(table, column, spec.x_unit, wanted, reading, is_axis=True)
        x = x * _factor(unit, np.nan_to_num(np.abs(x)).max(), wanted)
        is_from_sea = spec.divide is None and _counts_from_the_sea(table, column)
        is_reversed = is_from_sea and bool(np.nanmax(x) > -np.nanmin(x))
        is_reversed = is_reversed if spec.reverse is None else spec.reverse
        reading.along = positions.titles + ", reversed" * is_reversed
        if not (is_from_sea or is_reversed):
            return x
        x = -x if is_reversed else x
        # A table of another length still counts from the same terminus as the bed's.
        terminus = wanted.terminus if is_from_sea else None
        terminus = -float(np.nanmin(x)) if terminus is None else terminus
        reading.terminus = terminus if is_from_sea else None
        return x + terminus
    located = places(table, positions, numbers, spec.x_unit, wanted)
    x = located.distances()
    reading.along = f"{positions.titles}, {'on the ellipsoid' if located.crs else 'in the plane'}"
    is_reversed = spec.divide is None and spec.reverse is None and _begins_at_sea(table, wanted)
    is_reversed = is_reversed if spec.reverse is None else spec.reverse
    # The divide is then wherever that row lies.
    if np.isnan(x[inland := len(x) - 1 if is_reversed else 0]):
        raise InputError(
            f"{table.place(inland)}, the divide, has no place; fill it in or delete it"
        )
    reading.along += ", reversed" * is_reversed
    return np.nanmax(x) - x if is_reversed else x


def on_flowline(flowline: Flowline, located: Places, reading: Reading) -> tuple[Array, Array]:
    """The x of each row, and the rows that the flowline needs, in order."""
    x, offset = flowline.locate(located)
    length, rows = np.nanmax(flowline.x), np.argsort(x)[: np.count_nonzero(located.is_known)]
    if abs(x[rows[0]]) < 1e-4 * length:  # it begins at the divide, but for rounding
        x[rows[0]] = min(x[rows[0]], 0.0)
    inside = np.flatnonzero((x[rows] >= 0) & (x[rows] <= length))
    farthest = offset[rows[inside]].max() if len(inside) else np.inf
    if farthest > max(_NEAR_THE_LINE, 0.02 * length):
        how_far = f"up to {farthest / 1e3:.1f} km off" if len(inside) else "beyond the ends of"
        raise InputError(f"its places lie {how_far} the flowline of {flowline.name}")
    if farthest > _ON_THE_LINE:
        reading.notes.append(
            f"its places lie up to {farthest / 1e3:.1f} km off the flowline of {flowline.name}"
        )
    reading.along = f"its places, on the flowline of {flowline.name}"
    return x, rows[max(inside[0] - 1, 0) : inside[-1] + 2]


def _is_along_x(east: Array, north: Array) -> bool:
    return bool(np.ptp(north) <= ROUNDING * np.nan_to_num(np.abs([east, north])).max())


def _counts_from_the_sea(table: DataTable, column: Column) -> bool:
    own = f"{column.title} {table.attribute(column.index, 'long_name')}"
    remarks = (sentence.lower() for sentence in statements.remarks_on(table, "x"))
    is_titled = _FROM_THE_SEA.search(re.sub(r"[_\W]+", " ", own.lower()))
    return bool(is_titled) or any(map(_MEASURED_FROM_THE_SEA.search, remarks))


def _look_like_degrees(east: Array, north: Array, wanted: Wanted) -> bool:
    if (np.abs(east) > 360).any() or (np.abs(north) > 90).any():
        return False
    is_declared = wanted.crs and geography.projection(wanted.crs).is_geographic
    return bool(is_declared or not (np.abs(north) < _LOWEST_LATITUDE).any())


def _begins_at_sea(table: DataTable, wanted: Wanted) -> bool:
    """Coordinates do not say which way the ice flows. The surface does, and the bed may hint."""
    for name in ("surface", "bed"):
        if column := columns.only(table, name, "m"):
            heights = without_fill(table.numbers([column.index])[0])
            is_depth = values.is_depth(table, column, None, replace(wanted, quantity=name))
            heights = heights[np.isfinite(heights)] * (-1 if is_depth else 1)
            if len(heights) and name == "surface":
                return bool(heights[0] < heights[-1])
            if len(heights) and heights[0] < 0 < heights[-1]:
                raise InputError(
                    "its first row is under the sea and its last on land; set "
                    f"{wanted.option('reverse')}=true if the ice flows to the first, else false"
                )
    return False


def _factor(unit: str | None, largest: float, wanted: Wanted) -> float:
    if unit is None and 0 < largest <= _LONGEST_IN_KM:
        raise InputError(
            f"the distance, up to {largest:g}, has no unit; write it in the header, "
            f"as in 'x (km)', or set {wanted.option('x_unit')}=km or m"
        )
    return metres_in(unit or "m", wanted)


def metres_in(unit: str, wanted: Wanted) -> float:
    return units.conversion(unit, "m", wanted.year)

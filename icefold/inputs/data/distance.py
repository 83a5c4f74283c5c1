"""Where each row of a table lies: from a distance, from coordinates, or in time."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from icefold.inputs.data import columns, geography
from icefold.inputs.data.cleaning import without_fill
from icefold.inputs.data.columns import Column
from icefold.inputs.data.sheet import Sheet, Wanted
from icefold.inputs.settings import FieldSpec
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_LONGEST_IN_KM = 20_000  # larger numbers can only be metres
_FROM_THE_SEA = re.compile(
    r"from (the )?(ice |calving |glacier )?(terminus|front|grounding|coast|margin|snout)"
    r"|to (the )?(ice |calving )?(terminus|front|grounding|coast)|up ?(stream|glacier|flow)|inland"
)


@dataclass(frozen=True)
class Positions:
    """One column, or a pair of coordinates; `in_degrees` if they are longitude and latitude."""

    columns: tuple[Column, ...]
    in_degrees: bool = False

    @property
    def indices(self) -> list[int]:
        return [column.index for column in self.columns]


def candidates(sheet: Sheet, spec: FieldSpec, wanted: Wanted) -> list[Positions]:
    """The ways to place the rows that fit best."""
    if spec.x_column is not None or wanted.against == "time":
        fits = columns.find(sheet, wanted.against, wanted.against_unit, spec.x_column)
        return [Positions((column,)) for column in fits]
    distance, x = (columns.find(sheet, name, "m") for name in ("distance", "x"))
    taken = columns.find(sheet, wanted.quantity, wanted.unit, spec.column) if spec.column else []
    pairs = [p for p in coordinates(sheet) if not {c.index for c in taken} & set(p.indices)]
    is_x_on_map = any(column.index in pair.indices for pair in pairs for column in x)
    alone = distance or ([] if is_x_on_map else x)
    return [Positions((column,)) for column in alone] or pairs[:1]


def coordinates(sheet: Sheet) -> list[Positions]:
    """Longitude and latitude, and then map coordinates, so far as it has them."""
    found = []
    for names in (("longitude", "latitude"), ("east", "north")):
        east, north = (columns.find(sheet, name, "m") for name in names)
        if len(east) == len(north) == 1:
            in_degrees = names[0] == "longitude" or "deg" in (east[0].unit or "")
            found.append(Positions((east[0], north[0]), in_degrees))
    return found


def places(
    sheet: Sheet, positions: Positions, pair: list[Array], x_unit: str | None, wanted: Wanted
) -> tuple[Array, Array, Any]:
    """A pair of coordinates in degrees or metres, and their projection if it is known."""
    if positions.in_degrees:
        return pair[0], pair[1], geography.DEGREES
    east, north = (
        values * _factor(x_unit or column.unit, np.hypot(*pair), wanted)
        for values, column in zip(pair, positions.columns, strict=True)
    )
    crs = wanted.crs or sheet.crs or geography.projection_in(sheet.remarks)
    return east, north, crs and geography.projection(crs)


def along(
    sheet: Sheet, positions: Positions, numbers: list[Array], spec: FieldSpec, wanted: Wanted
) -> tuple[Array, str]:
    """In metres or years for each row, and how that was had."""
    numbers = [without_fill(values) for values in numbers]
    titles = " and ".join(repr(column.title) for column in positions.columns)
    if len(numbers) == 2 and not positions.in_degrees and np.ptp(numbers[1]) == 0:
        numbers = numbers[:1]  # a straight line along x, whose origin is then the divide
    if len(numbers) == 1:
        column, x = positions.columns[0], numbers[0]
        x = x * _factor(spec.x_unit or column.unit, x, wanted)
        is_reversed = bool(_FROM_THE_SEA.search(re.sub(r"[_\W]+", " ", column.title.lower())))
        is_reversed = is_reversed and spec.divide is None and bool(np.nanmax(x) > -np.nanmin(x))
        how = titles
        if _FROM_THE_SEA.search(column.title.lower()) and not is_reversed and spec.divide is None:
            x = x - np.nanmin(x)
    else:
        is_known = ~np.isnan(numbers[0] + numbers[1])
        east, north, crs = places(
            sheet, positions, [v[is_known] for v in numbers], spec.x_unit, wanted
        )
        x = np.full(len(is_known), np.nan)
        x[is_known] = geography.distances(east, north, crs)
        how = f"{titles}, {'on the ellipsoid' if crs else 'in the plane'}"
        is_reversed = spec.divide is None and spec.reverse is None and _begins_at_sea(sheet, wanted)
    is_reversed = is_reversed if spec.reverse is None else spec.reverse
    # The divide is then wherever that row lies.
    if len(numbers) == 2 and np.isnan(x[inland := len(x) - 1 if is_reversed else 0]):
        raise InputError(
            f"{sheet.place(inland)}, the divide, has no place; fill it in or delete it"
        )
    if is_reversed:
        return np.nanmax(x) - x, f"{how}, reversed"
    return x, how


def _begins_at_sea(sheet: Sheet, wanted: Wanted) -> bool:
    """Coordinates do not say which way the ice flows. The surface does, and the bed may hint."""
    for name in ("surface", "bed"):
        if len(fits := columns.find(sheet, name, "m")) == 1:
            heights = without_fill(sheet.numbers([fits[0].index])[0])
            heights = heights[np.isfinite(heights)] * (-1 if fits[0].is_depth else 1)
            if len(heights) and name == "surface":
                return bool(heights[0] < heights[-1])
            if len(heights) and heights[0] < 0 < heights[-1]:
                raise InputError(
                    "its first row is under the sea and its last on land; set "
                    f"{wanted.option('reverse')}=true if the ice flows to the first, else false"
                )
    return False


def _factor(unit: str | None, x: Array, wanted: Wanted) -> float:
    largest = np.abs(x[np.isfinite(x)]).max(initial=0)
    if unit is None and wanted.against == "x" and 0 < largest <= _LONGEST_IN_KM:
        raise InputError(
            f"the distance, up to {largest:g}, has no unit; write it in the header, "
            f"as in 'x (km)', or set {wanted.option('x_unit')}=km or m"
        )
    return units.conversion(unit or wanted.against_unit, wanted.against_unit, wanted.year)

"""A column's numbers as the quantity: in its unit, with its sign, and from sea level."""

from __future__ import annotations

import math
import re

import numpy as np

from icefold.readers.options import FieldSpec
from icefold.readers.table import DataTable, Reading, Wanted
from icefold.readers.tables import cleaning, columns, statements
from icefold.readers.tables.columns import Column
from icefold.readers.tables.statements import Statement
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

_NEVER_JUMP = ("bed", "width", "C", "A", "surface", "thickness", "speed")
_HEIGHTS = ("bed", "surface")
_DEPTH = r"^(?!.*negative).*(depth|below (mean )?sea|\bm?b\.?s\.?l)"
_DEPTH_IN_REMARKS = r"^(?!.*negative).*\bbed\w*( is| are| given| as| a|:)+ depths?\b"
_WATER = {"water": r"^(?!.*\b(ice or water|water or ice|not water)\b).*(water[ -]eq|\bw\.e\b)"}
_GAIN = {
    "gain": r"basal\b.*balance|massbf|\bbmb\b|negative\W+(\w+ ){0,2}melt|melt\w* (is )?negative"
}
_OF_SURFACE = r"surface|elevation|height|altitude|altimet|\bd ?[sz] ?/? ?dt|\bsec\b"
_POSITIVE_LOSS = r"^(?!.*(change|tendency|dt\b|negative)).*(thinning|lowering)"
_TEMPERATURE = r"^(?!.*(forcing|driving|freezing)).*(temperature|\btemp\b|\bthetao?\b)"
_WARMEST_FORCING = 30.0  # K
_ANOMALY = {"anomaly": r"anomal|\bdelta\b|δ"}
_ANOMALY_IN_PROSE = {"anomaly": r"^(?!.*\b(not|no|absolute|plus|added)\b).*anomal"}


def converted(
    table: DataTable,
    column: Column,
    values: Array,
    spec: FieldSpec,
    wanted: Wanted,
    reading: Reading,
) -> Array:
    """`values` are the numbers in `column`."""
    name = wanted.quantity
    values = _with_gaps(table, values, spec, wanted, reading)
    if spec.is_scaled and wanted.against != "time":
        raise InputError("only the table of a forcing can be scaled to a mean and a std")
    if name == "melt" and _is_gain(table, column):
        reading.assumed.append("it is a mass balance, so melt is negative")
        values = -values
    if spec.std is not None:
        return values
    reading.unit = unit_of(table, column, spec.unit, wanted, reading)
    if reading.unit is None and wanted.unit:
        if name == "bed" and np.nan_to_num(np.abs(values)).max() < 10:
            raise InputError("the bed has no unit and could be in km; set bed.unit=km or m")
        reading.assumed.append(f"the unit is {wanted.unit}")
    if wanted.against == "time" and _is_anomaly(table, column, spec, wanted):
        reading.anomaly = "relative" if reading.unit == "%" else "absolute"
        reading.assumed.append("it is an anomaly, from the case's value")
    factor = _factor(table, column, spec, wanted, reading)
    reading.rounding = factor * float(table.attribute(column.index, "rounding") or 0)
    values = values * factor
    if name == "speed" and not table.shape and column in columns.find(table, "vx", wanted.unit):
        other = columns.one(table, columns.find(table, "vy", wanted.unit), "vy", "speed.column")
        reading.use(other.title)
        across = cleaning.without_fill(table.numbers([other.index])[0])
        values = np.hypot(values, across * (wanted.factor(other.unit) if other.unit else factor))
    if name == "dhdt":
        return _as_rate_of_change(table, column, values, spec, reading)
    if name == "thermal_forcing" and wanted.against != "time":
        _check_forcing(table, column, values)
    if name not in _HEIGHTS:
        return values
    if is_depth(table, column, spec.depth, wanted):
        reading.assumed.append("it is positive down")
        values = -values
    return values - _geoid(table, column, spec, wanted, reading)


def unit_of(
    table: DataTable,
    column: Column,
    given: str | None,
    wanted: Wanted,
    reading: Reading,
    *,
    is_axis: bool = False,
) -> str | None:
    """By the option `given`, the column's title or the file's words, which must agree."""
    name, like = (
        (wanted.against, wanted.against_unit) if is_axis else (wanted.quantity, wanted.unit)
    )
    in_words = statements.unit_in_words(table, column, name, like)
    if in_cells := table.attribute(column.index, "unit in cells"):
        in_words = Statement(in_cells, f"… {in_cells}")
    in_title = Statement(column.unit, column.title) if column.unit else None
    said = in_title or in_words

    def differ(first: str, second: str) -> bool:
        # A file that does not say ice or water leaves the other free to.
        if not all(map(units.names_a_material, (first, second))):
            first, second = (units.without_material(unit) for unit in (first, second))
        if not (columns.is_unit(first, like) and columns.is_unit(second, like)):
            return False
        sizes = (
            units.conversion(u, like, wanted.year, wanted.ice_density) for u in (first, second)
        )
        return not math.isclose(*sizes, rel_tol=1e-6)

    if given and said and differ(given, said.meaning):
        raise wanted.conflict("x_unit" if is_axis else "unit", given, said.text)
    if in_title and in_words and differ(in_title.meaning, in_words.meaning):
        if in_cells:
            raise InputError(f"the numbers under {column.title!r} are marked {in_cells!r}")
        reading.notes.append(
            f"it says {in_words.text!r:.80}, but the title {column.title!r} is followed"
        )
    if in_words and not (given or in_title):
        reading.assumed.append(f"{name} is in {in_words.meaning}, as the file says")
    return given or (said.meaning if said else None)


def is_depth(table: DataTable, column: Column, given: bool | None, wanted: Wanted) -> bool:
    """Whether a height is positive down. A name such as "depth" only hints at that."""
    found = statements.stated(table, column, wanted.quantity, statements.DIRECTION)
    if wanted.quantity != "bed":  # what a file says of its depths is not said of its surface
        found = [one for one in found if "surf" in one.text.lower()]
    if len(found) == 1:
        if given not in (None, found[0].meaning == "down"):
            raise wanted.conflict("depth", given, found[0].text)
        return found[0].meaning == "down"
    if given is not None or wanted.quantity != "bed":
        return bool(given)
    if found:
        raise InputError(f"it says both up and down; settle that with {wanted.option('depth')}=")
    # "Elevation above or below sea level" describes no depth.
    own = statements.own_text(table, column).lower()
    own = column.title.lower().replace("_", " ") if re.search("elevation|altitude", own) else own
    remarks = (sentence.lower() for sentence in statements.remarks_on(table, "bed"))
    return bool(re.search(_DEPTH, own) or any(re.search(_DEPTH_IN_REMARKS, s) for s in remarks))


def in_metres(table: DataTable, column: Column, wanted: Wanted) -> Array:
    """A column that corrects the heights."""
    values = cleaning.without_fill(table.numbers([column.index])[0])
    return values * wanted.factor(column.unit or wanted.unit)


def _with_gaps(
    table: DataTable, values: Array, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    values = cleaning.without_fill(values, spec.fills)
    is_on_a_line = wanted.against == "x" and table.shape is None
    is_judged = spec.missing is None and is_on_a_line and wanted.quantity in _NEVER_JUMP
    for run in cleaning.doubtful_runs(values) if is_judged else ():
        fill = "zeros" if values[run.start] == 0 else f"{values[run.start]:g}"
        where = f"the run of {fill} from {table.place(run.start)} to {table.place(run.stop - 1)}"
        cure = f"if it is true, set {wanted.option('missing')}=none"
        if not (np.isnan(values[: run.start]).all() or np.isnan(values[run.stop :]).all()):
            raise InputError(f"{where} looks like missing data; fill it in or delete it, or {cure}")
        values[run] = np.nan
        reading.notes.append(f"{where} is taken for missing data, and cut off; {cure}")
    return values


def _factor(
    table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> float:
    if reading.anomaly == "relative":
        return 0.01
    unit, is_rate = reading.unit or wanted.unit, wanted.unit == "m/yr"
    said = statements.stated(table, column, wanted.quantity, _WATER)
    if said and is_rate and wanted.quantity != "speed":
        if spec.unit and units.ICE_EQUIVALENT.search(spec.unit):
            raise wanted.conflict("unit", spec.unit, said[0].text)
        if not units.names_a_material(unit):
            unit += " w.e."
            reading.assumed.append("it is water equivalent, as the file says")
    try:
        return wanted.factor(unit)
    except InputError as error:
        raise InputError(f"{error}; give the unit with {wanted.option('unit')}=") from None


def _is_gain(table: DataTable, column: Column) -> bool:
    is_balance = "balance" in statements.own_text(table, column).lower()
    return is_balance or bool(statements.stated(table, column, "melt", _GAIN))


def _as_rate_of_change(
    table: DataTable, column: Column, values: Array, spec: FieldSpec, reading: Reading
) -> Array:
    """Return it as negative where the ice thins, and note whether it is that of the surface."""
    text = statements.own_text(table, column).lower()
    is_said = bool(re.search(_OF_SURFACE, text)) and not re.search("thickness|lithk", text)
    reading.of_surface = is_said if spec.of is None else spec.of == "surface"
    if spec.of is None:
        reading.assumed.append(f"it is a change of {'surface' if is_said else 'thickness'}")
    if re.search(_POSITIVE_LOSS, text):
        reading.assumed.append("it is positive where the ice thins")
        return -values
    return values


def _check_forcing(table: DataTable, column: Column, values: Array) -> None:
    is_too_warm = (values > _WARMEST_FORCING).any()
    if is_too_warm or re.search(_TEMPERATURE, statements.own_text(table, column).lower()):
        raise InputError(
            f"{column.title!r} looks like a temperature, but the thermal forcing is the warmth "
            "above the freezing point; subtract that first"
        )


def _is_anomaly(table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted) -> bool:
    said = statements.stated(table, column, wanted.quantity, _ANOMALY, _ANOMALY_IN_PROSE)
    if said and spec.anomaly is False and "anomal" in said[0].text.lower():
        raise wanted.conflict("anomaly", False, said[0].text)
    return bool(said) if spec.anomaly is None else spec.anomaly


def _geoid(
    table: DataTable, column: Column, spec: FieldSpec, wanted: Wanted, reading: Reading
) -> Array:
    """What to take off heights, to measure them from sea level."""
    said = statements.stated(table, column, wanted.quantity, statements.DATUM)
    # Elsewhere a bare WGS84 is as likely to be the datum of the places.
    if re.search(r"(?i)wgs[ _-]?84", column.title) and not re.search(
        statements.DATUM["geoid"], column.title.lower().replace("_", " ")
    ):
        said = [Statement("ellipsoid", column.title)]
    if spec.datum and said and spec.datum not in [one.meaning for one in said]:
        raise wanted.conflict("datum", spec.datum, said[0].text)
    statement = None if spec.datum else statements.single(said, wanted.option("datum"))
    if (spec.datum or (statement and statement.meaning)) != "ellipsoid":
        return np.zeros(1)
    if spec.geoid is not None:
        return np.array([units.quantity(wanted.option("geoid"), spec.geoid, "m", wanted.year)])
    geoid = columns.only(table, "geoid", "m")
    if geoid is None or geoid.index == column.index:
        raise InputError(
            "its datum is the ellipsoid, and no one column gives the geoid; add one, or give the "
            f"geoid's height there with {wanted.option('geoid')}="
        )
    reading.use(geoid.title)
    reading.notes.append(f"heights are above the ellipsoid, so {geoid.title!r} is taken off")
    return in_metres(table, geoid, wanted)

"""From a case's description of a bed, a width or the like, to a profile."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from icefold.case import functions
from icefold.readers import files
from icefold.readers.geography import Flowline
from icefold.readers.options import FieldSpec, checked
from icefold.readers.series import PARTIAL, flowline_of, read_table
from icefold.readers.table import Reading, Wanted
from icefold.readers.tables import cleaning, rounding
from marine_ice import maps, units
from marine_ice.errors import InputError
from marine_ice.glacier import CORRECTION, EARTH, FORCING, OFFSET, THINNING, VARYING
from marine_ice.profiles import Array, Formula, Levelled, Polynomial, Profile, Table

OBSERVED = {"surface": "m", "thickness": "m", "speed": "m/yr", "errbed": "m"}
BESIDE = {**OBSERVED, CORRECTION: "m/yr", THINNING: "m/yr", OFFSET: "K"}
"""The fields that are no parameters, with their units."""
NAMES = (*VARYING, *EARTH, FORCING, *BESIDE)
"""Of all that may be given as a field."""
SOURCES = ("file", "data", "x", "polynomial", "function")
_OF_ALL, _OF_A_TABLE = {"unit", "depth"}, {"divide", "smoothing", "rounding"}
_OPTIONS = {
    "a polynomial": {"polynomial", "scale", *_OF_ALL},
    "a function": {"function", *_OF_ALL},
    "a table in the case": {"x", "values", "x_unit", *_OF_ALL, *_OF_A_TABLE},
    "a table in a file": set(FieldSpec.model_fields) - {"scale", "values"},
    "a map": set(FieldSpec.model_fields) - {"scale", "values", "reverse", *_OF_A_TABLE},
}
"""Those that act on each kind of field."""
_AT_THE_DIVIDE = 1e-3  # m
_STAIRS_SMOOTHED = 3  # smoothing over this many steps of the rounding leaves nothing of them


def as_spec(given: Any, folder: Path) -> Any:
    """The mapping that a file name, a function or a pair of arrays stands for. Numbers stay."""
    if isinstance(given, os.PathLike):
        given = {"file": os.fspath(given)}
    elif hasattr(given, "dims"):
        given = {"data": given}
    elif callable(given) or functions.is_reference(given):
        given = {"function": given}
    elif isinstance(given, str) and (
        not units.is_quantity(given) or os.path.isfile(folder / given)
    ):
        given = {"file": given}
    elif isinstance(given, tuple) and len(given) == 2:
        given = {"x": given[0], "values": given[1]}
    if not isinstance(given, Mapping):
        return given
    spec = {key.lower(): v.tolist() if isinstance(v, np.ndarray) else v for key, v in given.items()}
    files = [key for key in ("file", "function") if key in spec and not _is_built_in(spec, key)]
    return spec | {key: located(spec[key], folder) for key in files}


def _is_built_in(spec: Mapping[str, Any], key: str) -> bool:
    return key == "function" and isinstance(spec[key], str) and spec[key] in maps.BUILT_IN


def located(given: Any, folder: Path) -> Any:
    """A file name made absolute, so that it means the same from any folder."""
    if not isinstance(given, str | os.PathLike):
        return given
    name = os.path.expanduser(given)
    return os.path.abspath(
        folder / (name if os.path.exists(folder / name) else name.replace("\\", "/"))
    )


def idle_options(keys: Mapping[str, Any], maps: Collection[str]) -> Iterator[str]:
    """Yield a note on each option of a field that does nothing. Some fields were read as `maps`."""
    kinds = {"polynomial": "a polynomial", "function": "a function", "x": "a table in the case"}
    for name in (name for name in NAMES if isinstance(keys.get(name), dict)):
        given = {option for option, value in keys[name].items() if value is not None}
        of_a_file = "a map" if name in maps else "a table in a file"
        kind = next((kinds[source] for source in kinds if source in given), of_a_file)
        for option in sorted(given - _OPTIONS[kind]):
            cure = f"; to multiply the field, set {name}_scale" * (option == "scale")
            yield f"{name}.{option} has no effect on {kind}{cure * (name in VARYING)}"


def source_of(spec: Mapping[str, Any]) -> tuple[object, ...]:
    """The same for fields that are columns of one table."""
    return spec.get("file"), id(spec.get("data")), spec.get("sheet"), spec.get("row")


def flowline_for(wanted: Wanted, specs: Mapping[str, Mapping[str, Any]]) -> Flowline | None:
    """The first to give places: the bed, the case's `line`, or a field before the one `wanted`.

    `specs` are those of the case's fields that have files, in order. Columns of the table that
    gives the flowline are on it already.
    """
    own = source_of(specs.get(wanted.quantity, {}))
    for name in dict.fromkeys(["bed", "line", *specs]):
        if name == wanted.quantity or (name in specs and source_of(specs[name]) == own):
            return None
        if name == "line" and wanted.line:
            return files.line_of(wanted)
        if name in specs:
            spec = checked(FieldSpec, specs[name], f"{name}.")
            its = replace(
                wanted, quantity=name, unit=OBSERVED.get(name, "m"), flowline=lambda: None
            )
            if found := flowline_of(spec, its):
                return replace(found, x=from_the_divide(found.x, spec, its))
    return None


def from_the_divide(x: Array, spec: FieldSpec, wanted: Wanted) -> Array:
    """Return a table's own `x` from the divide, rising towards the table's farther end."""
    x = x - _metres(spec, "divide", wanted)
    return x if np.nanmax(x) >= -np.nanmin(x) else -x


def samples(spec: FieldSpec, wanted: Wanted) -> tuple[Array, Array, Reading | None] | None:
    """The rows of a table, from its file or from the case itself."""
    name = wanted.quantity
    if sum(getattr(spec, key) is not None for key in SOURCES) != 1:
        raise InputError(f"{name} needs exactly one of: file, x with values, polynomial, function")
    if spec.file is not None or spec.data is not None:
        return read_table(spec, wanted)
    if spec.x is None:
        return None
    x, values = np.array(spec.x), np.array(spec.values or [])
    if len(x) != len(values) or len(x) < 2 or abs(np.sign(np.diff(x)).sum()) != len(x) - 1:
        raise InputError(
            f"{name}.x must be in order, with two or more entries and a value for each"
        )
    order = np.argsort(x)
    x_factor = units.conversion(spec.x_unit or "m", "m", wanted.year)
    x, values, joined = cleaning.merged(x[order], values[order], lambda k: f"entry {order[k] + 1}")
    notes = [f"{pair} all but coincide, so their mean is used" for pair in joined[:1]]
    values = values * _factor(spec, wanted)
    reading = Reading("the case", name, spec.unit or wanted.unit, "x", notes=notes)
    reading.rounding = rounding.step_of(x, values)
    return x * x_factor, values, reading if notes or reading.rounding else None


def profile(
    spec: FieldSpec,
    wanted: Wanted,
    rows: tuple[Array, Array] | None,
    smoothing: float,
    step: float = 0.0,
) -> tuple[Profile, list[str]]:
    """With notes on what it assumes.

    `rows` are the table's `samples`, rounded to `step`; `smoothing` holds unless the spec has one.
    """
    if rows is None:
        return _formula(spec, wanted), []
    name, (x, values), notes = wanted.quantity, rows, []
    smoothing = smoothing if spec.smoothing is None else _metres(spec, "smoothing", wanted)
    if smoothing < 0:
        raise InputError(f"the smoothing length cannot be negative, as {smoothing:g} m is")
    _check_divide(name, x, _metres(spec, "divide", wanted))
    order = np.argsort(x := from_the_divide(x, spec, wanted))
    x, values = x[order], values[order]
    if spec.rounding is not None:
        step = units.quantity(f"{name}.rounding", spec.rounding, wanted.unit, wanted.year)
    stairs = np.diff(x[np.diff(values, prepend=np.nan) != 0])
    is_felt = step > 0 and name not in OBSERVED and len(stairs) > 3
    if is_felt and smoothing < _STAIRS_SMOOTHED * np.median(stairs):
        values = rounding.unrounded(x, values, step)
        notes.append(
            f"its values are rounded to {step:.3g} {wanted.unit}, so the smoothest curve within "
            f"that is used; to keep every step, set {name}.rounding=0"
        )
    table = Table(x, values, smoothing)
    if x[0] <= _AT_THE_DIVIDE:
        return table, notes
    if name != "melt":
        begins = f"it begins {x[0] / 1e3:.1f} km from the divide, and is extended to it in a line"
        return table, [*notes, begins] if x[0] > x[1] - x[0] else notes
    notes.append(
        f"it covers {x[0] / 1e3:.1f} to {x[-1] / 1e3:.1f} km; ice that comes to float inland of "
        f"that melts at {values[0]:.3g} m/yr, and beyond it at {values[-1]:.3g} m/yr"
    )
    return Levelled(table), notes


def as_map(spec: FieldSpec, wanted: Wanted) -> maps.Map | None:
    """None unless the field is a function that takes y."""
    if spec.function is None:
        return None
    function = functions.resolve(f"{wanted.quantity} function", spec.function, maps.BUILT_IN)
    return maps.Map(function, _factor(spec, wanted)) if maps.takes_y(function) else None


def _metres(spec: FieldSpec, key: str, wanted: Wanted) -> float:
    return units.quantity(f"{wanted.quantity}.{key}", getattr(spec, key) or 0, "m", wanted.year)


def _formula(spec: FieldSpec, wanted: Wanted) -> Profile:
    name = wanted.quantity
    if spec.polynomial is not None:
        if _metres(spec, "scale", wanted) <= 0:
            raise InputError(f"{name}.scale must be a positive length")
        return Polynomial(
            [c * _factor(spec, wanted) for c in spec.polynomial], _metres(spec, "scale", wanted)
        )
    function = functions.resolve(f"{name} function", spec.function or "", {})
    try:
        return Formula(function, _factor(spec, wanted))
    except Exception as error:
        raise InputError(f"the function for {name} fails: {functions.describe(error)}") from error


def _factor(spec: FieldSpec, wanted: Wanted) -> float:
    sign = -1 if spec.depth and wanted.quantity == "bed" else 1
    return sign * wanted.factor(spec.unit or wanted.unit)


def _check_divide(name: str, x: Array, divide: float) -> None:
    if not (name in PARTIAL or x[0] - _AT_THE_DIVIDE <= divide <= x[-1] + _AT_THE_DIVIDE):
        raise InputError(
            f"the table for {name} runs from {x[0]:g} to {x[-1]:g} m, which leaves out the divide "
            f"at {divide:g} m; say where that is, as in {name}.divide={x[0]:.10g}"
        )

"""From a case's description of a bed, a width or the like, to a profile."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from icefold.inputs import functions
from icefold.inputs.data import cleaning
from icefold.inputs.data.sheet import Wanted
from icefold.inputs.data.tables import Reading, read_table
from icefold.inputs.settings import FieldSpec
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array, Formula, Polynomial, Profile, Table

OBSERVED = {"surface": "m", "thickness": "m", "speed": "m/yr"}
SOURCES = ("file", "data", "x", "polynomial", "function")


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
    return spec | {key: located(spec[key], folder) for key in ("file", "function") if key in spec}


def located(given: Any, folder: Path) -> Any:
    """A file name made absolute, so that it means the same from any folder."""
    if not isinstance(given, str | os.PathLike):
        return given
    name = os.path.expanduser(given)
    return os.path.abspath(
        folder / (name if os.path.exists(folder / name) else name.replace("\\", "/"))
    )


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
    reading = Reading("the case", name, spec.unit or wanted.unit, "x", notes=notes)
    return x * x_factor, values * _factor(spec, wanted), reading if notes else None


def profile(
    spec: FieldSpec, wanted: Wanted, rows: tuple[Array, Array] | None, smoothing: float
) -> Profile:
    """`rows` are the table's `samples`; `smoothing` holds unless the spec has its own."""
    name = wanted.quantity

    def metres(key: str) -> float:
        return units.quantity(f"{name}.{key}", getattr(spec, key), "m", wanted.year)

    if rows is not None:
        smoothing = smoothing if spec.smoothing is None else metres("smoothing")
        if smoothing < 0:
            raise InputError(f"the smoothing length cannot be negative, as {smoothing:g} m is")
        divide = None if spec.divide is None else metres("divide")
        return Table(*_from_divide(name, *rows, divide), smoothing)
    if spec.polynomial is not None:
        if metres("scale") <= 0:
            raise InputError(f"{name}.scale must be a positive length")
        return Polynomial([c * _factor(spec, wanted) for c in spec.polynomial], metres("scale"))
    function = functions.resolve(f"{name} function", spec.function or "", {})
    try:
        return Formula(function, _factor(spec, wanted))
    except Exception as error:
        raise InputError(f"the function for {name} fails: {functions.describe(error)}") from error


def _factor(spec: FieldSpec, wanted: Wanted) -> float:
    sign = -1 if spec.depth and wanted.quantity == "bed" else 1
    return sign * wanted.factor(spec.unit or wanted.unit)


def _from_divide(name: str, x: Array, values: Array, divide: float | None) -> tuple[Array, Array]:
    """x measured from the divide. The ice flows towards the table's farther end."""
    is_partial = name in OBSERVED
    if not (is_partial or x[0] - 1e-6 <= (divide or 0.0) <= x[-1] + 1e-6):
        raise InputError(
            f"the table for {name} runs from {x[0]:g} to {x[-1]:g} m, which leaves out the divide "
            f"at {divide or 0:g} m; say where that is, as in {name}.divide={x[0]:.10g}"
        )
    x = x - (divide or 0.0)
    return (x, values) if x[-1] >= -x[0] else (-x[::-1], values[::-1])

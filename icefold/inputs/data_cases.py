"""A data file as a case: its bed, and whatever else it holds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from icefold.inputs import fields
from icefold.inputs.data import files
from icefold.inputs.data.sheet import Wanted
from icefold.inputs.keys import updated
from icefold.inputs.settings import FieldSpec, checked
from marine_ice.errors import InputError

SUFFIXES = (".csv", ".tsv", ".nc", ".nc4", ".cdf", ".mat", ".xlsx", ".xlsm", ".h5")
_USUAL = {"rho_i": 917.0, "rho_w": 1028.0, "A": 3e-25, "g": 9.81, "smoothing": "4 km"}
_OF_THE_FILE = (
    "file",
    "data",
    "sheet",
    "row",
    "x_column",
    "x_unit",
    "decimal",
    "encoding",
    "divide",
    "reverse",
)
"""Options that hold for all its fields, if they are given for the bed."""


def keys_for(source: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the case that a file or an xarray object stands for, with `changes`."""
    given = updated(_USUAL | {"bed": fields.as_spec(source, Path())}, changes, Path())
    if not isinstance(given.get("bed"), dict):
        raise InputError("the case needs a bed: a table, a polynomial or a function")
    shared = {key: value for key, value in given["bed"].items() if key in _OF_THE_FILE}
    keys: dict[str, Any] = _USUAL | {"bed": shared}
    spec, crs = checked(FieldSpec, given["bed"], "bed."), given.get("crs")
    try:
        held = files.quantities(
            spec,
            Wanted("bed", "m", 1.0, 1.0, "x", crs and str(crs), given.get("line")),
            {"width": "m", "a": "m/yr", **fields.OBSERVED},
        )
    except InputError:
        held = []  # reading the bed will say what is wrong
    named = [key.partition(".")[0] for key in changes if "." in key]
    wanted = [name for name in ("width", "a", *fields.OBSERVED) if name in held or name in named]
    return updated(keys | dict.fromkeys(wanted, shared), changes, Path())

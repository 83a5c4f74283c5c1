"""A case as files that can be moved: TOML, with its tables and its laws beside it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from icefold.case import functions
from icefold.case.case import Case
from icefold.case.case_files import FORMAT_VERSION
from icefold.case.keys import DOMAIN_OPTIONS
from icefold.readers.layers import FittedMesh, MeshField
from icefold.readers.meshes import ugrid
from icefold.readers.table import Reading
from marine_ice.errors import InputError
from marine_ice.glacier import FORCING

MESH_FILE = "case-mesh.nc"
_KEPT_OPTIONS = ("divide", "smoothing", "rounding", "mean", "std")


def as_files(case: Case) -> dict[str, bytes]:
    """The content of each file by its name. Tables are as they were read, in the keys' units."""
    files: dict[str, str] = {}

    def portable(key: str, given: Any) -> Any:
        if key in case.layers:
            return MESH_FILE if key == "domain" else {"file": MESH_FILE}
        if key in case.tables:
            name, (x, values) = f"case-{key}.csv".replace("-A.", "-rate-factor."), case.tables[key]
            unit, along = (
                case.unit_of_field(key.rpartition(".")[2]),
                "time (yr)" if "." in key else "x (m)",
            )
            along = "depth (m)" if key == FORCING else along
            reading = case.readings.get(key, Reading(""))
            unit, values = ("%", 100 * values) if reading.anomaly == "relative" else (unit, values)
            rows = "".join(
                f"{a!r},{b!r}\n" for a, b in zip(x.tolist(), values.tolist(), strict=True)
            )
            files[name] = f"{along},value ({unit or 1})\n{rows}"
            kept = {option: given[option] for option in _KEPT_OPTIONS if option in given}
            if "." in key:
                kept["clock"] = "calendar" if reading.in_calendar else "elapsed"
                kept["anomaly"] = bool(reading.anomaly)
            kept.setdefault("rounding", reading.rounding)
            return {"file": name, "column": 2, "missing": "none", **kept}
        if isinstance(given, dict):
            return {k: portable(f"{key}.{k}", v) for k, v in given.items()}
        if callable(given):
            raise InputError(
                f"{key} is a Python object, which no case file can hold; use FILE.py:NAME"
            )
        if functions.is_reference(given):
            name = f"case-{key}.py"
            files[name] = functions.source_of(given)
            return f"{name}:{given.rpartition(':')[2]}"
        return given

    keys = {
        key.rstrip("_"): portable(key, v)
        for key, v in case.keys.items()
        if key not in ("line", "line_offset", "crs", *DOMAIN_OPTIONS)
    }
    lines = [f"{key} = {_toml(value)}" for key, value in keys.items() if value != {}]
    files["case.toml"] = "\n".join([f"format_version = {FORMAT_VERSION}", *lines, ""])
    content = {name: text.encode() for name, text in files.items()}
    if isinstance(mesh := case.layers.get("domain"), FittedMesh):
        on_it = {k: one for k, one in case.layers.items() if isinstance(one, MeshField)}
        with_units = {key: (field, case.unit_of_field(key)) for key, field in on_it.items()}
        content[MESH_FILE] = ugrid.encoded(mesh, with_units, case.values["year"])
    return content


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return json.dumps(str(plain) if isinstance(plain, Path) else plain, ensure_ascii=False).replace(
        "\x7f", "\\u007f"
    )

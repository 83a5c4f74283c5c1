"""Applying changes to the keys of a case."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from icefold.case import forcing, functions
from icefold.case.data import fields
from icefold.case.data.domain import as_point, is_rectangle
from icefold.case.settings import Settings
from marine_ice.errors import InputError
from marine_ice.parameters import PARAMETERS

_ALIASES = {"from": "from_", "parameter": "param", "theta_b": "buttressing"}
Several = Any
"""A number or text with a unit, or any collection of those."""
FUNCTION_KEYS = ("sliding", "accumulation", "melting", "upwind")
DOMAIN_OPTIONS = ("domain.name", "domain.x_unit")


def several(given: Several) -> list[Any]:
    """One value or many, as a list. Text is one value, and so is an array without dimensions."""
    if getattr(given, "ndim", None) == 0 or isinstance(given, str) or not np.iterable(given):
        given = [given]
    return [item.item() if getattr(item, "ndim", None) == 0 else item for item in given]


def canonical(key: str) -> str:
    """Letter case matters only for the parameters, where a and A differ."""
    key = key.strip()
    plain = key.lower().replace("-", "_")
    plain = _ALIASES.get(plain, plain)
    is_word = plain in (
        *Settings.model_fields,
        "bed",
        "forcing",
        "buttressing",
        "width",
        "sea_level",
        "dhdt",
    )
    return plain if is_word and key not in PARAMETERS else key


def updated(keys: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """`keys` with `changes`, whose file names count from `folder`. None removes a key."""
    named = [
        (canonical(head), part, v)
        for k, v in _with_domain_spelt_out(changes).items()
        for head, _, part in [k.partition(".")]
    ]
    whole = {head: value for head, part, value in named if not part}
    if isinstance(whole.get("param"), str):
        whole["param"] = canonical(whole["param"])
    result = {**keys, "forcing": dict(keys.get("forcing", {}))}
    if whole.get("param", keys.get("param", "A")) != keys.get("param", "A"):
        result |= {"from_": None, "to": None}  # the old range was for another parameter
    if "domain" in whole:  # the old options were for another file
        result |= dict.fromkeys(DOMAIN_OPTIONS)
    if whole.get("domain"):  # that was for the flowline's mesh
        result["grading"] = None
    if whole.get("forcing", {}) is None:
        result["forcing"] = {}
    forced = whole.pop("forcing", None) or {}
    if not isinstance(forced, Mapping):
        raise InputError("forcing is set for one parameter at a time, as in forcing.A")
    for key, value in whole.items():
        result["forcing"].pop(key, None)  # a value given later replaces a schedule
        if key in fields.NAMES and isinstance(value, str) and value.lower() == "none":
            value = None
        elif key in fields.NAMES:
            value = fields.as_spec(value, folder)
            if _only_adds_options(value, result.get(key)):
                value = result[key] | value
        elif (
            key in ("line", "basins")
            or (key == "domain" and not (is_rectangle(value) or as_point(value)))
            or (key in FUNCTION_KEYS and functions.is_reference(value))
        ):
            value = fields.located(value, folder)
        result[key] = value
    named.sort(key=lambda change: "." in change[1])  # a table before its options
    for head, part, value in [*(("forcing", *item) for item in forced.items()), *named]:
        if head == "forcing" and "." in part:
            name, _, option = part.partition(".")
            table = result["forcing"].get(canonical(name), {})
            if not isinstance(table, Mapping):
                raise InputError(f"forcing.{part} is an option of a table, and {table!r} is none")
            result["forcing"][canonical(name)] = forcing.as_spec({**table, option: value}, folder)
        elif head == "forcing" and part:
            result["forcing"][canonical(part)] = forcing.as_spec(value, folder)
        elif part and head in fields.NAMES:
            spec = result[head] if isinstance(result.get(head), dict) else {}
            spec = {} if part in fields.SOURCES and part not in spec else spec
            result[head] = spec | fields.as_spec({part: value}, folder)
        elif part:
            result[f"{head}.{part}"] = value
    result["forcing"] = {name: v for name, v in result["forcing"].items() if v is not None}
    return {key: value for key, value in result.items() if value is not None}


def _with_domain_spelt_out(changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """A domain may be given as a table, of its `file` and its options."""
    if not isinstance(table := changes.get("domain"), Mapping):
        return changes
    spelt = {"domain" if part == "file" else f"domain.{part}": v for part, v in table.items()}
    return spelt | {key: value for key, value in changes.items() if key != "domain"}


def _only_adds_options(new: Any, old: Any) -> bool:
    both = isinstance(new, dict) and isinstance(old, dict)
    return both and not any(source in new for source in fields.SOURCES)

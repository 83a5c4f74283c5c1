"""Trying a glacier's profiles and laws, so that a mistake is named before any solver meets it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping

import numpy as np

from fd_reference.dual import Dual
from icefold.case.functions import describe
from icefold.case.settings import Settings
from icefold.readers.table import Reading
from marine_ice.errors import InputError, unknown
from marine_ice.glacier import (
    CALVING_KEYS,
    EARTH,
    LOCAL_NAMES,
    MELTING_NAMES,
    SLIDING_NAMES,
    Glacier,
    arguments,
)
from marine_ice.laws import SLIDING, Law
from marine_ice.parameters import PARAMETERS, unit_of
from marine_ice.profiles import ROUNDING, Array, Profile, Table

OCEAN_KEYS = ("warming", "thermal_forcing", "melt_gamma")
SHELF_KEYS = (
    *CALVING_KEYS.values(),
    *OCEAN_KEYS,
    *("melt", "melt_onset", "melt_depth", "melt_scale", "melted_through", "melt_taper"),
)
_NEWER_KEYS = (
    *("all", "balance", "calving", "crs", "line", "melting", "settled_below", "shelf"),
    *("large_retreat", "start_year", "line_offset", "domain", "resolution", "grounding_zone"),
    *("regularisation", "relaxation", "prior_length", "subgrid"),
    *("melt_follows", "fit_forcing", "basins"),
)
"""Users' laws could have parameters of these names before the keys existed, and still can."""
_LONGEST, _DEEPEST, _RELIEF = 5e6, 5e3, 12e3  # m
_WARMEST_SEA, _ABSOLUTE, _FREEZING_POINT = 10.0, 200.0, -1.9  # K, K and °C
_DIFFERENCES = {
    "thermal_forcing": "the sea's warmth above its freezing point",
    "warming": "the change from today's sea",
}


def own_parameters(sliding: Law, accumulation: Law, melting: Law) -> dict[str, float]:
    """The arguments that the laws bring along, with a number as their default."""
    own = {}
    for law, more in ((sliding, SLIDING_NAMES), (accumulation, ()), (melting, MELTING_NAMES)):
        local = (*LOCAL_NAMES, *more)
        for name, argument in arguments(law).items():
            has_default = argument.default is not inspect.Parameter.empty
            if name in local or (name in PARAMETERS and not has_default):
                continue
            if not isinstance(argument.default, int | float):
                raise InputError(
                    f"{unknown('argument of a law:', name, [*local, *PARAMETERS])} "
                    "(a number as its default makes it a new parameter)"
                )
            if (
                name in (*Settings.model_fields, "bed", "forcing", "x_g")
                and name not in _NEWER_KEYS
            ):
                raise InputError(f"a law cannot have a parameter {name!r}: that key is taken")
            own[name] = float(argument.default)
    return own


def usable_length(profiles: Mapping[str, Profile], given: float | None) -> float:
    """To the end of the shortest table; for formulas, as far as the sea is less than 5 km deep."""
    if given is not None and given <= 0:
        raise InputError(f"length must be positive, not {given:g} m")
    length = min(given or np.inf, *(profile.end for profile in profiles.values()))
    if np.isfinite(length):
        return float(length)
    x = np.linspace(0, _LONGEST, 5001)
    too_deep = _sample("bed", profiles["bed"], x) < -_DEEPEST
    return float(x[max(1, int(too_deep.argmax()))] if too_deep.any() else _LONGEST)


def check_glacier(glacier: Glacier, *, has_width: bool) -> None:
    """Raise `InputError` if no marine ice sheet can be computed on `glacier`."""
    x = np.linspace(0, glacier.length, 5001)
    for name, profile in glacier.profiles.items():
        values = _sample(name, profile, x)
        zero = ROUNDING * np.abs(values).max() if isinstance(profile, Table) else 0.0
        bad = ~np.isfinite(values) | ((values <= zero) & (name in ("width", "A", "C")))
        if name == "bed" and np.isfinite(profile.end):
            bad |= np.abs(values) > _RELIEF
        if bad.any():
            raise InputError(
                f"{name} cannot be {values[bad][0]:g}, as it is at x = {x[bad][0] / 1e3:g} km; "
                "mend it, or set length to end the flowline before that"
            )
    if not (glacier.flotation_thickness(glacier.site(x)) > 0).any():
        raise InputError(
            "the bed never goes below sea level, so there is no grounding line "
            "(elevation is positive up; for depths set bed.depth=true)"
        )
    check_earth(glacier)
    if glacier.lateral_drag and not has_width:
        raise InputError("lateral_drag needs a width")
    try_laws(glacier, np.outer([0.25, 0.5], [glacier.length, 0]))


def check_earth(glacier: Glacier) -> None:
    """Refuse a plate, or a map of the mantle, under a bed that is fixed."""
    given = ["rigidity"] * bool(glacier.values["rigidity"]) + [*set(EARTH) & {*glacier.varying}]
    if given and not glacier.moving_bed:
        raise InputError(f"{min(given)} needs moving_bed=true")


def check_shelf(glacier: Glacier, settings: Settings, *, may_warm: bool) -> None:
    """Refuse a key of the shelf that would do nothing, and a front that no shelf can reach."""
    values = glacier.values
    given = [k for k in SHELF_KEYS if k in glacier.profiles or values[k] != PARAMETERS[k].default]
    given += ["thermal_forcing"] * bool(glacier.ocean)
    if glacier.melts_nonlocally:
        raise InputError("a non-local melt law needs a domain; on a flowline, use ismip6-local")
    in_waiting = OCEAN_KEYS if may_warm and settings.shelf else ()
    unused = [key for key in given if not (glacier.uses(key) or key in in_waiting)]
    if not settings.shelf:
        unused += [
            k
            for k in ("calving", "melting")
            if getattr(settings, k) != Settings.model_fields[k].default
        ]
        unused += ["lateral_drag=shelf"] * (settings.lateral_drag == "shelf")
        if unused:
            raise InputError(f"{unused[0]} needs a shelf; set shelf=true")
    elif idle := [key for key in unused if key not in CALVING_KEYS.values()]:
        raise InputError(f"{idle[0]} has no part in this law of melt; choose another with melting")
    elif unused and CALVING_KEYS[settings.calving] not in given:
        law = next(law for law, key in CALVING_KEYS.items() if key == unused[0])
        raise InputError(f"{unused[0]} needs calving={law}")
    elif settings.calving == "position":
        x = np.linspace(0, min(values["front"], glacier.length), 5001)
        if x[-1] <= 0 or not (glacier.flotation_thickness(glacier.site(x)) > 0).any():
            raise InputError(
                f"front, at {values['front']:g} m, lies inland of every possible grounding line"
            )
        if values["front"] * (1 - ROUNDING) > min(p.end for p in glacier.profiles.values()):
            raise InputError(f"front, at {values['front']:g} m, lies beyond the end of the tables")


def check_ocean(values: Mapping[str, float]) -> None:
    """Refuse an absolute temperature where a difference is meant."""
    for name, meaning in _DIFFERENCES.items():
        if values[name] > _ABSOLUTE:
            raise InputError(
                f"{name} = {values[name]:g} K looks like an absolute temperature, but it is "
                f"{meaning}, a few K at most"
            )


def ocean_notes(values: Mapping[str, float]) -> list[str]:
    """A warning of a thermal forcing that no polar sea has."""
    if 0 <= (forcing := values["thermal_forcing"]) <= _WARMEST_SEA:
        return []
    return [
        f"thermal_forcing = {forcing:g} K is {'below 0' if forcing < 0 else 'very high'}. It is "
        f"{_DIFFERENCES['thermal_forcing']}, not a temperature: a sea at {forcing:g} °C has about "
        f"{forcing - _FREEZING_POINT:.2g} K"
    ]


def check_bare_units(glacier: Glacier, readings: Mapping[str, Reading]) -> None:
    """A column without a unit is taken to be in its key's. Refuse that where it cannot be."""
    site = glacier.site(np.linspace(0, glacier.length, 2001))
    doubts = {
        "a": np.abs(site.a).max() > 20,
        "width": np.max(site.width) < 500 and glacier.lateral_drag,
    }
    if glacier.sliding in SLIDING.values():  # the drag in Pa at 100 m/yr
        doubts["C"] = not 1e3 < np.median(site.C) * (100 / site.year) ** site.m < 1e7
    if site.n == 3:  # the strain in a year under 100 kPa
        doubts["A"] = not 1e-9 < np.median(site.A) * 1e15 * site.year < 1e3
    for name, reading in readings.items():
        if reading.unit is None and doubts.get(name):
            values = glacier.profiles[name](site.x)
            unit = unit_of(name, glacier.values)
            raise InputError(
                f"{reading.file} gives {name} no unit, so {unit}{' (SI)' * (name in 'AC')} was "
                f"assumed, but {values[np.abs(values).argmax()]:.4g} is implausible in that; "
                f"give the unit in the file, or with {name}.unit="
            )


def _sample(name: str, profile: Profile, x: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(profile(x), dtype=float)
    except Exception as error:
        raise InputError(f"the function for {name} fails: {describe(error)}") from error


def try_laws(glacier: Glacier, two_points: Array) -> None:
    """Dual numbers accept just the operations that both methods can differentiate."""
    site = glacier.site_in_plan(two_points, {})
    values = {name: Dual.unknowns(np.zeros(2) + value, 0) for name, value in vars(site).items()}
    h, u, b = (Dual.unknowns(np.array([1.0, 2.0]) * size, 0) for size in (1500.0, 100.0, 300.0))
    traced = type(site)(**values)
    trials: dict[str, Callable[[], Dual]] = {
        "sliding": lambda: glacier.drag(traced, h, u, b),
        "accumulation": lambda: glacier.mass_balance(traced, h, b),
        "melting": lambda: glacier.melt(traced, h / 3),
    }
    for name, trial in trials.items():
        try:
            with np.errstate(all="ignore"):
                result = trial().value
        except Exception as error:
            raise InputError(
                f"the {name} law fails ({describe(error)}); write it with arithmetic and NumPy "
                "functions, with np.where or np.minimum in place of if and min"
            ) from error
        if not np.isfinite(result).all() or (name == "sliding" and (result <= 0).any()):
            raise InputError(f"the {name} law gives {result[0]:g} for ordinary ice")

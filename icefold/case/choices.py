"""The members of an assessment: a case with other values for what its user did not fix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from icefold.case import ocean, uncertainties
from icefold.case.case import Case
from icefold.case.data import fields
from icefold.case.uncertainties import ERRBED
from icefold.readers.layers import Grid
from icefold.readers.options import FieldSpec, checked
from marine_ice import laws
from marine_ice.glacier import FORCING, THINNING, arguments
from marine_ice.profiles import Array

Choices = dict[str, tuple[str, Callable[[float], Any]]]

CHOICES: Choices = {
    "smoothing": ("the smoothing, from 2 to 8 km", lambda rank: 2e3 * 4**rank),
    "sliding": (
        "the sliding law, which is Weertman's or the regularised Coulomb law",
        lambda rank: "weertman" if rank <= 0.5 else "smooth-coulomb",
    ),
    "m": ("the sliding exponent, from 1 to 1/5", lambda rank: 1 / (1 + 4 * rank)),
    "A": ("the rate factor, from 1e-25 to 9e-25 Pa⁻³ s⁻¹", lambda rank: 1e-25 * 9**rank),
    "line_offset": ("the line's place, by 5 km to either side", lambda rank: 1e4 * (rank - 0.5)),
    "melt_gamma": ("the melt law's γ, from 4,000 to 25,000 m/yr", lambda rank: 4e3 * 6.25**rank),
    "thermal_forcing": (
        "today's thermal forcing, by 1 K either way from what the melt implies",
        lambda rank: 2 * rank - 1,
    ),
}
"""By key: its range in words, and its value at a rank from 0 to 1. The middle is the default."""
_ANTARCTIC_MEAN, _PINE_ISLAND = (9.6e3, 20.9e3), (86e3, 469e3)
"""In m/yr: the 5th and 95th percentiles of γ in ISMIP6's two calibrations of its non-local law."""


def _calibrated_gamma(rank: float) -> float:
    low, high = _ANTARCTIC_MEAN if rank < 0.5 else _PINE_ISLAND
    return low * (high / low) ** (2 * rank - (rank >= 0.5))


_IN_PLAN: Choices = {
    "resolution": (
        "the cells and the grounding zone, from 1.25 to 2 times the case's",
        lambda rank: 1.25 * 1.6**rank,
    ),
    "regularisation": ("the regularisation, by a factor of 10 either way", lambda r: 100**r / 10),
    **{key: CHOICES[key] for key in ("sliding", "m", "melt_gamma", "thermal_forcing")},
    "melting": (
        "the form of the melt law, which is ISMIP6's local or non-local one",
        lambda rank: "ismip6-local" if rank <= 0.5 else "ismip6-nonlocal",
    ),
    "thinning_scale": ("the thinning, by 25 % either way", lambda rank: 0.75 + rank / 2),
    "a_scale": ("the future snowfall, by 10 % either way", lambda rank: 0.9 + rank / 5),
    "bed": ("the bed, within its error", lambda rank: "drawn"),
    "inland_softness": (
        "the first guess of the grounded ice's rate factor, by a factor of 4 either way",
        lambda rank: 16**rank / 4,
    ),
    "tau_a": ("the mantle's relaxation time, by a factor of 10 either way", lambda r: 100**r / 10),
}
"""Likewise in plan view. The first two and the last are multipliers on the case's own.

Only ensembles that were stored in format 3 vary the resolution.
"""
_BOTH_CALIBRATIONS = (
    "the melt law's γ, over ISMIP6's calibrations for all Antarctica (9,600 to 20,900 m/yr) and "
    "for Pine Island (86,000 to 469,000 m/yr)",
    _calibrated_gamma,
)


def ranges_in_plan(request: Mapping[str, Any]) -> Choices:
    """Return the ranges for an assessment whose request has what `open_in_plan` returned."""
    return _IN_PLAN | (
        {"melt_gamma": _BOTH_CALIBRATIONS} if request.get("both_calibrations") else {}
    )


def open_on_a_flowline(case: Case) -> list[str]:
    """Return the `CHOICES` that nobody made for this case, and whose ranges suit it."""
    suits = {
        "smoothing": "bed" in case.tables,
        "A": case.values["n"] == 3,
        "line_offset": case.settings.line is not None,
    }
    return [key for key in _left_open(case) if suits.get(key, True)]


def open_in_plan(case: Case) -> dict[str, Any]:
    """Return the `choices` in plan view likewise, and whether γ spans `both_calibrations`.

    It cannot with a given thermal forcing, which would then melt ten times what the shelf loses.
    """
    has_own_law, fits_forcing = ocean.takes_forcing(case), ocean.fits_each_shelf(case)
    is_plain = not (has_own_law or ocean.has_warm_law(case))
    has_gamma = case.glacier.warms or "melt_gamma" in arguments(case.glacier.melting)
    suits = {
        "resolution": False,
        "regularisation": True,
        "inland_softness": "A" in _left_open(case),
        "melt_gamma": has_gamma and "melt_gamma" not in case.keys,
        "thermal_forcing": is_plain and FORCING not in case.keys,
        "melting": "melting" in ocean.usual_keys(case),
        "thinning_scale": THINNING in case.keys and "thinning_scale" not in case.keys,
        "a_scale": "a_scale" not in case.keys,
        "bed": isinstance(case.layers.get("bed"), Grid),
        "tau_a": case.glacier.moving_bed and "tau_a_scale" not in case.keys,
    }
    return {
        "choices": [key for key in _IN_PLAN if suits.get(key, key in _left_open(case))],
        "both_calibrations": fits_forcing or suits["thermal_forcing"],
    }


def _left_open(case: Case) -> list[str]:
    left = [key for key in CHOICES if key in case.assumed or key not in case.keys]
    return [key for key in left if key != "m" or case.glacier.sliding in laws.SLIDING.values()]


def after_the_fit(fitted: Case, chosen: Mapping[str, Any]) -> Case:
    """The thermal forcing follows from the fit, and has no say in it."""
    if "thermal_forcing" not in chosen or not fitted.glacier.calving:
        return fitted
    forcing = fitted.values["thermal_forcing"] + chosen["thermal_forcing"]
    return fitted.set(thermal_forcing=max(forcing, 0.0))


def drawn_in(case: Case, stated: Mapping[str, str]) -> dict[str, str]:
    """The `stated` errors as a member has them: none of a formula, and no length for a number."""
    return {
        name: text if name in case.tables else text.partition(" over ")[0]
        for name, text in stated.items()
        if name in case.tables or name not in case.glacier.profiles
    }


def ranks(keys: Sequence[str], count: int, seed: int) -> list[dict[str, float]]:
    """A Latin hypercube, so that a few members cover each range evenly."""
    from scipy.stats import qmc

    drawn = qmc.LatinHypercube(max(len(keys), 1), seed=seed).random(count)
    return [dict(zip(keys, row.tolist(), strict=False)) for row in drawn]


def member(
    case: Case, chosen: Mapping[str, Any], drawn: Mapping[str, str], seed: Sequence[int]
) -> Case:
    """With the `chosen` values, and with one draw of the errors that are `drawn_in` its data."""
    random = np.random.default_rng(seed)
    case = case.set(**{key: value for key, value in chosen.items() if key != "thermal_forcing"})
    stated = {name: text.replace(ERRBED, "1 m") for name, text in drawn.items()}
    errors = uncertainties.parse(case.set(param="buttressing"), stated)
    for error in (error for error in errors if error.name not in case.tables):
        value, shift = case.values[error.name], error.size * random.standard_normal()
        case = case.set(**{error.name: value + shift * (value if error.is_relative else 1)})
    tables = dict(case.tables)
    for error in (error for error in errors if error.name in tables):
        x, values = tables[error.name]
        centres = error.centres(x[0], x[-1])
        change = error.profile(centres, random.standard_normal(len(centres)))(x)
        change = change * (values if error.is_relative else 1)
        along = _from_the_divide(case, error.name)
        if ERRBED in drawn[error.name]:
            errbed = case.observed["errbed"]
            change *= np.abs(errbed(np.clip(along, 0, errbed.end)))
        tables[error.name] = x, values + change
        if error.name == "bed" and "thickness" in tables:  # the surface is the better known
            (at, thickness), order = tables["thickness"], np.argsort(along)
            there = _from_the_divide(case, "thickness")
            bed, rise = (np.interp(there, along[order], one[order]) for one in (values, change))
            draft = thickness * case.values["rho_i"] / case.values["rho_w"]
            tables["thickness"] = at, thickness - rise * (draft > case.values["sea_level"] - bed)
    return Case(case.name, case.keys, tables, case.readings)


def _from_the_divide(case: Case, name: str) -> Array:
    spec = checked(FieldSpec, case.keys[name], f"{name}.")
    return fields.from_the_divide(case.tables[name][0], spec, case.wanted(name, "x"))


def member_in_plan(case: Case, chosen: Mapping[str, Any], fit: Mapping[str, Any]) -> Case:
    """Return it with the values that are `chosen` before a fit. `fit` is the case's own summary."""
    later = "thermal_forcing", "a_scale", "bed", "inland_softness"
    changes = {key: value for key, value in chosen.items() if key not in later}
    changes["resolution"] = changes.get("resolution", 1.0) * fit["resolution_m"]
    changes["regularisation"] *= fit["regularisation"]
    if "tau_a" in chosen:
        changes["tau_a_scale"] = changes.pop("tau_a")
    if "resolution" in chosen:
        changes["grounding_zone"] = chosen["resolution"] * fit["grounding_zone_m"]
    return case.set(**changes)

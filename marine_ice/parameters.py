"""The scalar parameters, under the symbols of Mulder, Dijkstra and Wubs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from marine_ice.errors import InputError


@dataclass(frozen=True)
class Parameter:
    """`unit` may hold the exponents {n} and {m}. `default` is the paper's value, if it has one."""

    meaning: str
    unit: str
    default: float
    positive: bool = True


PARAMETERS = {
    "A": Parameter("rate factor of Glen's law", "Pa^-{n} s^-1", 4.6416e-24),
    "n": Parameter("exponent of Glen's law", "", 3.0),
    "C": Parameter("sliding coefficient", "Pa m^-{m} s^{m}", 7.624e6),
    "m": Parameter("sliding exponent", "", 1 / 3),
    "f": Parameter("Coulomb friction coefficient", "", 0.6),
    "buttressing": Parameter("share of the unconfined force where the ice ends", "", 1.0),
    "width": Parameter("full width of the flow band", "m", 1e5),
    "a": Parameter("accumulation", "m/yr", 0.3),
    "a_max": Parameter("ceiling of the accumulation", "m/yr", 0.1),
    "epsilon": Parameter("width of the ceiling", "m/yr", 0.01),
    "theta": Parameter("rise of accumulation with height", "1/yr", 1e-3),
    "E": Parameter("equilibrium height", "m", 0.0, positive=False),
    "tau_a": Parameter("relaxation time of the bed", "yr", 1e4),
    "rigidity": Parameter("flexural rigidity of the lithosphere", "N m", 0.0),
    "far_field": Parameter("length of lithosphere beyond the ice", "m", 3e6),
    "sea_level": Parameter("sea level above the bed's datum", "m", 0.0, positive=False),
    "rho_i": Parameter("density of ice", "kg/m^3", 900.0),
    "rho_w": Parameter("density of sea water", "kg/m^3", 1000.0),
    "rho_a": Parameter("density of the asthenosphere", "kg/m^3", 3300.0),
    "g": Parameter("gravity", "m/s^2", 9.8),
    "year": Parameter("length of a year", "s", 365 * 86400.0),
    "bed_upwinding": Parameter("upwinding of a moving bed in fem, from 0 to 1", "", 1.0, False),
    "inflow": Parameter("flux of ice at x = 0", "m^2/yr", 0.0, positive=False),
    "shelf_length": Parameter("length of a shelf that calves at a fixed length", "m", 1e5),
    "front": Parameter("position of a fixed calving front", "m", 0.0, positive=False),
    "front_thickness": Parameter("thickness at which the shelf calves", "m", 200.0),
    "melted_through": Parameter("thickness at which a shelf that melts through ends", "m", 0.01),
    "melt": Parameter("melt under the shelf", "m/yr", 0.0, positive=False),
    "melt_onset": Parameter("draft at which melt that is linear in depth begins", "m", 0.0, False),
    "melt_depth": Parameter("draft at which that melt equals melt", "m", 1000.0),
    "thermal_forcing": Parameter("warmth of the sea above freezing, at sea level", "K", 0.0, False),
    "warming": Parameter("warming of the ocean", "K", 0.0, positive=False),
    "melt_gamma": Parameter("exchange velocity of quadratic melt", "m/yr", 1e4),
    "melt_taper": Parameter("height of the cavity below which the melt fades", "m", 0.0),
    "thinning_scale": Parameter("share of the observed thinning that acts", "", 1.0, False),
    "melt_scale": Parameter("multiplier on the melt", "", 1.0, positive=False),
    "channel_width": Parameter("width of the trough in the MISMIP+ bed", "m", 48e3),
    "slippery_patch": Parameter(
        "share of the friction that MISMIP3d's patch takes", "", 0.0, False
    ),
    "lateral_drag_scale": Parameter("multiplier on the drag from the sides", "", 1.0),
    "A_scale": Parameter("multiplier on A", "", 1.0),
    "C_scale": Parameter("multiplier on C", "", 1.0),
    "a_scale": Parameter("multiplier on the accumulation", "", 1.0),
    "width_scale": Parameter("multiplier on the width", "", 1.0),
    "tau_a_scale": Parameter("multiplier on the relaxation time of the bed", "", 1.0),
    "rigidity_scale": Parameter("multiplier on the rigidity", "", 1.0),
    "bed_scale": Parameter("multiplier on the bed's elevation", "", 1.0),
}


def describe(name: str) -> Parameter:
    """The entry for `name`; a parameter of a user's law is a plain number."""
    return PARAMETERS.get(name) or Parameter(name, "", 0.0, positive=False)


def unit_of(name: str, values: Mapping[str, float]) -> str:
    """The unit of a parameter, for the exponents in `values`."""
    unit = describe(name).unit
    used = [key for key in ("n", "m") if f"{{{key}}}" in unit]
    return unit.format(**{key: Fraction(values[key]).limit_denominator(1000) for key in used})


def check(values: Mapping[str, float], *, moving_bed: bool) -> None:
    """Raise `InputError` for values that no ice sheet can have."""
    for name, value in values.items():
        if not math.isfinite(value):
            raise InputError(f"{name} must be a finite number, not {value}")
        if describe(name).positive and value <= 0 and (value or describe(name).default):
            raise InputError(f"{name} ({describe(name).meaning}) must be positive, not {value:g}")
    rho_i, rho_w, rho_a = (values[key] for key in ("rho_i", "rho_w", "rho_a"))
    if rho_i >= rho_w:
        raise InputError(
            f"ice must be less dense than water to float, but rho_i = {rho_i:g} "
            f"and rho_w = {rho_w:g}"
        )
    if not 0 <= values["bed_upwinding"] <= 1:
        raise InputError(f"bed_upwinding must lie from 0 to 1, not {values['bed_upwinding']:g}")
    if values["inflow"] < 0:
        raise InputError(f"inflow cannot be negative, as {values['inflow']:g} m^2/yr is")
    if values["melt_onset"] >= values["melt_depth"]:
        raise InputError(f"melt_onset must be less than melt_depth, {values['melt_depth']:g} m")
    if moving_bed and rho_w >= rho_a:
        raise InputError(f"rho_a = {rho_a:g} must exceed rho_w = {rho_w:g} for the bed to settle")

"""Boundary-layer theory: the flux at the grounding line, and the sheet inland of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from marine_ice.glacier import Glacier, Site
from marine_ice.laws import Field
from marine_ice.profiles import Array

_TSAI_Q0 = 0.61
# From the grounding line to the divide, finest in the boundary layer.
_Z = 1 - np.concatenate([[0.0], np.geomspace(1e-5, 0.02, 40), np.linspace(0.04, 1, 49)])


def _layer_pressure(site: Site, h: Field) -> Field:
    """The effective pressure for which Schoof's balance gives the flux of Tsai and others."""
    return (
        site.rho_i
        * site.g
        * h
        * (site.buttressing * (1 - site.rho_i / site.rho_w)) ** 2
        / (8 * _TSAI_Q0)
    )


def grounding_flux(glacier: Glacier, site: Site) -> Field:
    """The flux q in m²/yr that solves q·τ(q/h) = A (ρ_i g)ⁿ⁺¹ (θ_b (1 − r)/4)ⁿ hⁿ⁺³.

    For Weertman's drag τ this is Schoof's (2007) flux, and for Coulomb's that of Tsai and others
    (2015). For other laws it is an estimate.
    """
    h, b = glacier.flotation_thickness(site), glacier.sea_floor(site)
    work, N, flux = _work(site, h), _layer_pressure(site, h), 100 * h
    for _ in range(45):  # halves the error of ln q or better, for any drag up to u²
        before, flux = flux, np.sqrt(flux * work / glacier.drag(site, h, flux / h, b, N))
        if not np.any(np.abs(flux - before) > 1e-12 * flux):
            break
    return flux


def _work(site: Site, h: Field) -> Field:
    weight = site.rho_i * site.g
    stress = weight * h * site.buttressing * (1 - site.rho_i / site.rho_w) / 4
    return site.year * site.A * stress**site.n * weight * h**3


def usual_rate_factor(glacier: Glacier, x_g: Array, values: Mapping[str, Field]) -> Array:
    """The A_scale that lets 0.3 m/yr of snow out: near a steady one, whatever A and n are."""
    flux, factor = 0.3 * x_g, np.ones_like(x_g)
    with np.errstate(all="ignore"):
        for _ in range(6 if glacier.lateral_drag is True else 1):  # the side drag depends on A too
            site = glacier.site(x_g, {**values, "A_scale": factor})
            h, b = glacier.flotation_thickness(site), glacier.sea_floor(site)
            drag = glacier.drag(site, h, flux / h, b, _layer_pressure(site, h))
            power = site.n / (site.n + 1) if glacier.lateral_drag is True else 1.0
            factor = factor * (flux * drag / _work(site, h)) ** power
    return factor


def _entering(glacier: Glacier, x_g: Array, values: Mapping[str, Field]) -> Array:
    if not glacier.has_inflow:
        return np.zeros(1)
    site = glacier.site(0 * x_g, values)
    return site.width * site.inflow


def excess(glacier: Glacier, x_g: Array, values: Mapping[str, Field]) -> Array:
    """`Interior.excess`. With fixed snowfall it needs no ice sheet, and is far quicker."""
    if not glacier.has_fixed_snowfall:
        return interior(glacier, x_g, values).excess - _entering(glacier, x_g, values)
    with np.errstate(all="ignore"):
        front, site = glacier.site(x_g, values), glacier.site(_Z[:, None] * x_g, values)
        gain = site.width * glacier.mass_balance(site, 0.0, 0.0) + np.zeros_like(site.x)
        outflow = front.width * grounding_flux(glacier, front)
        return outflow + np.trapezoid(gain, site.x, axis=0) - _entering(glacier, x_g, values)


def resting_thickness(glacier: Glacier, site: Site, surface: Field) -> Field:
    """The thickness under `surface` once the bed has settled."""
    h = surface + glacier.unloaded_bed(site)
    return np.maximum(h / (1 - site.rho_i / site.rho_a) if glacier.moving_bed else h, 5.0)


@dataclass(frozen=True)
class Interior:
    """Surface elevation and total flux W u h, with a row for each z and a column for each x_g."""

    z: Array
    surface: Array
    flux: Array

    @property
    def excess(self) -> Array:
        """What leaves at the grounding line beyond what accumulates; zero in a steady state."""
        return np.asarray(self.flux[0])


def interior(glacier: Glacier, x_g: Array, values: Mapping[str, Field] | None) -> Interior:
    """Integrate drag = driving stress and (W u h)_x = W a inland from each grounding line."""
    feels_pressure = glacier.feels_water_pressure

    def derivatives(site: Site, state: Array) -> Array:
        surface, flux = state
        h = resting_thickness(glacier, site, surface)
        b = h - surface
        N = None
        if feels_pressure:
            N = np.maximum(glacier.effective_pressure(site, h, b), _layer_pressure(site, h))
        drag = glacier.drag(site, h, np.maximum(flux, 0) / (site.width * h), b, N)
        gain = site.width * glacier.mass_balance(site, h, b) + 0 * h
        return np.array([np.maximum(-drag / (site.rho_i * site.g * h), -0.5), gain])

    with np.errstate(all="ignore"):
        sites = _rows_of(glacier.site(_Z[:, None] * x_g, values))
        surface = glacier.flotation_thickness(sites[0]) - glacier.sea_floor(sites[0])
        states = [np.array([surface, sites[0].width * grounding_flux(glacier, sites[0])])]
        for site, inland in pairwise(sites):
            step, first = inland.x - site.x, derivatives(site, states[-1])
            states.append(
                states[-1] + step * (first + derivatives(inland, states[-1] + step * first)) / 2
            )
    surfaces, fluxes = np.array(states[::-1]).transpose(1, 0, 2)
    return Interior(_Z[::-1], surfaces, fluxes)


def _rows_of(sites: Site) -> list[Site]:
    """Of a site whose x has two dimensions."""
    varying = {name: value for name, value in vars(sites).items() if np.ndim(value) == 2}
    rows = zip(*varying.values(), strict=True)
    return [Site(**vars(sites) | dict(zip(varying, row, strict=True))) for row in rows]


def outer_state(
    glacier: Glacier, x_g: float, values: Mapping[str, float], z: Array
) -> dict[str, Array]:
    """The fields h, u, T and w at `z` of a sheet without its boundary layer: a first guess."""
    sheet = interior(glacier, np.array([x_g]), values)
    flux = sheet.flux[:, 0]
    entering = _entering(glacier, np.array([x_g]), values)
    if flux[0] > 0 or glacier.has_inflow:  # spread what does not balance over the whole sheet
        flux = flux - (flux[0] - entering) * (1 - sheet.z)
    flux = np.maximum(flux, 0.1 * flux[-1] * sheet.z)
    site = glacier.site(sheet.z * x_g, values)
    speed = flux / (site.width * resting_thickness(glacier, site, sheet.surface[:, 0]))
    strain = np.interp(z, sheet.z, np.gradient(speed, site.x))

    site = glacier.site(z * x_g, values)
    h = resting_thickness(glacier, site, np.interp(z, sheet.z, sheet.surface[:, 0]))
    stress = np.sign(strain) * np.abs(strain / (site.year * site.A)) ** (1 / site.n)
    u = np.interp(z, sheet.z, flux) / (site.width * h)
    return {"h": h, "u": u, "T": 2 * h * stress, "w": site.rho_i / site.rho_a * h}


def balancing_value(
    glacier: Glacier, x_g: Array, name: str, start: Array, *, positive: bool
) -> Array:
    """For each x_g, the value of a parameter at which the theory balances; NaN if none is near."""
    value, unit = start, np.abs(start).max() or 1.0

    def moved(step: Field) -> Array:
        return np.asarray(value * np.exp(step) if positive else value + unit * step)

    with np.errstate(all="ignore"):
        for _ in range(25):
            here, ahead = (excess(glacier, x_g, {name: moved(s)}) for s in (0.0, 1e-6))
            step = np.clip(-1e-6 * here / (ahead - here), -0.5, 0.5)
            value = moved(step)
            if not (np.abs(step) > 1e-8).any():
                break
    return np.where(np.abs(step) < 1e-6, value, np.nan)

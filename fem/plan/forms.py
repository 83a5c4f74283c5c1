"""The weak form in plan view, in m, yr and Pa. docs/plan-view.md has the same in symbols."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from ufl import Identity, div, dot, grad, inner, max_value, sqrt, sym, tr, zero

from fem.symbolic import in_ufl
from marine_ice.glacier import Glacier, Site
from marine_ice.laws import Field

LEAST_STRAIN, LEAST_SPEED = 1e-6, 0.1  # 1/yr, m/yr: below these the ice is Newtonian
_LEAST_PRESSURE = 1e-3  # Pa
_FLAT = 0.1  # of the zone's usual height: what is left of it where the ice has no slope
QUADRATURE_DEGREE = 6
VISCOUS_DEGREE = {1: 2, 2: QUADRATURE_DEGREE}
"""Of the quadrature of the membrane stresses, by the velocity's: a linear one strains evenly."""
_NO_STRAIN, _NO_VELOCITY = zero(2, 2), zero(2)


def grounded_share(t: Field) -> Field:
    """G: a smooth step from 0 to 1, as the height above flotation goes from −1 to 1 zones."""
    t = np.clip(t, -1.0, 1.0)
    return 1 / 2 + 3 / 4 * t - t**3 / 4


def smooth_step(t: Field) -> Field:
    """`grounded_share` of a UFL expression."""
    return in_ufl(grounded_share, t)


def smooth_ramp(t: Field) -> Field:
    """∫ G dt, which is max(t, 0) outside the zone."""
    inside = np.clip(t, -1.0, 1.0)
    return 3 / 16 + inside / 2 + 3 / 8 * inside**2 - inside**4 / 16 + np.maximum(t - 1, 0.0)


@dataclass(frozen=True)
class Flotation:
    """Of ice `h` thick, with a grounding zone that reaches `zone` m of ice to either side.

    Where ice is nearly afloat over a long way, such a zone would give friction to much of a shelf.
    So with a `reach`, it spans no more than that distance to either side of the grounding line.
    """

    bed: Field
    grounded: Field
    melting: Field
    borne: Field
    """The thickness that the bed bears, which is the smoothed height above flotation."""
    draft: Field
    height: Field
    """Above flotation."""

    @classmethod
    def of(cls, site: Site, h: Field, zone: Field, reach: Field = None) -> Flotation:
        ratio, bed = site.rho_i / site.rho_w, site.bed - site.sea_level
        height = h + bed / ratio
        borne = zone * in_ufl(smooth_ramp, height / zone) - max_value(bed, 0) / ratio
        if reach is not None:
            squared = _FLAT**2 + (reach / zone) ** 2 * dot(grad(height), grad(height))
            zone = zone * sqrt(squared / sqrt(1 + squared**2))  # a smooth minimum
        t = height / zone
        melting = 1 - smooth_step(2 * t + 1)  # no ice melts that is above flotation
        return cls(bed, smooth_step(t), melting, borne, ratio * (h - borne), height)


def strain_rate(u: Field) -> Field:
    return sym(grad(u))


def strain_product(a: Field, b: Field) -> Field:
    """Of a strain rate with itself, the square of the effective one."""
    return (inner(a, b) + tr(a) * tr(b)) / 2


def friction(glacier: Glacier, site: Site, ice: Flotation, h: Field, speed: Field) -> Field:
    """Return the drag of the glacier's sliding law, on the grounded share of the ice."""
    pressure = site.rho_i * site.g * ice.borne + _LEAST_PRESSURE
    return ice.grounded * in_ufl(glacier.drag, site, h, speed, -site.bed, pressure)


def viscous(site: Site, u: Field, h: Field, v: Field, lag: Field = _NO_STRAIN) -> Field:
    """Return the membrane stresses' part of the momentum balance.

    The `lag` of the strain rate is zero, but see `fem.plan.duals`.
    """
    effective = strain_product(strain_rate(u), strain_rate(u)) + LEAST_STRAIN**2
    hardness = (site.A * site.year) ** (-1 / site.n)
    viscosity = hardness * effective ** ((1 - site.n) / (2 * site.n))
    strain = strain_rate(u) + lag
    return inner(h * viscosity * (strain + tr(strain) * Identity(2)), grad(v))


def basal(drag: Callable[[Field], Field], u: Field, v: Field, lag: Field = _NO_VELOCITY) -> Field:
    """Return the bed's part likewise. `drag` is a function of the speed."""
    speed = sqrt(dot(u, u) + LEAST_SPEED**2)
    return drag(speed) / speed * dot(u + lag, v)


def gravity(site: Site, ice: Flotation, h: Field, v: Field) -> Field:
    """Return the driving stress's part, in the form whose natural boundary is the calving front."""
    spreading = site.g / 2 * (site.rho_i * h**2 - site.rho_w * ice.draft**2)
    return site.rho_i * site.g * ice.borne * dot(grad(ice.bed), v) - spreading * div(v)


def snowfall(glacier: Glacier, site: Site, ice: Flotation, h: Field) -> Field:
    base = ice.draft - max_value(ice.bed, 0) - site.sea_level
    return in_ufl(glacier.mass_balance, site, h, base)


def melt(glacier: Glacier, site: Site, ice: Flotation, h: Field) -> Field:
    return ice.melting * in_ufl(glacier.melt, site, h)

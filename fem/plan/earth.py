"""A bed that moves: an elastic plate on a relaxing mantle (ELRA; Le Meur and Huybrechts 1996).

The downward deflection v relaxes towards e = v + τ v_t, at which the plate would bear its load:

    ∇²(D ∇²e)/g + ρ_a e = load

That is two equations of second order, in v and in the bending moment m = D ∇²e/(g ρ_a ℓ²).
Without a rigidity D the bed sinks only where it is loaded, and there is no m.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd

from continuation.problem import Vector
from fem.plan.forms import Flotation
from fem.plan.space import Space
from marine_ice import scales
from marine_ice.glacier import BENDING, DEFLECTION, Glacier, Site
from marine_ice.laws import Field

FLEXURAL_AREA = 50e3**2  # ℓ² in m²: it gives m about the size of v, for a usual lithosphere


def fields_of(glacier: Glacier) -> list[str]:
    """Return the names of the unknown fields that its bed needs."""
    return [DEFLECTION] * glacier.moving_bed + [BENDING] * glacier.flexes


def compliance(site: Site) -> Field:
    """Return the factor on m in the equation that defines it."""
    return FLEXURAL_AREA**2 * site.g * site.rho_a / site.rigidity


class MovingBed:
    """Its `site` is the `given` one with the bed deflected.

    The given bed is a sea floor at rest under its water, until `rest_under` says otherwise. `zone`
    is the height of the grounding zone.
    """

    def __init__(self, space: Space, given: Site, state: Any, rate: Any, zone: Field) -> None:
        self._space, self._given, self._zone = space, given, zone
        self._state, self._rate = space.split(state), space.split(rate)
        self.site = self._with(bed=given.bed - self._state[DEFLECTION])
        self._is_loaded, self._resting_sea_level = fd.Constant(0.0), fd.Constant(0.0)
        self._resting_thickness = fd.Function(space.linear)

    def rest_under(self, thickness: Vector, sea_level: float) -> None:
        """From now on, the given bed is at rest under that ice and that sea."""
        self._resting_thickness.dat.data_wo[:] = thickness
        self._is_loaded.assign(1.0)
        self._resting_sea_level.assign(sea_level)

    @property
    def above_flotation(self) -> Field:
        """The thickness whose loss raises the sea.

        Uplift lifts ice above flotation without taking any water from the ocean. So where the given
        bed is today's, the height is measured over that.
        """
        bed = self.site.bed + self._is_loaded * self._state[DEFLECTION]
        return Flotation.of(self._with(bed=bed), self._state["thickness"], self._zone).borne

    def form(self, tests: Mapping[str, Field], dx: Any, at_vertices: Any) -> Field:
        """Return its part of the residual. Each Laplacian is on the diagonal, for the pivots."""
        site = self.site
        settled = self._state[DEFLECTION] + site.tau_a * self._rate[DEFLECTION] / scales.TIME
        unborne = self._load() / site.rho_a - settled
        if BENDING not in tests:
            return -unborne * tests[DEFLECTION] * at_vertices
        moment, (of_bending, of_balance) = self._state[BENDING], (tests[DEFLECTION], tests[BENDING])
        slopes = fd.dot(fd.grad(settled), fd.grad(of_bending))
        slopes += fd.dot(fd.grad(moment), fd.grad(of_balance))
        local = compliance(site) * moment * of_bending + unborne * of_balance
        return FLEXURAL_AREA * slopes * dx(degree=1) + local * at_vertices

    def _load(self) -> Field:
        """Return the mass of ice and water on each m², less that under which the bed rests."""
        resting = self._mass(self._with(sea_level=self._resting_sea_level), self._resting_thickness)
        under_water = -self._given.rho_w * self._given.bed
        resting = under_water + self._is_loaded * (resting - under_water)
        return self._mass(self.site, self._state["thickness"]) - resting

    def _mass(self, site: Site, h: Field) -> Field:
        ice = Flotation.of(site, h, self._zone)
        return site.rho_i * ice.borne + site.rho_w * fd.max_value(-ice.bed, 0)

    def _with(self, **changes: Field) -> Site:
        return Site(**vars(self._given) | changes)

"""The weak form on z = x/x_g, in metres, years and pascals.

    W h_t + (W u h)_x = W a                       mass
    T_x = τ(u) + ρ_i g h (h − b)_x                momentum
    u_x = A |T/2h|ⁿ⁻¹ T/2h                        flow law
    τ_a w_t = ρ_i h/ρ_a − w,  b = b⁰ + w          bed
    r h = b,  T = θ_b (1 − r) ρ_i g h²/2          at z = 1

Each equation is multiplied by x_g, so ∂_x becomes ∂_z, and written as F − M ẋ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from ufl import FacetNormal, SpatialCoordinate, avg, conditional, gt, jump

from fem import upwind
from fem.symbolic import in_ufl
from marine_ice import laws
from marine_ice.glacier import Glacier, Site
from marine_ice.laws import Field


@dataclass(frozen=True)
class Fields:
    """The unknowns, their rates of change, or their test functions."""

    h: Field
    u: Field
    T: Field
    x_g: Field = None
    w: Field = 0.0


@dataclass(frozen=True)
class Domain:
    """The mesh, and measures for its cells, the edges between them, and the grounding line."""

    mesh: Field
    dz: Field
    edges: Field
    front: Field


@dataclass(frozen=True)
class WeakForm:
    glacier: Glacier
    site: Site
    domain: Domain
    state: Fields
    rate: Fields
    flux: upwind.Flux

    def mass(self, test: Field) -> Field:
        h, W, x_g = self.state.h, self.site.width, self.state.x_g
        a = in_ufl(self.glacier.mass_balance, self.site, h, self.b)
        flux = partial(in_ufl, self.flux)
        transport = self._transport(h, self.rate.h, self.state.u, W, flux, h, test)
        return x_g * W * a * test * self.domain.dz - transport

    def momentum(self, test: Field) -> Field:
        site, domain = self.site, self.domain
        h, u, T, x_g = self.state.h, self.state.u, self.state.T, self.state.x_g
        weight = site.rho_i * site.g
        drag = in_ufl(self.glacier.drag, site, h, u, self.b)
        pull = site.buttressing * laws.shelf_force(h, site.rho_i, site.rho_w, site.g)
        pull += weight * h * (self.b_g - self.b)  # a step down to the sea floor, if there is one
        # The surface slope's share h h_z is (h²/2)_z, and goes by parts together with T_z.
        form = (
            (pull - weight * h**2 / 2) * test * domain.front
            - (T - weight * h**2 / 2) * test.dx(0) * domain.dz
            + (weight * h * self.b.dx(0) - x_g * drag) * test * domain.dz
        )
        if self.glacier.moving_bed:  # w jumps between cells
            form -= weight * avg(h) * self._drop(self.state.w) * avg(test) * domain.edges
        return form

    def flow_law(self, test: Field) -> Field:
        site, state = self.site, self.state
        strain = site.year * laws.glen(state.T / (2 * state.h), site.A, site.n)
        return (state.u.dx(0) - state.x_g * strain) * test * self.domain.dz

    def bed(self, test: Field) -> Field:
        site, state = self.site, self.state
        relaxation = (site.rho_i / site.rho_a * state.h - state.w) / site.tau_a
        # An advancing grounding line meets the bed ahead of it, which flows into the mesh.
        ahead = self.b_g - self.glacier.unloaded_bed(site) - state.w
        w_g = state.w + site.bed_upwinding * conditional(gt(self.rate.x_g, 0), ahead, 0)
        flux = partial(in_ufl, upwind.blended, site.bed_upwinding)
        transport = self._transport(state.w, self.rate.w, 0.0, 1.0, flux, w_g, test)
        return state.x_g * relaxation * test * self.domain.dz - transport

    def flotation(self) -> Field:
        afloat = self.glacier.flotation_thickness(self.site, self.b_g)
        return (self.state.h - afloat) * self.domain.front

    @property
    def b(self) -> Field:
        return self.glacier.unloaded_bed(self.site) + self.state.w

    @property
    def b_g(self) -> Field:
        """The bed that the grounding line floats off."""
        is_sea_floor = self.glacier.moving_bed and self.glacier.closure == "seafloor"
        return self.glacier.sea_floor(self.site) if is_sea_floor else self.b

    def _transport(
        self,
        q: Field,
        q_rate: Field,
        u: Field,
        W: Field,
        flux: upwind.Flux,
        q_g: Field,
        test: Field,
    ) -> Field:
        """x_g (W q_t + (W u q)_x) on the moving mesh: (x_g W q)_τ + (W (u − z ẋ_g) q)_z."""
        domain, (z,) = self.domain, SpatialCoordinate(self.domain.mesh)
        velocity = u - z * self.rate.x_g
        storage = self.state.x_g * W * q_rate + (z * W).dx(0) * self.rate.x_g * q
        inland, seaward = avg(q) + self._drop(q) / 2, avg(q) - self._drop(q) / 2
        crossing = avg(W) * flux(inland, seaward, velocity("+"))
        return (
            (storage * test - W * velocity * q * test.dx(0)) * domain.dz
            + crossing * self._drop(test) * domain.edges
            + W * velocity * q_g * test * domain.front
        )

    def _drop(self, field: Field) -> Field:
        """Across an edge: the inland value less the seaward one."""
        return jump(field) * FacetNormal(self.domain.mesh)[0]("+")

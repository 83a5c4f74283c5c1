"""The weak form, in metres, years and pascals.

    W h_t + (W u h)_x = W (a − melt)              mass
    T_x = τ(u) + ρ_i g h s_x                      momentum
    u_x = A |T/2h|ⁿ⁻¹ T/2h                        flow law
    τ_a w_t = ρ_i h/ρ_a − w,  b = b⁰ + w          bed
    τ_a v_t = e − v,  ℓ⁴ e_xxxx + e = load/ρ_a    or a plate, with b = b_sea + v
    r h = b                                       at the grounding line
    T = θ_b (1 − r) ρ_i g h²/2                    where the ice ends

The surface s is h − b on the sheet and (1 − r) h on the shelf. Each is mapped onto the mesh with
the grounding line at z = 1: x = z x_g on the sheet, and x = x_g + (1 − z) L on the shelf. Each
equation is multiplied by that length, and written as F − M ẋ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from ufl import FacetNormal, avg, conditional, gt, jump, min_value

from fem import upwind
from fem.symbolic import in_ufl
from marine_ice import laws, scales
from marine_ice.glacier import Glacier, Site
from marine_ice.laws import Field


@dataclass(frozen=True)
class Fields:
    """The unknowns, or their rates of change."""

    length: Field
    h: Field = None
    u: Field = None
    T: Field = None
    w: Field = 0.0
    v: Field = 0.0
    e: Field = None
    m: Field = None


@dataclass(frozen=True)
class Domain:
    """The mesh, and measures for its cells, the edges between them, z = 1 and z = 0."""

    mesh: Field
    dz: Field
    edges: Field
    grounding_line: Field
    far_end: Field


@dataclass(frozen=True)
class Subdomain:
    """Sheet, shelf or open sea. Its mesh moves at `drift`; z grows `seaward` (1) or not (−1)."""

    site: Site
    state: Fields
    rate: Fields
    drift: Field
    seaward: int

    def d(self, field: Field) -> Field:
        """∂/∂x, times the length."""
        return self.seaward * field.dx(0)


@dataclass(frozen=True)
class WeakForm:
    glacier: Glacier
    domain: Domain
    sheet: Subdomain
    shelf: Subdomain | None
    flux: upwind.Flux

    def mass(self, ice: Subdomain, test: Field) -> Field:
        h, W, domain = ice.state.h, ice.site.width, self.domain
        if ice is self.sheet:
            gain = in_ufl(self.glacier.mass_balance, ice.site, h, self.b)
            outflow = self._discharge * test * domain.grounding_line
            if self.glacier.has_inflow:
                outflow -= W * ice.site.inflow * test * domain.far_end
        else:
            gain = in_ufl(self.glacier.shelf_balance, ice.site, h, ice.state.v)
            calving = W * (ice.state.u - ice.drift) * h
            outflow = (
                calving * test * domain.far_end - self._discharge * test * domain.grounding_line
            )
        transport = self._transport(
            ice, h, ice.rate.h, ice.state.u, W, partial(in_ufl, self.flux), test
        )
        return ice.state.length * W * gain * test * domain.dz - transport - outflow

    def momentum(self, ice: Subdomain, test: Field) -> Field:
        """Its terms at x_g cancel between sheet and shelf, whose rows there add up."""
        site, domain = ice.site, self.domain
        h, u, T, length = ice.state.h, ice.state.u, ice.state.T, ice.state.length
        weight, afloat = site.rho_i * site.g, laws.shelf_force(h, site.rho_i, site.rho_w, site.g)
        # The part h h_x of the surface slope is (h²/2)_x, and goes by parts together with T_x.
        if ice is self.sheet:
            pressure = weight * h**2 / 2
            force = weight * h * ice.d(self.b) - length * in_ufl(
                self.glacier.drag, site, h, u, self.b
            )
            pull = afloat if self.shelf else site.buttressing * afloat
            pull += weight * h * (self.b_g - self.b)  # a step down to the sea floor, if any
            ends = (pull - pressure) * test * domain.grounding_line
            if self.glacier.moving_bed and not self.glacier.flexes:  # w jumps between cells
                ends -= weight * avg(h) * self._drop(ice, ice.state.w) * avg(test) * domain.edges
        else:
            pressure, force = afloat, -length * in_ufl(self.glacier.side_drag, site, h, u)
            ends = (site.buttressing * afloat - pressure) * test * domain.far_end
        return (force * test - (T - pressure) * ice.d(test)) * domain.dz + ends

    def flow_law(self, ice: Subdomain, test: Field) -> Field:
        site, state = ice.site, ice.state
        strain = site.year * laws.glen(state.T / (2 * state.h), site.A, site.n)
        return (ice.d(state.u) - state.length * strain) * test * self.domain.dz

    def bed(self, test: Field) -> Field:
        ice, site, state = self.sheet, self.sheet.site, self.sheet.state
        relaxation = (site.rho_i / site.rho_a * state.h - state.w) / site.tau_a
        # An advancing grounding line meets the bed ahead of it, which flows into the mesh.
        ahead = self.b_g - self.glacier.unloaded_bed(site) - state.w
        w_g = state.w + site.bed_upwinding * conditional(gt(ice.rate.length, 0), ahead, 0)
        flux = partial(in_ufl, upwind.blended, site.bed_upwinding)
        transport = self._transport(ice, state.w, ice.rate.w, 0.0, 1.0, flux, test)
        inflow = ice.drift * w_g * test * self.domain.grounding_line
        return state.length * relaxation * test * self.domain.dz - transport + inflow

    def plate(self, part: Subdomain, tests: Fields, homotopy: Field) -> Field:
        """With m = ℓ² e_xx. Slopes and shear vanish at the far ends, and cancel between parts."""
        site, state, d = part.site, part.state, part.d
        in_water = site.rho_w * (state.v + site.sea_level)
        load = site.rho_i * state.h + site.rho_w * site.bed if part is self.sheet else in_water
        stiffness = homotopy * (site.rigidity / (site.g * site.rho_a)) ** 0.5 / state.length
        sinking = state.length * part.rate.v - part.drift * d(state.v)
        relaxation = (state.length * (state.e - state.v) / site.tau_a - sinking) * scales.TIME
        balance = state.length * (load / site.rho_a - state.e) * tests.e + stiffness * d(
            state.m
        ) * d(tests.e)
        bending = state.length * state.m * tests.m + stiffness * d(state.e) * d(tests.m)
        return (relaxation * tests.v + balance + bending) * self.domain.dz

    def flotation(self) -> Field:
        afloat = self.glacier.flotation_thickness(self.sheet.site, self.b_g)
        return (self.sheet.state.h - afloat) / scales.THICKNESS * self.domain.grounding_line

    def inflow(self) -> Field:
        """Takes the place of u = 0, and lets the ice enter as thick as it is inside."""
        sheet = self.sheet
        return (
            (sheet.site.inflow / sheet.state.h - sheet.state.u) / scales.SPEED * self.domain.far_end
        )

    def calving(self, shelf: Subdomain, homotopy: Field) -> Field:
        """The shelf is as long as it may be, or as thin: whichever comes first."""
        longest = homotopy * self.glacier.longest_shelf(shelf.site, self.sheet.state.length)
        spare_thickness = shelf.state.h - self.glacier.thinnest_shelf(shelf.site)
        spare = (longest - shelf.state.length) / scales.LENGTH, spare_thickness / scales.THICKNESS
        return min_value(*spare) * self.domain.far_end

    @property
    def b(self) -> Field:
        site, state = self.sheet.site, self.sheet.state
        if self.glacier.flexes:
            return self.glacier.floor(site, state.v)
        return self.glacier.unloaded_bed(site) + state.w

    @property
    def b_g(self) -> Field:
        """The bed that the grounding line floats off."""
        is_sea_floor = self.glacier.moving_bed and self.glacier.closure == "seafloor"
        is_sea_floor = is_sea_floor and not self.glacier.flexes
        return self.glacier.sea_floor(self.sheet.site) if is_sea_floor else self.b

    @property
    def _discharge(self) -> Field:
        """Through the grounding line, which may advance faster than the ice."""
        sheet, shelf = self.sheet, self.shelf or self.sheet
        velocity = sheet.state.u - sheet.drift
        return sheet.site.width * in_ufl(upwind.upwind, sheet.state.h, shelf.state.h, velocity)

    def _transport(
        self,
        ice: Subdomain,
        q: Field,
        q_rate: Field,
        u: Field,
        W: Field,
        flux: upwind.Flux,
        test: Field,
    ) -> Field:
        """W q_t + (W u q)_x on the moving mesh, but for what crosses its ends."""
        velocity = u - ice.drift
        storage = ice.state.length * W * q_rate + ice.d(W * ice.drift) * q
        inland, seaward = avg(q) + self._drop(ice, q) / 2, avg(q) - self._drop(ice, q) / 2
        crossing = avg(W) * flux(inland, seaward, velocity("+"))
        within = (storage * test - W * velocity * q * ice.d(test)) * self.domain.dz
        return within + crossing * self._drop(ice, test) * self.domain.edges

    def _drop(self, ice: Subdomain, field: Field) -> Field:
        """Across an edge: the inland value less the seaward one."""
        return ice.seaward * jump(field) * FacetNormal(self.domain.mesh)[0]("+")

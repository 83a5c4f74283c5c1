"""The discrete equations, in metres, years and pascals.

h, T and the bed sit on the vertices i = 1 … N, and u on the cell centres i + 1/2, of which the
last is the grounding line. The paper eliminates T; keeping it changes neither the solution nor
the eigenvalues, and spares Newton's method the infinite slope of |u_x|^(1/n).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fd_reference import upwind
from fd_reference.dual import chain, value_of
from marine_ice import laws, scales
from marine_ice.glacier import Glacier, Site
from marine_ice.laws import Field
from meshes import staggered

FIRST, LAST = slice(0, 1), slice(-1, None)
_STRESS = scales.FORCE / scales.LENGTH
_THINNING = scales.THICKNESS / scales.TIME


@dataclass(frozen=True)
class Unknowns:
    """The state, or its rate of change. w is the bed's deflection under its load."""

    h: Field
    u: Field
    T: Field
    x_g: Field
    w: Field = 0.0


class Scheme:
    """With the paper's flux every row is as printed; with another, the ends are second order."""

    def __init__(self, glacier: Glacier, points: int, flux: upwind.Flux) -> None:
        self.glacier, self.flux, self.as_printed = glacier, flux, flux is upwind.paper
        self.vertices, self.centres = staggered(points)
        self.dz = self.vertices[1]

    def equations(
        self, state: Unknowns, rate: Unknowns, values: Mapping[str, Field]
    ) -> list[Field]:
        """F − M ẋ without dimensions, a block of rows for each of h, u, T, (w) and x_g."""
        glacier, h, u, T = self.glacier, state.h, state.u, state.T
        dx = state.x_g * self.dz
        vertex, centre = (
            self._site(z, state.x_g, values) for z in (self.vertices, self.centres[:-1])
        )
        b = glacier.unloaded_bed(vertex) + state.w
        stretching = self.vertices * rate.x_g / state.x_g

        thickening = rate.h - stretching * self._z_derivative(h)
        mass = glacier.mass_balance(vertex, h, b) - _difference(self.fluxes(h, u)) / dx - thickening

        h_centre = _average(h)
        drag = glacier.drag(centre, h_centre, u[:-1], _average(b))
        driving = centre.rho_i * centre.g * h_centre * _difference(h - b) / dx
        momentum = _difference(T) / dx - drag - driving

        strain = _difference(np.concatenate([-u[FIRST], u])) / dx
        flow_law = strain - vertex.year * laws.glen(T / (2 * h), vertex.A, vertex.n)

        shelf, flotation = self._grounding_line(state, b, values)
        bed = [self._bed(state, rate, vertex, b, values)] if glacier.moving_bed else []
        return [
            mass / _THINNING,
            momentum / _STRESS,
            shelf / scales.FORCE,
            flow_law * scales.TIME,
            *(rows / _THINNING for rows in bed),
            flotation / scales.THICKNESS,
        ]

    def fluxes(self, h: Field, u: Field) -> Field:
        """The mass flux at 1/2, 3/2, … N + 1/2, with the sheet mirrored about the divide."""
        wide_h = np.concatenate([h[2:0:-1], h, _extrapolate(h, 1.0)])
        wide_u = np.concatenate([-u[1::-1], u, _extrapolate(u, 1.0)])
        flux = self.flux(
            lambda k: wide_h[2 + k : 2 + k + len(h)], lambda k: wide_u[2 + k : 2 + k + len(u)]
        )
        inflow = -h[FIRST] * (u[FIRST] + u[1:2]) / 2 if self.as_printed else -flux[FIRST]
        return np.concatenate([inflow, flux])

    def _grounding_line(
        self, state: Unknowns, b: Field, values: Mapping[str, Field]
    ) -> tuple[Field, Field]:
        """The shelf's pull on the last vertex, and flotation."""
        glacier, h, T = self.glacier, state.h, state.T
        # The paper takes the bed at the last vertex for the bed at the grounding line.
        site = self._site(self.vertices[LAST] if self.as_printed else np.ones(1), state.x_g, values)
        h_g, b_inside = _extrapolate(h, 0.5), b[LAST] if self.as_printed else _extrapolate(b, 0.5)
        feels_sea_floor = not glacier.moving_bed or glacier.closure == "seafloor"
        b_g = glacier.sea_floor(site) if feels_sea_floor else b_inside
        afloat = glacier.flotation_thickness(site, b_g)
        weight = site.rho_i * site.g
        pull = laws.shelf_force(afloat, site.rho_i, site.rho_w, site.g)
        if self.as_printed:
            force = pull * h[LAST] / afloat + weight * h[LAST] * (b_g - b_inside)
        else:  # the momentum balance over the half cell that is left
            h_mean, half = (h[LAST] + h_g) / 2, state.x_g * self.dz / 2
            drag = glacier.drag(site, h_mean, _extrapolate(state.u, -0.25), b_g)
            force = pull - drag * half - weight * h_mean * (h_g - b_inside - h[LAST] + b[LAST])
            force = force + weight * h_g * (b_g - b_inside)
        return force - T[LAST], h_g - afloat

    def _bed(
        self, state: Unknowns, rate: Unknowns, site: Site, b: Field, values: Mapping[str, Field]
    ) -> Field:
        """b_t = (ρ_i h/ρ_a − (b − b⁰))/τ_a. The paper differences b, so b⁰ moves with the grid."""
        glacier = self.glacier
        slope = glacier.profiles["bed"].slope(value_of(site.x))
        b0_slope = -slope * site.bed_scale * (1 - site.rho_w / site.rho_a)
        sinking = rate.w + b0_slope * self.vertices * rate.x_g
        b_z, load = self._z_derivative(b), site.rho_i * state.h
        if self.as_printed and glacier.closure == "interior":
            # b_N stands for the bed at the grounding line, so it bears the load there.
            load = _with_last(load, site.rho_i * _extrapolate(state.h, 0.5))
        elif self.as_printed or glacier.closure == "paper":  # the printed boundary row
            afloat = site.rho_i / site.rho_w * state.h[LAST] - site.sea_level
            b_z = _with_last(b_z, (afloat - b[-2:-1]) / self.dz)
            load = _with_last(load, site.rho_w * (b[LAST] + site.sea_level))
        relaxation = (load / site.rho_a - state.w) / site.tau_a
        return relaxation - sinking + self.vertices * rate.x_g / state.x_g * b_z

    def _z_derivative(self, field: Field) -> Field:
        """Central differences; zero at the divide, and one-sided at the last vertex."""
        last = field[LAST] - field[-2:-1]
        if not self.as_printed:
            last = last + (last - field[-2:-1] + field[-3:-2]) / 2
        return np.concatenate([np.zeros(1), (field[2:] - field[:-2]) / 2, last]) / self.dz

    def _site(self, z: Field, x_g: Field, values: Mapping[str, Field]) -> Site:
        x = z * x_g

        def sample(name: str) -> Field:
            profile = self.glacier.profiles[name]
            at = value_of(x)
            return profile(x) if at is x else chain(profile(at), (x, profile.slope(at)))

        return self.glacier.site(x, values, sample)


def _difference(field: Field) -> Field:
    return field[1:] - field[:-1]


def _average(field: Field) -> Field:
    return (field[1:] + field[:-1]) / 2


def _extrapolate(field: Field, cells: float) -> Field:
    """The straight line through the last two values, `cells` beyond the last."""
    return (1 + cells) * field[LAST] - cells * field[-2:-1]


def _with_last(field: Field, last: Field) -> Field:
    return np.concatenate([field[:-1], last])

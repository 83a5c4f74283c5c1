"""The plan view's weak form, put together from its terms, and the coefficients that it reads."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import firedrake as fd

from continuation.problem import Vector
from fem.plan import forms
from fem.plan.boundary import Boundary
from fem.plan.duals import Dual, Lags
from fem.plan.earth import MovingBed
from fem.plan.sea import Sea
from fem.plan.shelves import ShelfMeans
from fem.plan.space import Space
from fem.plan.transport import MassBalance, Transport
from marine_ice import scales
from marine_ice.glacier import CORRECTION, THINNING, Glacier

NEVER = 1e5
"""In m above flotation: the `fading_height` of a correction that acts on any ice."""


class Zone(NamedTuple):
    """The grounding zone, which reaches `height` m of ice to either side of flotation.

    With a `reach`, it spans no more than that share of a cell. Its height then grows with the
    cells that are larger than `resolution`, to at most `widest` times as much.
    """

    height: Any
    reach: Any = 0.0
    resolution: Any = 1.0
    widest: Any = 1.0

    def in_cells(self, mesh: Any) -> tuple[Any, Any]:
        """Return its height and its reach, both in m, for UFL."""
        size = fd.sqrt(2 * fd.CellVolume(mesh))
        widening = fd.min_value(fd.max_value(size / self.resolution, 1), self.widest)
        return self.height * widening, self.reach * size


class Equations:
    """The residual is `form`, and `lagged` is the same with the lags of the `duals` in it.

    The grounding zone is that of `set_zone`. Unless it `follows_cells`, only its height counts.
    `shelves` has the number of the shelf that each vertex drains to. The correction fades as the
    ice rises through one zone above its `fading_height`.
    """

    def __init__(
        self,
        glacier: Glacier,
        space: Space,
        boundary: Boundary,
        transport: Transport,
        follows_cells: bool,
        shelves: Vector,
    ) -> None:
        self.space, self.boundary, self.sea = space, boundary, Sea(space, boundary.wall)
        self.state, self.rate, self.last_iterate = (fd.Function(space.mixed) for _ in range(3))
        self.constants = {name: fd.Constant(value) for name, value in glacier.values.items()}
        self.fields = {name: fd.Function(space.linear) for name in glacier.varying}
        self._zone = Zone(*(fd.Constant(1.0) for _ in Zone._fields))
        mesh, state = space.mesh, space.split(self.state)
        self.dx = fd.dx(domain=mesh, degree=forms.QUADRATURE_DEGREE)
        self.at_vertices = fd.dx(domain=mesh, scheme="KMV", degree=1)  # a lumped mass
        x = fd.Constant(space.scale) * fd.SpatialCoordinate(mesh)[0]
        site = glacier.site(x, self.constants, self.fields.__getitem__)
        zone = self._zone.in_cells(mesh) if follows_cells else (self._zone.height,)
        self.bed = MovingBed(space, site, self.state, self.rate, zone[0]) if space.earth else None
        self._site = site = self.bed.site if self.bed else site
        self.means = ShelfMeans(glacier, space, shelves) if glacier.melts_nonlocally else None
        if self.means:
            site.mean_forcing = self.means.field
        self.u, self.h = u, h = state["velocity"], state["thickness"]
        self.ice = ice = forms.Flotation.of(site, h, *zone)
        self.snow = forms.snowfall(glacier, site, ice, h)
        self.more_melt = fd.Constant(0.0)
        """It stays zero. A derivative by it is one by the melt, whatever the law."""
        self.melt = self.sea.access * (
            forms.melt(glacier, site, ice, h) + ice.melting * self.more_melt
        )
        self.fading_height = fd.Function(space.linear).assign(NEVER)
        self.correction = self._correction()
        self.fluxes = boundary.fluxes(u, h, -ice.bed * site.rho_w / site.rho_i)
        self._drag = partial(forms.friction, glacier, site, ice, h)
        self.duals = self._duals()
        tests = dict(zip(space.unknowns, fd.TestFunctions(space.mixed), strict=True))
        evolving = self._mass_balance(transport, tests["thickness"])
        if self.bed:
            evolving += self.bed.form(tests, self.dx, self.at_vertices)
        self.form = self._momentum(tests["velocity"]) + evolving
        self.lagged = self._momentum(tests["velocity"], is_lagged=True) + evolving

    def set_zone(self, zone: Zone) -> None:
        for constant, value in zip(self._zone, zone, strict=True):
            constant.assign(value)

    def lags_after(self, step: tuple[Vector, Vector], lags: Lags | None) -> Lags:
        """Return the lags of the dual variables after a `step` of Newton's method, from and to."""
        self.load_lags(lags)
        self.space.layout.put(step[0], self.last_iterate)
        self.space.layout.put(step[1], self.state)
        return [dual.followed() for dual in self.duals]

    def load_lags(self, lags: Lags | None) -> None:
        for k, dual in enumerate(self.duals):
            dual.lag.dat.data_wo[:] = 0 if lags is None else lags[k]

    def _correction(self) -> Any:
        if (correction := self.fields.get(CORRECTION)) is None:
            return None
        if THINNING in self.fields:
            correction = correction + self.constants["thinning_scale"] * self.fields[THINNING]
        risen = (self.ice.height - self.fading_height) / self._zone.height
        return correction * (1 - forms.smooth_step(2 * risen - 1))

    def _momentum(self, v: Any, *, is_lagged: bool = False) -> Any:
        site, u, h = self._site, self.u, self.h
        strain_lag, lag = ([dual.lag] * is_lagged for dual in self.duals)
        within = fd.dx(domain=self.space.mesh, degree=forms.VISCOUS_DEGREE[self.space.degree])
        forces = forms.basal(self._drag, u, v, *lag) + forms.gravity(site, self.ice, h, v)
        viscous = forms.viscous(site, u, h, v, *strain_lag) * within
        return viscous + forces * self.dx + self.boundary.free_slip(u, v)

    def _mass_balance(self, transport: Transport, test: Any) -> Any:
        fluxes, thickening = self.fluxes, self.space.split(self.rate)["thickness"] / scales.TIME
        gain = self.snow - self.melt
        form = transport(MassBalance(self.space.mesh, self.u, self.h, thickening, gain, test))
        lost = fluxes["calving_flux"] + fluxes["outflow_flux"] - fluxes["inflow_flux"]
        form += lost * test * self.boundary.ds
        return form if self.correction is None else form - self.correction * test * self.at_vertices

    def _duals(self) -> tuple[Dual, Dual]:
        mesh, before = self.space.mesh, self.space.split(self.last_iterate)["velocity"]
        tensors = fd.TensorFunctionSpace(
            mesh, "Quadrature", forms.VISCOUS_DEGREE[self.space.degree]
        )
        vectors = fd.VectorFunctionSpace(mesh, "Quadrature", forms.QUADRATURE_DEGREE)
        strains = forms.strain_rate(self.u), forms.strain_rate(before)
        return (
            Dual(tensors, *strains, forms.strain_product, forms.LEAST_STRAIN),
            Dual(vectors, self.u, before, fd.dot, forms.LEAST_SPEED),
        )

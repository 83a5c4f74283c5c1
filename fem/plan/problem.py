"""The plan view's equations as a problem for `continuation`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from continuation.backends.bordered import Bordered
from continuation.backends.low_rank import LowRank
from continuation.backends.reusing_backend import ReusingBackend
from continuation.problem import Values, Vector
from fem.generic.problem import FormProblem
from fem.generic.system import FormSystem, Scales
from fem.plan import forms
from fem.plan.approach import approach
from fem.plan.boundary import Boundary
from fem.plan.duals import Lags, PrimalDual
from fem.plan.earth import FLEXURAL_AREA
from fem.plan.equations import NEVER, Equations, Zone
from fem.plan.far_field import FarField, Surroundings, SystemWithFarField
from fem.plan.integrals import Integrals
from fem.plan.space import Space
from fem.plan.transport import Transport
from fem.plan.velocity import VelocitySolver
from marine_ice import parameters, scales
from marine_ice.glacier import BENDING, DEFLECTION, Glacier

THINNEST = 10.0  # m: a shelf that has melted through keeps this much
_BOUND_TIME, _BOUND_ROUNDING = 0.1, 2.0  # yr and m, of the smoothed minimum that holds it there
_STRESS = 1e5  # Pa: the scale of the momentum balance
_UNIT_CHANGE = 100.0  # m RMS of thickness: what counts as one in the arclength
_DIFFERENCE_STEP = 1e-4


class _Rows(NamedTuple):
    residual: Vector
    free: Vector
    """How far each is free of the bound on the thickness."""
    spared: Vector
    """The loss in m/yr that the bound takes away."""


class PlanProblem:
    """A `continuation.problem.Problem`: a `FormProblem`, with a lower bound on the thickness.

    A bed that flexes goes on into the `surroundings`.
    """

    quickest = 2 * _BOUND_TIME / scales.TIME
    """What changes within less time is the jitter of ice at its bound, and no mode to resolve."""

    approach = approach

    def __init__(
        self,
        glacier: Glacier,
        space: Space,
        zone: Zone,
        boundary: Boundary,
        transport: Transport,
        petsc_options: Mapping[str, str | None],
        shelves: Vector,
        surroundings: Surroundings | None = None,
    ) -> None:
        self._far_field = FarField(glacier, space, surroundings) if surroundings else None
        self.glacier, self.space = glacier, space
        self.backend = ReusingBackend(space.comm, space.size, petsc_options)
        self._equations = Equations(glacier, space, boundary, transport, bool(zone.reach), shelves)
        self._integrals, self._values = Integrals(self._equations), dict[str, float]()
        self._last: tuple[Any, _Rows] | None = None
        self.set_zone(zone)
        area = space.integral(np.ones_like(space.areas))
        self._h, self.weights = space.part["thickness"], np.zeros(space.size)
        self.weights[self._h] = space.areas / area * (scales.THICKNESS / _UNIT_CHANGE) ** 2
        if space.earth:
            self.weights[space.part[DEFLECTION]] = self.weights[self._h]
        # An iterate may overshoot the bound, and ice of no thickness would flow without limit.
        self._floor = space.pack(-np.inf, thickness=THINNEST - _BOUND_ROUNDING)

    @cached_property
    def _system(self) -> FormSystem:
        given = self._equations
        problem = FormProblem(given.form, given.state, given.rate)
        arguments = problem, self.backend, given.lagged
        far = self._far_field
        system = SystemWithFarField(*arguments, far) if far else FormSystem(*arguments)
        space = self.space
        mean_area = space.integral(space.areas) / space.integral(np.ones_like(space.areas))
        rows = np.full(space.size, 1 / (_STRESS * mean_area))
        rows[self._h] = scales.TIME / scales.THICKNESS / space.areas
        for name in space.earth:
            area = space.areas + FLEXURAL_AREA * (BENDING in space.earth)
            rows[space.part[name]] = 1 / (scales.THICKNESS * area)
        system.scales = Scales(np.ones_like(rows), rows)
        return system

    @cached_property
    def _velocity(self) -> VelocitySolver:
        return VelocitySolver(self._equations, self.backend)

    def set_zone(self, zone: Zone) -> None:
        self.zone, self._last = zone, None
        self._equations.set_zone(zone)

    def for_one_solve(self) -> PrimalDual:
        return PrimalDual(self)

    def lags_after(self, step: tuple[Vector, Vector], lags: Lags | None) -> Lags:
        return self._equations.lags_after((step[0], self.floored(step[1])), lags)

    def held(self, x: Vector, values: Values) -> Vector:
        """Return `x` with the velocity that balances its stresses, from any first guess."""
        self._take(values)
        return self._velocity.solved(self.floored(x))

    def response(self, x: Vector) -> Callable[[Vector], Vector]:
        """Return the solver for the change of the scaled velocity that some forces cause.

        It is symmetric, and lasts until the next call of this method or of `held`.
        """
        self._take({})
        return self._velocity.response(self.floored(x))

    def residual(self, x: Vector, values: Values, rate: Vector | None = None) -> Vector:
        return self._bounded(x, values, rate).residual.copy()

    def jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        parameters: Sequence[str] = (),
        lags: Lags | None = None,
    ) -> Bordered:
        """It is exact, unless the `lags` of a primal-dual Newton step are given."""
        columns = [self._by_parameter(name, x, values, rate) for name in parameters]
        core = self.sparse_jacobian(x, values, rate, shift=shift, lags=lags).core
        return Bordered.of(
            core, columns, shift, self._global_part(x, self._bounded(x, values, rate).free)
        )

    def sparse_jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        lags: Lags | None = None,
    ) -> Bordered:
        """Return it with the sea's access and the shelves' means held."""
        free = self._bounded(x, values, rate).free
        self._prepare(x, values)
        self._equations.load_lags(lags)
        matrix = self._system.jacobian(self.floored(x), {}, rate, shift=shift).core
        diagonal, rows = matrix.createVecs()
        diagonal.array_w[:], rows.array_w[:] = x > self._floor, free
        matrix.diagonalScale(rows, diagonal)
        diagonal.array_w[:] = -np.maximum(1 - free, x <= self._floor) * scales.TIME / _BOUND_TIME
        matrix.setDiagonal(diagonal, addv=True)
        return Bordered.of(matrix, shift=shift)

    def _global_part(self, x: Vector, free: Vector) -> LowRank | None:
        """Return what the sills and the shelves' means add to the Jacobian at the loaded state."""
        if not (self._values["melt_scale"] and (unknowns := self._global_unknowns())):
            return None
        left = [free * self._system.along(field, way) for field, way, *_ in unknowns]
        right = [self._by_state(*slopes) for _, _, *slopes in unknowns]
        return LowRank(np.array(left), np.array(right) * (x > self._floor), self.space.comm)

    def _global_unknowns(self) -> list[tuple[Any, Vector, Vector, Vector]]:
        """Return for each its coefficient, that one's slope by it, and its own by height and h."""
        given, zone = self._equations, self.zone.height
        unknowns = [(given.sea.access, way, by / zone, 0 * by) for way, by in given.sea.unknowns()]
        if given.means and self._values["melt_scale"]:
            unknowns += [(given.means.field, *slopes) for slopes in given.means.unknowns()]
        return unknowns

    def _by_state(self, by_height: Vector, by_thickness: Vector) -> Vector:
        """Return the gradient of a number that depends on the height above flotation and on h."""
        fields = {"thickness": by_height + by_thickness}
        if self.space.earth:
            fields[DEFLECTION] = -by_height * self._values["rho_w"] / self._values["rho_i"]
        return self.space.pack(**fields) * scales.THICKNESS**2

    def mass(self, x: Vector, values: Values, rate: Vector | None = None) -> Bordered:
        free = self._bounded(x, values, rate).free
        self._prepare(x, values)
        mass = self._system.mass(self.floored(x), {}, rate)
        rows = mass.core.createVecLeft()
        rows.array_w[:] = free
        mass.core.diagonalScale(rows)
        return mass

    def totals(self, x: Vector, values: Values) -> dict[str, float]:
        """Return the areas, the volumes, and the terms of the mass budget in m³/yr."""
        is_at_the_bound = self.space.thickness(x) < THINNEST + _BOUND_ROUNDING
        # Such ice adjusts within a year, so it is spared all of its loss, whatever its last cm.
        spared = is_at_the_bound * np.maximum(-self.thickening(x, values), 0) * self.space.areas
        self._load(x, values)
        found = self._integrals.sizes() | self._integrals.budget(spared)
        return {name: total for name, total in found.items() if name != "cell_size_by_area"}

    def total(self, name: str, x: Vector, values: Values) -> float:
        return self.sizes(x, values)[name]

    def sizes(self, x: Vector, values: Values) -> dict[str, float]:
        """Return the `totals` that need no budget."""
        self._take(values)
        self.space.layout.put(self.floored(x), self._equations.state)
        return self._integrals.sizes()

    def thickening(self, x: Vector, values: Values) -> Vector:
        """In m/yr at each vertex, if the thickness had no bound."""
        rows = self._bounded(x, values, None)
        return rows.residual[self._h] * scales.THICKNESS / scales.TIME - rows.spared

    def field(self, name: str) -> Vector:
        return self._equations.fields[name].dat.data_ro.copy()

    def assign(self, fields: Mapping[str, Vector]) -> None:
        """Values at the vertices, in place of the glacier's own fields of those names."""
        self._take({})
        self._last = None
        for name, values in fields.items():
            self._equations.fields[name].dat.data_wo[:] = values

    def surround(self, x: Vector) -> None:
        """From now on, ice crosses the openings as it does in the state `x`. At first none does."""
        self._last = None
        self._equations.boundary.surround(x)

    def rest_under(self, x: Vector, sea_level: float) -> None:
        """From now on, only a change of load from the state `x` and that sea moves the bed."""
        if bed := self._equations.bed:
            self._last = None
            bed.rest_under(self.space.thickness(x), sea_level)
            if self._far_field:
                self._far_field.resting_sea_level = sea_level

    def free_shelf(self, x: Vector) -> None:
        """From now on, the correction under the shelf of `x` ends where that ice grounds."""
        self._last, heights = None, self._equations.fading_height.dat
        height = self.above_flotation(x, {})
        heights.data_wo[:] = np.where(height < 0, np.maximum(height, -self.zone.height), NEVER)

    def fix_correction(self) -> None:
        """From now on the correction acts on any ice, as it does at first."""
        self._last = None
        self._equations.fading_height.assign(NEVER)

    def by_field(self, name: str, x: Vector, values: Values, influence: Vector) -> Vector:
        """Return influence·∂R/∂(a field at each vertex), which may be uniform in this glacier.

        For a melt law that takes no `melt`, that is a further melt under all floating ice.
        """
        given, free = self._equations, self._bounded(x, values, None).free
        self._prepare(x, values)
        given.sea.follow(self._above_flotation(self.floored(x)) / self.zone.height)
        self._system.load(self.floored(x), {})
        coefficient = given.fields[name] if name in given.fields else given.constants[name]
        if name == "melt" and not self.glacier.uses(name):
            coefficient = given.more_melt
        found = self._system.pulled_back(coefficient, self.space.linear, free * influence)
        per_metre = self._values["bed_scale"] * self._values["rho_w"] / self._values["rho_i"]
        for field, way, by_height, _ in self._global_unknowns() if name == "bed" else ():
            effect = self.backend.dot(free * influence, self._system.along(field, way))
            found = found + effect * by_height * per_metre
        return found

    def forces_by(self, name: str, x: Vector) -> Any:
        """Return this rank's rows of ∂(the forces)/∂(a field at each vertex), for SciPy."""
        self._take({})
        return self._velocity.by_field(name, self.floored(x))

    def above_flotation(self, x: Vector, values: Values) -> Vector:
        """The height at each vertex, in m of ice."""
        self._take(values)
        return self._above_flotation(x)

    def _above_flotation(self, x: Vector) -> Vector:
        local = self._values
        bed = self._equations.fields["bed"].dat.data_ro * local["bed_scale"] - local["sea_level"]
        bed = bed - self.space.deflection(x)
        return self.space.thickness(x) + bed * local["rho_w"] / local["rho_i"]

    def _bounded(self, x: Vector, values: Values, rate: Vector | None) -> _Rows:
        """The last rows are kept, since Newton's method asks for the Jacobian at the same point."""
        point = x.tobytes(), dict(values), None if rate is None else rate.tobytes()
        if self.space.comm.allreduce(self._last is None or self._last[0] != point):
            self._last = None
            self._last = point, self._rows(x, values, rate)
        assert self._last
        return self._last[1]

    def _rows(self, x: Vector, values: Values, rate: Vector | None) -> _Rows:
        """A row of the mass balance is a smoothed min(h − THINNEST, time × its loss)."""
        self._prepare(x, values)
        rows, h = -self._system.residual(self.floored(x), {}, rate), self._h
        to_metres = scales.THICKNESS * _BOUND_TIME / scales.TIME
        excess = (to_metres * rows[h] - (self.space.thickness(x) - THINNEST)) / _BOUND_ROUNDING
        free = np.ones_like(rows)
        free[h] = 1 - forms.grounded_share(excess)
        spared = _BOUND_ROUNDING * forms.smooth_ramp(excess) * (excess > -1)
        rows[h] -= spared / to_metres
        return _Rows(-rows, free, spared / _BOUND_TIME)

    def _by_parameter(self, name: str, x: Vector, values: Values, rate: Vector | None) -> Vector:
        """By a difference, since a parameter may act through a function that UFL cannot see."""
        value, is_positive = values[name], parameters.describe(name).positive
        step = _DIFFERENCE_STEP * (value if is_positive else max(abs(value), 1e-2))
        ahead, behind = (self.residual(x, {**values, name: value + s}, rate) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    def _load(self, x: Vector, values: Values) -> None:
        self.space.layout.put(self.floored(x), self._equations.state)
        self._prepare(x, values)

    def floored(self, x: Vector) -> Vector:
        """Return `x` with no ice thinner than the equations can take."""
        return np.maximum(x, self._floor)

    def _prepare(self, x: Vector, values: Values) -> None:
        """Set the coefficients that UFL cannot derive from the state and the parameters."""
        self._take(values)
        if not self._values["melt_scale"]:
            return
        given, height = self._equations, self._above_flotation(x := self.floored(x))
        given.sea.follow(height / self.zone.height)
        if given.means:
            fields = {name: field.dat.data_ro for name, field in given.fields.items()}
            site = self.glacier.site(self.space.vertices[:, 0], self._values, fields.__getitem__)
            given.means.follow(site, self.space.thickness(x), height, self.zone.height)

    def _take(self, values: Values) -> None:
        values = {**self.glacier.values, **values}
        changed = {name for name, value in values.items() if value != self._values.get(name)}
        for name in changed:
            self._equations.constants[name].assign(values[name])
        if self.glacier.follows_channel and "channel_width" in changed:
            self.space.move(lambda points: self.glacier.across(points, values))
        for name, field in self._equations.fields.items():
            found = self.glacier.maps.get(name)
            if not self._values or (found and changed & {*found.parameters, "channel_width"}):
                field.dat.data_wo[:] = self.glacier.sampled(name, self.space.vertices, values)
        if self._far_field and changed:
            self._far_field.take(values)
        self._values = values

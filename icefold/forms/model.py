"""A user's form as the model that studies ask for."""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from continuation.dynamics.lyapunov import first_lyapunov
from continuation.dynamics.relaxation import relax, steady_state_near
from continuation.dynamics.watersheds import Separation
from continuation.numerics.matrices import norm, on_long_axis
from continuation.problem import Limits, SolverError, Values, Vector
from continuation.steady.arclength import StepOptions
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.pieces import Diagram
from continuation.steady.stability import Spectrum, StabilityOptions
from icefold.datasets.variables import Row
from icefold.forms.case import FormCase
from icefold.running.model import Gap, NoEstimator, OneBranch, Visit
from icefold.running.toolkit import petsc_options
from marine_ice.errors import InputError

_log = logging.getLogger("icefold.forms")
_ALL_FIELDS_UP_TO = 5_000  # unknowns; a larger problem stores the fields of only some points
_RUNAWAY = 1e6  # times its scale: a state that large is taken to grow without bound
_LYAPUNOV_AMPLITUDE = 3e-3  # of the scales: the cubic terms are then well above rounding error
_STIFFEST = 1e12
_DISTINCT = 0.02  # of the scales: two states that differ by less are one
_NEAR_ZERO, _FAR_FROM_START = 1e-3, 10.0  # of the range, and in arclength


class FormModel:
    """See `icefold.running.model.Model`. Its extent is the first number that it observes.

    The first of the `visits` is where the study starts: at rest, or with no years at `z` itself.
    """

    ripple_length, has_search, long_steps = 0.0, False, (1e-2, 1e8)

    def __init__(self, case: FormCase, comm: Any, visits: Sequence[Visit]) -> None:
        from continuation.backends.distributed_backend import DistributedBackend
        from fem.generic.observer import Observer
        from fem.generic.system import FormSystem

        self.case, self.notes = case, list[str]()
        problem = case.problem._working_copy()
        self._layout = layout = problem.layout
        self.unknowns = self.cells = int(layout.counts.sum())
        backend = DistributedBackend(layout.comm, layout.size, petsc_options(case), case.newton_tol)
        self.problem = FormSystem(problem, backend)
        self.problem.values = dict(case.values)
        guess = layout.take(problem.z)
        if not math.isfinite(backend.max_norm(guess)):
            raise InputError("z holds values that are not finite")
        self._observer = Observer(self.problem)
        self._start = self._scaled_start(guess, visits)
        self.time_unit = self.problem.scales.time

    def _scaled_start(self, x: Vector, visits: Sequence[Visit]) -> Vector:
        """Return the first state, and give the problem the scales that suit it."""
        from fem.generic.scaling import scaling

        system, (first, *later) = self.problem, visits
        values = system.values | dict(first.values)
        x[system.dirichlet.held] = system.dirichlet(values)
        duration = sum(visit.years for visit in later)
        with np.errstate(all="ignore"):
            x = self._steady_state(x, values) if first.years else x
            paths = [partial(_between, values, visit.values) for visit in later]
            found = scaling(system, x, values, paths, duration, self.case.scales)
        system.scales, system.weights = found.scales, found.weights
        self._stiffness = min(found.stiffness, _STIFFEST)
        sizes = dict(
            zip(self._layout.names, self._layout.sizes(found.scales.unknowns), strict=True)
        )
        _log.info("scales: time %.3g, %s", found.scales.time, _listed(sizes))
        x = x / found.scales.unknowns
        return steady_state_near(system, x, values) if first.years else x

    def _steady_state(self, guess: Vector, values: Values) -> Vector:
        """Return the one near the `guess`, before the problem is scaled."""
        from fem.generic.scaling import scaling, steady_state, time_of_change

        system, unscaled = self.problem, self.problem.scales
        try:
            return steady_state(system, guess, values)
        except SolverError as error:
            cause = f"no steady state was found near the first guess at {_listed(values)}: {error}"
        try:
            time = time_of_change(system, guess, values)
            system.scales = scaling(system, guess, values, [], time, self.case.scales).scales
            *_, x = relax(system, guess / system.scales.unknowns, values, self.long_steps)
        except (SolverError, InputError):
            raise SolverError(
                f"{cause}; try a better guess in z, or other values to start from. If F leaves a "
                "constant or a total undetermined, fix that with a scalar in a Real space"
            ) from None
        x, system.scales = x * system.scales.unknowns, unscaled
        self.notes.append(f"{cause}. The run starts where time steps from that guess came to rest")
        return steady_state(system, x, values)

    def steady_states(self, values: Values, unknown: list[Gap] | None = None) -> Iterator[Vector]:
        yield self._start

    def own_state(self) -> Vector:
        return self._start

    def search(self, diagram: Diagram, start: float, *, whole_bed: bool = False) -> OneBranch:
        return OneBranch(diagram)

    def limits(self) -> Limits:
        size = self.problem.backend.max_norm
        return {"the state has grown a millionfold": lambda x, _: _RUNAWAY - size(x)}

    def branch_options(
        self, ends: Mapping[float, str], at: Sequence[float] = (), *, whole_bed: bool = False
    ) -> BranchOptions:
        settings = self.case.settings
        longest = 0.25 * settings.step
        steps = StepOptions(
            first=longest / 5,
            longest=longest,
            max_change={self._layout.size: longest},
            max_steps=settings.max_steps,
            easy=4,
            stretch=longest,
        )
        limits = dict(self.limits())
        name, span = settings.param, [] if settings.to is None else self.case.span
        if set(ends) == set(span) and 0 in span:
            width = max(map(abs, span))
            limits[f"the state keeps growing as {name} nears 0"] = partial(self._room, name, width)
        return BranchOptions(ends, at, limits, steps, self.stability)

    def _room(self, name: str, width: float, x: Vector, values: Values) -> float:
        """Return a margin that ends a branch whose asymptote is zero, as that of Bratu is."""
        distance = norm(self.problem.backend, x - self._start, self.problem.weights)
        return max(abs(values[name]) / (_NEAR_ZERO * width) - 1, 1 - distance / _FAR_FROM_START)

    @property
    def stability(self) -> StabilityOptions:
        """Its shifts reach from below the slowest rate of the first state to above the fastest."""
        count = max(4, 2 + math.ceil(math.log(max(self._stiffness, 1.0) / 30, 100)))
        shifts = tuple(0.01 * 100.0**k for k in range(count))
        return StabilityOptions(shifts, fastest=300 * shifts[-1])

    def extent(self, x: Vector, values: Values | None = None) -> float:
        return next(iter(self._observer(x, values or {}).values()))

    def moving_mode(self, spectrum: Spectrum) -> tuple[complex, Vector]:
        return spectrum.eigenvalues[0], spectrum.modes[0]

    def per_metre(self, x: Vector, mode: Vector, values: Values | None = None) -> Vector:
        """Return as much of the mode as changes the first part of z that it moves by at most 1."""
        real = self._aligned(mode).real
        moved = self._layout.sizes(real)
        part = int(np.argmax(moved > 1e-6 * moved.max()))
        return real / self._layout.sizes(real * self.problem.scales.unknowns)[part]

    def _aligned(self, mode: Vector) -> Vector:
        """Return it at a largest modulus of 1, and at the phase where its real part is largest."""
        backend, weights = self.problem.backend, self.problem.weights
        mode = on_long_axis(backend, mode, weights)
        return mode / backend.max_norm(mode) * (1 if backend.dot(weights, mode.real) >= 0 else -1)

    def separation(self, x: Vector) -> Separation:
        return lambda a, b: norm(self.problem.backend, a - b, self.problem.weights) / _DISTINCT

    def describe(self, x: Vector, values: Values) -> str:
        return _listed({**values, **dict(list(self._observer(x, values).items())[:1])})

    def state_row(self, x: Vector, values: Values) -> Row:
        thinned = {"has_fields": 1} if self.unknowns > _ALL_FIELDS_UP_TO else {}
        fields = self._layout.gathered(x * self.problem.scales.unknowns)
        return self._observer(x, values) | fields | thinned

    def mode_row(self, x: Vector, values: Values, eigenvalue: complex, mode: Vector) -> Row:
        mode = self._aligned(mode) * self.problem.scales.unknowns
        return {
            f"mode_{name}_{part}": field
            for part, numbers in (("real", mode.real), ("imag", mode.imag))
            for name, field in self._layout.gathered(numbers).items()
        }

    def sensitivity_row(self, x: Vector, values: Values, influence: Vector | None) -> Row:
        from fem.generic import sensitivity

        return sensitivity.row(self.problem, x, values, influence)

    def curve_row(self, x: Vector, mode: Vector) -> Row:
        return {}

    def cycle_row(self, states: Vector, values: Values) -> Row:
        observed = [self._observer(x, values) for x in states]
        cycles = {name: np.array([one[name] for one in observed]) for name in observed[0]}
        row: Row = {"amplitude": np.ptp(next(iter(cycles.values()))) / 2}
        for name, cycle in cycles.items():
            row |= {f"{name}_min": cycle.min(), f"{name}_max": cycle.max(), f"cycle_{name}": cycle}
        return row | self.state_row(states[0], values)

    def lyapunov(self, name: str, hopf: Point) -> float:
        """Return it for a mode whose parts' mean squares add up to 1, in the form's own units."""
        problem, layout, squares = self.problem, self._layout, np.abs(hopf.mode) ** 2
        ours = problem.backend.dot(problem.weights, squares)
        size = _LYAPUNOV_AMPLITUDE * ours**0.5 / problem.backend.max_norm(hopf.mode)
        found = first_lyapunov(problem, hopf.x, {name: hopf.value}, hopf.mode, hopf.frequency, size)
        shares = (problem.weights > 0) * problem.scales.unknowns**2 / layout.counts[layout.part_of]
        return float(found * ours / problem.backend.dot(shares, squares))

    def state_of(self, row: Row) -> Vector:
        return self._layout.scattered(row, self._layout.comm.size) / self.problem.scales.unknowns

    def surroundings(self) -> xr.Dataset:
        layout = self._layout
        places = {
            f"{layout.names[k]}_{axis}": (f"{layout.names[k]}_node", along)
            for k, points in layout.nodes.items()
            for axis, along in zip("xyz", points.T, strict=False)
        }
        about = {"model": "form", "unknowns": self.unknowns, "ranks": layout.comm.size}
        about["observed"] = json.dumps(list(self._observer(self._start, {})))
        return xr.Dataset(coords=places, attrs=about | {"values": json.dumps(self.case.values)})

    def estimator(self, *axes: Axis) -> NoEstimator:
        return NoEstimator()

    def caveats(self, rows: Sequence[Row]) -> list[str]:
        return []


def _between(start: Values, end: Values, share: float) -> dict[str, float]:
    return {name: v + share * (end.get(name, v) - v) for name, v in start.items()}


def _listed(values: Values) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items()) or "these values"

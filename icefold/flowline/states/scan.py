"""A scan of the bed: the steady states for whatever A holds each x_g.

In A the states lie side by side, one for each x_g, and so can be followed from the divide to the
sea. That goes on where the ice would float, to find where it is grounded again.

1. Boundary-layer theory marks the *windows* of x_g in which a state with the wanted A may lie.
2. In each, a first state comes from that theory, at the first of several places that works.
3. From there one *walk* goes inland, to where the last ended, and another seaward.
4. If that one ends within the window, step 2 is repeated a little further on.

What two walks leave between them because a solver failed is `unsolved`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from continuation.problem import SolverError, Values, Vector, limit_passed
from continuation.steady.branch import Point, branch
from continuation.steady.curves import Solution, SteadyStates
from icefold.flowline.discretised import Discretised
from icefold.flowline.states.guess import RATE_FACTOR, state_near
from marine_ice import laws, theory

_MOST_IDLE_STEPS = 60  # one that is afloat counts as five
_TRIES = np.array([0.0, 0.04, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98, 0.6, 0.4, 0.78, 0.22, 0.92, 0.1])
"""Where to seek a first state, along what is left of a stretch."""


def marine_stretches(
    model: Discretised, values: Values, min_depth: float
) -> list[tuple[float, float]]:
    """Where the sea is deep enough for a grounding line."""
    x_g, is_marine = _positions(model, values, min_depth)
    return [(x_g[a], x_g[b - 1]) for a, b in _runs(is_marine)]


class BedScan:
    """Yields a point at each end of `span`, a range of A_scale, and may skip what is far outside.

    Without a span it covers every marine stretch.
    """

    def __init__(
        self,
        model: Discretised,
        values: Values,
        span: tuple[float, float] | None,
        whole_bed: bool = False,
    ) -> None:
        self._model, self._values, self._span = model, values, span
        self._curve = SteadyStates(model.problem, [RATE_FACTOR], values)
        self._min_depth = model.min_depth(whole_bed)
        steps = model.steps(2)
        steps = replace(
            steps,
            first=steps.first if model.is_rough else steps.longest / 2,
            shortest=1e-4 * steps.longest,
            max_turn=0.8,
            max_change=model.steps(1 if model.is_rough else 2).max_change,
            max_steps=100_000,
        )
        options = model.branch_options({}, span or (), whole_bed=whole_bed)
        self._options = replace(
            options,
            limits=model.bounds(whole_bed),
            steps=steps,
            stability=None,
            watched=None if span and span[0] == span[1] else options.watched,
        )
        self._lost_at: float | None = None
        """The x_g at which a walk on grounded ice failed, until another has met it."""
        self._reached = 0.0
        """The greatest x_g so far."""
        self._skip: Vector | None = None
        self._known: Vector | None = None
        self.unsolved: list[tuple[float, float]] = []
        """Stretches on which the theory leaves room for states, and no solver found one."""
        self.barred: list[tuple[float, str]] = []
        """Where a stretch begins whose states all lie beyond a limit, and that limit."""

    def points(self) -> Iterator[Point]:
        """By increasing x_g. Their values are those of A_scale."""
        for inland, seaward in self._windows():
            first, leap = max(inland, self._reached), self._model.detail / 3
            while first < seaward:
                if (start := self._start_between(first, seaward)) is None:
                    if reason := self._lack_of_room(first):
                        self.barred.append((first, reason))
                    else:
                        self._lost_at = min(first, self._lost_at or first)
                    break
                if self._model.extent(start.y[:-1]) > self._reached:
                    yield from self._behind(start, inland)
                    yield from self._ahead(start, seaward)
                # Where walks keep ending at once, take ever fewer. The next looks behind itself.
                is_stuck = self._reached < first + 4 * self._model.detail
                leap = 2 * leap if is_stuck else self._model.detail / 3
                first = max(self._reached, first) + leap
            self._give_up(seaward)

    def _give_up(self, seaward: float) -> None:
        """On the stretch from where a walk failed, if one did, to `seaward`."""
        if self._lost_at is not None and seaward > self._lost_at:
            self.unsolved.append((self._lost_at, seaward))
        self._lost_at = None

    def skip_to(self, x: Vector, rate_factor: float) -> None:
        """Go on from this steady state, if it lies further seaward."""
        if self._model.extent(x) > self._reached:
            self._skip = self._curve.pack(x, rate_factor)

    def set_out_from(self, x: Vector, rate_factor: float) -> None:
        """Spare the search for a first state on the stretch that holds this one."""
        self._known = self._curve.pack(x, rate_factor)

    def _start_between(self, inland: float, seaward: float) -> Solution | None:
        """A first state in that range, heading seaward."""
        model, known = self._model, self._known
        if known is not None and inland <= model.extent(known) <= seaward:
            self._known = None
            with suppress(SolverError):
                return self._curve.correct_holding(known, model.extent_index)
        is_narrow = seaward - inland < 0.01 * seaward
        # Laws in N leave small islands of states among many that cannot be solved.
        count = len(_TRIES) if model.glacier.feels_water_pressure else 8
        tries = list(inland + (seaward - inland) * _TRIES[: count : 4 if is_narrow else 1])
        return state_near(model, self._values, tries, self._options.limits)

    def _lack_of_room(self, x_g: float) -> str | None:
        """Why no shelf fits seaward of `x_g`, if none does."""
        if bounds := self._model.shelf_bounds():
            start = state_near(self._model, self._values, [x_g], {})
            return limit_passed(bounds, *self._curve.unpack(start.y)) if start else None
        return None

    def _behind(self, start: Solution, inland: float) -> list[Point]:
        """The walk inland from `start`, without that, and turned to run seaward."""
        points: list[Point] = []
        x_g, lost_before = self._model.extent(start.y[:-1]), self._lost_at
        if x_g <= inland and not self._is_nearing(start, -1):
            return points
        self._lost_at = None
        for point, is_leaving in self._walk(start.reversed()):
            if (x_g := self._model.extent(point.x)) <= self._reached:
                break
            points.append(point)
            if is_leaving and (x_g < inland or self._is_hopeless(point)):
                break
        # What lies between this walk and the last is unknown if either of them failed.
        self._lost_at = lost_before if self._lost_at is None else max(self._reached, inland)
        self._give_up(x_g)
        return points[:0:-1]

    def _ahead(self, start: Solution, seaward: float) -> Iterator[Point]:
        """The walk seaward, until it leaves both the window and the span. It heeds `skip_to`."""
        index, walk = self._model.extent_index, self._walk(start)
        while step := next(walk, None):
            point, is_leaving = step
            self._reached = max(self._reached, x_g := self._model.extent(point.x))
            yield point
            if self._skip is not None:
                y, self._skip = self._skip, None
                self._reached = max(self._reached, self._model.extent(y[:-1]))
                if self._reached >= seaward:
                    return
                with suppress(SolverError):
                    walk = self._walk(self._curve.correct_holding(y, index))
            elif is_leaving and (x_g > seaward or self._is_hopeless(point)):
                return

    def _walk(self, start: Solution) -> Iterator[tuple[Point, bool]]:
        """Each point, and whether it is further outside the span than the last."""
        model, distance = self._model, math.inf
        heading = np.sign(start.tangent[model.extent_index])
        furthest, idle, x = -math.inf, 0, start.y[:-1]
        with suppress(SolverError):  # the search begins afresh further on
            for point in branch(self._curve, start, self._options):
                before, distance, x = distance, abs(self._outside(point.value)), point.x
                yield point, distance > before
                # Afloat, or on too coarse a grid, the states can wander without going anywhere.
                if (gone := heading * model.extent(x)) > furthest + model.detail / 4:
                    furthest, idle = gone, 0
                else:
                    idle += 5 if limit_passed(model.grounding(), x, self._values) else 1
                if idle > _MOST_IDLE_STEPS:
                    break
            else:
                return
        if not limit_passed(model.grounding(), x, self._values):
            self._lost_at = model.extent(x)

    def _outside(self, rate_factor: float) -> float:
        """By how much ln A is above the span, or if negative below it."""
        low, high = self._span or (rate_factor, rate_factor)
        return math.log(rate_factor / min(max(rate_factor, low), high))

    def _is_hopeless(self, point: Point) -> bool:
        """Under ablation A can run to any value while x_g stays within its window."""
        if self._model.glacier.has_fixed_snowfall:
            return False
        return abs(self._outside(point.value)) > 2 * math.log(_theory_error(self._model))

    def _is_nearing(self, solution: Solution, direction: int) -> bool:
        """Whether going seaward (1) or inland (−1) takes A towards the span."""
        outside = self._outside(RATE_FACTOR.value(solution.y[-1]))
        return bool(outside * direction * solution.tangent[-1] <= 0)

    def _windows(self) -> Iterator[tuple[float, float]]:
        """The parts of the marine stretches where the theory does not rule a state out."""
        x_g, is_marine = _positions(self._model, self._values, self._min_depth)
        verdict = self._verdicts(x_g)
        is_open = is_marine[1:] & is_marine[:-1] & (np.abs(verdict[1:] + verdict[:-1]) < 2)
        for first, last in _runs(is_open):
            inland = x_g[first]
            if verdict[first] and not self._model.glacier.has_fixed_snowfall:
                # Under ablation a window can be far narrower than the spacing.
                close = np.linspace(inland, x_g[first + 1], 300)
                inland = close[min((self._verdicts(close) != verdict[first]).argmax(), 298)]
            yield inland, x_g[last]

    def _verdicts(self, x_g: Vector) -> Vector:
        """+1 where a sheet surely grows, −1 where it surely shrinks, 0 in doubt."""
        glacier = self._model.glacier
        if self._span:
            error = _theory_error(self._model)
            # The theory knows nothing of how much a shelf holds back.
            is_held = glacier.calving and (
                glacier.lateral_drag or {**glacier.values, **self._values}["buttressing"] != 1
            )
            stiffest = self._span[0] / error / (1e9 if is_held else 1)
            softest = self._span[1] * error * (1e3 if is_held and not glacier.lateral_drag else 1)
            factors = np.repeat([softest, stiffest], len(x_g))
        else:
            factors = np.outer(
                [1e12, 1e-12], theory.usual_rate_factor(glacier, x_g, self._values)
            ).ravel()
        values = {**self._values, RATE_FACTOR.name: factors}
        soft, stiff = theory.excess(glacier, np.tile(x_g, 2), values).reshape(2, -1)
        return np.asarray((soft < 0).astype(int) - (stiff > 0))


def _theory_error(model: Discretised) -> float:
    """The factor in A by which theory and a coarse mesh may disagree."""
    glacier = model.glacier
    is_classic = glacier.sliding is laws.weertman and not glacier.lateral_drag
    is_smooth = not (model.is_rough or glacier.flexes or {"A", "C"} & set(glacier.profiles))
    return (4.0 if is_classic and is_smooth else 300.0) ** max(1, glacier.values["n"] / 3)


def _positions(model: Discretised, values: Values, min_depth: float) -> tuple[Vector, Vector]:
    """Places along the flowline, one of them just off each shore, and which are marine."""
    length, nearest = model.glacier.length, model.nearest_to_divide
    if model.glacier.calving == "position":
        length = max(min(length, {**model.glacier.values, **values}["front"]), 1.01 * nearest)
    even = np.linspace(0, length, int(np.clip(3 * length / model.detail, 200, 8000)))
    x_g = np.append(even[even > nearest], np.geomspace(nearest, length, 40))
    x_g = np.clip(x_g, 1.001 * nearest, (1 - 1e-6) * length)
    x_g = np.unique(
        np.clip(x_g, model.x_g_range[0] + 1, model.x_g_range[1] - 1) if model.x_g_range else x_g
    )
    shores = np.flatnonzero(np.diff(model.depth(x_g, values) > min_depth))
    if len(shores):
        close = np.linspace(x_g[shores], x_g[shores + 1], 200, axis=1)
        depths = model.depth(close.ravel(), values).reshape(close.shape)
        shallowest = np.where(depths > min_depth, depths, np.inf).argmin(axis=1)
        x_g = np.union1d(x_g, close[np.arange(len(shores)), shallowest])
    return x_g, model.depth(x_g, values) > min_depth


def _runs(is_true: Vector) -> Vector:
    """The start of each run, and one past its end."""
    return np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2)

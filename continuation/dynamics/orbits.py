"""The branch of periodic orbits that is born at a Hopf point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from continuation.dynamics.collocation import PeriodicOrbits
from continuation.numerics.krylov import scattered
from continuation.problem import SolverError, Vector
from continuation.steady.arclength import follow
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import Solution, SteadyStates
from continuation.steady.segment import Level, Segment, Sign

SHRUNK = "the cycles shrink to another Hopf point"
ENDLESS = "the period grows without bound, as it does towards a homoclinic orbit"
UNRESOLVED = "the cycle is too abrupt for the finest mesh in time"
PHASES = np.linspace(0, 1, 201)
_FIRST_AMPLITUDE, _INTERVALS, _MOST_INTERVALS = 2e-3, 12, 200


@dataclass(frozen=True)
class OrbitOptions:
    """Time intervals are added while the trivial multiplier is over `accuracy` from 1."""

    accuracy: float = 1e-2
    longest_period: float = 20.0  # as a multiple of the period at the Hopf point

    def __post_init__(self) -> None:
        if min(self.accuracy, self.longest_period - 1) <= 0:
            raise ValueError("accuracy must be positive, and longest_period above 1")


@dataclass(frozen=True)
class Orbit:
    """`states` has a row for each of 201 even phases. `multipliers` leaves out the trivial one.

    `kind` is "hopf", "step", "at" or "cycle-fold"; the last orbit has an `ending`.
    """

    states: Vector
    value: float
    period: float
    multipliers: Vector
    trivial_error: float
    kind: str = "step"
    ending: str | None = None

    @property
    def unstable(self) -> int:
        return int(np.sum(np.abs(self.multipliers) > 1))


def orbits(
    states: SteadyStates, hopf: Point, options: BranchOptions, mesh: OrbitOptions | None = None
) -> Iterator[Orbit]:
    """The orbits in order, until an end or a limit is reached, or they end by themselves."""
    mesh = mesh or OrbitOptions()
    curve = PeriodicOrbits(states, np.linspace(0, 1, _INTERVALS + 1), 0.03 * mesh.accuracy)
    first = _first_orbit(curve, hopf, _FIRST_AMPLITUDE)
    marks, exact = _marks(curve, options, first, mesh)
    endings = {*options.ends.values(), *options.limits, SHRUNK, ENDLESS}

    def orbit(name: str, solution: Solution) -> Orbit:
        y, multipliers = solution.y, curve.multipliers(solution.y)
        value = exact.get(y[-1], states.axes[0].value(y[-1]))
        trivial = np.abs(multipliers - 1).argmin()
        return Orbit(
            curve.sample(y, PHASES),
            value,
            math.exp(y[-2]),
            np.delete(multipliers, trivial),
            float(abs(multipliers[trivial] - 1)),
            name if name == "cycle-fold" else "at" if value in options.at else "step",
            name if name in endings else None,
        )

    def survey(segment: Segment) -> list[tuple[Solution, Orbit]]:
        """Up to its end or an ending. Nothing is sought within a step whose end is too rough."""
        is_last = any(segment.crosses(mark) for mark in marks if mark.name in endings)
        reached = [] if is_last else [(segment.end, orbit("step", segment.end))]
        if reached and reached[0][1].trivial_error > mesh.accuracy:
            return reached
        found = []
        for name, solution in segment.crossings(marks, _folds(segment)):
            found.append((solution, orbit(name, solution)))
            if name in endings:
                break
        return found + reached

    def onward(start: Solution, length: float) -> Iterator[Segment]:
        room = partial(_room, [mark for mark in marks if mark.name in options.limits])
        steps = replace(options.steps, first=min(length, options.steps.longest))
        return follow(curve, start, steps, lambda s: s, partial(_passes_through_rest, curve), room)

    def more_finely(segment: Segment, rough: Solution) -> Iterator[Segment]:
        """That step again, on a mesh made for the `rough` orbit, and then the next ones."""
        length = max(curve.norm(segment.end.y - segment.start.y), options.steps.shortest)
        intervals = min(2 * len(curve.phases), _MOST_INTERVALS)
        guess, start = curve.remesh(intervals, rough, segment.start)
        try:
            end = curve.correct(guess.y, curve.weights * guess.tangent)
        except SolverError:
            return onward(start, length)
        return chain([Segment(curve, start, end)], onward(end, length))

    yield (last := orbit("step", first))
    segments, is_retry = onward(first, 2 * _FIRST_AMPLITUDE), False
    while not last.ending:
        solution, reached = (found := survey(segment := next(segments)))[-1]
        if reached.trivial_error <= mesh.accuracy:
            yield from (one for _, one in found)
            last, is_retry = reached, False
        elif is_retry and len(curve.phases) > _MOST_INTERVALS:
            yield (last := replace(last, ending=UNRESOLVED))
        else:
            segments, is_retry = more_finely(segment, solution), True


def _first_orbit(curve: PeriodicOrbits, hopf: Point, amplitude: float) -> Solution:
    waves = np.exp(2j * np.pi * curve.stage_phases() * np.sign(hopf.frequency))
    # Phase 0 is where the unknown that weighs most has its maximum.
    backend = curve.states.backend
    sizes = np.abs(hopf.mode) * curve.problem.weights * (1 + 1e-9 * scattered(len(hopf.mode)))
    mode = hopf.mode / backend.dot(1.0 * (sizes == backend.max_norm(sizes)), hopf.mode)
    growth = np.append((waves[..., None] * mode).real, [0.0, 0.0])
    growth /= curve.norm(growth)
    period, (axis,) = 2 * math.pi / abs(hopf.frequency), curve.states.axes
    at_rest = curve.pack(np.tile(hopf.x, waves.size), period, axis.coordinate(hopf.value))
    return curve.correct(at_rest + amplitude * growth, curve.weights * growth)


def _room(limits: list[Sign | Level], solution: Solution) -> float:
    """To just past the nearest limit ahead. Further out the solver may fail, and slowly."""
    nudge = 1e-4
    ahead = Solution(solution.y + nudge * solution.tangent, solution.tangent)
    margins = [(limit.function(solution), limit.function(ahead)) for limit in limits]
    return min((1.02 * nudge * a / (a - b) + nudge for a, b in margins if a > b), default=math.inf)


def _passes_through_rest(curve: PeriodicOrbits, segment: Segment) -> bool:
    return curve.dot(curve.swing(segment.start.y), curve.swing(segment.end.y)) < 0


def _folds(segment: Segment) -> list[tuple[str, Solution]]:
    return [("cycle-fold", segment.turning_point(-1))] if segment.turns_back(-1) else []


def _marks(
    curve: PeriodicOrbits, options: BranchOptions, first: Solution, mesh: OrbitOptions
) -> tuple[list[Sign | Level], dict[float, float]]:
    """The marks, and the exact value for the coordinate of each level."""
    (axis,) = curve.states.axes

    def limit(reason: str) -> Sign:
        def margin(solution: Solution) -> float:
            values, states = curve.values(solution.y), curve.stages(solution.y)
            return min(options.limits[reason](x, values) for x in np.concatenate(states))

        return Sign(reason, margin)

    names = dict.fromkeys(options.at, "at") | dict(options.ends)
    marks: list[Sign | Level] = [
        *(Level(name, -1, axis.coordinate(value)) for value, name in names.items()),
        *map(limit, options.limits),
        Level(ENDLESS, -2, first.y[-2] + math.log(mesh.longest_period)),
        Sign(SHRUNK, lambda s: curve.norm(curve.swing(s.y)) - 0.9 * _FIRST_AMPLITUDE),
    ]
    return marks, {axis.coordinate(value): value for value in names}

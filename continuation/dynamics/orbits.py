"""The branch of periodic orbits that is born at a Hopf point."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from continuation.dynamics.collocation import PeriodicOrbits
from continuation.problem import Vector
from continuation.steady.arclength import follow
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.segment import Level, Segment, Sign
from continuation.steady.tracks import Station, SteadyStates

SHRUNK = "the cycles shrink to another Hopf point"
ENDLESS = "the period grows without bound, as it does towards a homoclinic orbit"
UNRESOLVED = "the cycle is too abrupt for the finest mesh in time"
PHASES = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class OrbitOptions:
    """The size of the first orbit, and the mesh in time.

    Intervals are added while the trivial multiplier is further than `accuracy` from 1.
    """

    first_amplitude: float = 2e-3
    intervals: int = 12
    most_intervals: int = 200
    accuracy: float = 1e-2
    longest_period: float = 20.0  # as a multiple of the period at the Hopf point

    def __post_init__(self) -> None:
        if not 3 <= self.intervals <= self.most_intervals:
            raise ValueError("an orbit needs at least 3 intervals, and no more than the most")
        if min(self.first_amplitude, self.accuracy, self.longest_period - 1) <= 0:
            raise ValueError(
                "first_amplitude and accuracy must be positive, longest_period above 1"
            )


@dataclass(frozen=True)
class Orbit:
    """`states` has a row for each of 201 even phases. `multipliers` leaves out the trivial one.

    `kind` is "step", "at" or "cycle-fold"; the last orbit has an `ending`.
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
    track = PeriodicOrbits(states, np.linspace(0, 1, mesh.intervals + 1), 0.03 * mesh.accuracy)
    here = _first_orbit(track, hopf, mesh.first_amplitude)
    marks, exact = _marks(track, options, here, mesh)
    endings = {*options.ends.values(), *options.limits, SHRUNK, ENDLESS}
    steps = replace(options.steps, first=min(2 * mesh.first_amplitude, options.steps.longest))

    def orbit(name: str, station: Station) -> Orbit:
        y, multipliers = station.y, track.multipliers(station.y)
        value = exact.get(y[-1], states.axes[0].value(y[-1]))
        trivial = np.abs(multipliers - 1).argmin()
        return Orbit(
            track.sample(y, PHASES),
            value,
            math.exp(y[-2]),
            np.delete(multipliers, trivial),
            float(abs(multipliers[trivial] - 1)),
            name if name == "cycle-fold" else "at" if value in options.at else "step",
            name if name in endings else None,
        )

    room = partial(_room, [mark for mark in marks if mark.name in options.limits])
    yield (last := orbit("step", here))
    remeshed = here
    while True:
        veto = partial(_passes_through_rest, track)
        for segment in follow(track, here, steps, lambda segment: segment, veto, room):
            reached = orbit("step", segment.end)
            if reached.trivial_error > mesh.accuracy:
                break  # and take that step again, with more intervals
            here, last = segment.end, reached
            for name, station in segment.crossings(marks, _folds(segment)):
                yield (found := orbit(name, station))
                if found.ending:
                    return
            yield last
        if len(track.phases) > mesh.most_intervals and here is remeshed:
            yield replace(last, ending=UNRESOLVED)
            return
        steps = replace(steps, first=min(track.norm(segment.end.y - here.y), steps.longest))
        here = remeshed = track.remeshed(here, min(2 * len(track.phases), mesh.most_intervals))


def _first_orbit(track: PeriodicOrbits, hopf: Point, amplitude: float) -> Station:
    waves = np.exp(2j * np.pi * track.stage_phases() * np.sign(hopf.frequency))
    # Phase 0 is where the unknown that weighs most has its maximum.
    mode = hopf.mode / hopf.mode[np.argmax(np.abs(hopf.mode) * track.problem.weights)]
    growth = np.append((waves[..., None] * mode).real, [0.0, 0.0])
    growth /= track.norm(growth)
    period, (axis,) = 2 * math.pi / abs(hopf.frequency), track.states.axes
    at_rest = track.pack(np.tile(hopf.x, waves.size), period, axis.coordinate(hopf.value))
    return track.station(at_rest + amplitude * growth, track.weights * growth)


def _room(limits: list[Sign | Level], station: Station) -> float:
    """To just past the nearest limit ahead. Further out the solver may fail, and slowly."""
    nudge = 1e-4
    ahead = Station(station.y + nudge * station.tangent, station.tangent)
    margins = [(limit.function(station), limit.function(ahead)) for limit in limits]
    return min((1.02 * nudge * a / (a - b) + nudge for a, b in margins if a > b), default=math.inf)


def _passes_through_rest(track: PeriodicOrbits, segment: Segment) -> bool:
    return track.dot(track.swing(segment.start.y), track.swing(segment.end.y)) < 0


def _folds(segment: Segment) -> list[tuple[str, Station]]:
    return [("cycle-fold", segment.turning_point(-1))] if segment.turns_back(-1) else []


def _marks(
    track: PeriodicOrbits, options: BranchOptions, first: Station, mesh: OrbitOptions
) -> tuple[list[Sign | Level], dict[float, float]]:
    """The marks, and the exact value for the coordinate of each level."""
    (axis,) = track.states.axes

    def limit(reason: str) -> Sign:
        def margin(station: Station) -> float:
            values, states = track.values(station.y), track.stages(station.y)
            return min(
                options.limits[reason](x, values) for x in states.reshape(-1, states.shape[-1])
            )

        return Sign(reason, margin)

    names = dict.fromkeys(options.at, "at") | dict(options.ends)
    marks: list[Sign | Level] = [
        *(Level(name, -1, axis.coordinate(value)) for value, name in names.items()),
        *map(limit, options.limits),
        Level(ENDLESS, -2, first.y[-2] + math.log(mesh.longest_period)),
        Sign(SHRUNK, lambda s: track.norm(track.swing(s.y)) - 0.9 * mesh.first_amplitude),
    ]
    return marks, {axis.coordinate(value): value for value in names}

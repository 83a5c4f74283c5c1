"""Finding every piece of a diagram, connected or not.

A scout walks the bed in A. If A is the parameter, that passes every piece. For another, each
piece is met where x_g is held and the parameter is varied until A has the case's value. That is
done wherever no piece has come yet, and at each fold in A, since closed branches surround those.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from continuation.numerics.matrices import unit_vector
from continuation.problem import SolverError, Values, Vector
from continuation.steady.arclength import follow
from continuation.steady.branch import Point, limit_marks
from continuation.steady.pieces import GAVE_UP, Diagram, Piece
from continuation.steady.segment import Level, Sign
from continuation.steady.tracks import Section, Station, SteadyStates
from icefold.solving.guess import SOFTNESS
from icefold.solving.model import Model, limit_passed
from icefold.solving.scout import Gap, Scout, marine_stretches
from icefold.solving.steady import scout_for, steady_states
from marine_ice import scales

_FAR_IN_SOFTNESS = 12.0  # ln A from the case's, beyond which a section that leads away is left


class Search:
    """For the pieces of `diagram` between its ends. `start` is a usual value of its parameter."""

    def __init__(
        self, model: Model, diagram: Diagram, start: float, usual_min_depth: float = 10.0
    ) -> None:
        self._model, self._diagram, self._start = model, diagram, start
        self._track, self._usual_min_depth = diagram.track, usual_min_depth
        (self._axis,) = self._track.axes
        self._ends = sorted(diagram.options.ends)
        self._is_softness = self._axis.name in ("A", SOFTNESS.name)
        self._softness = {**model.glacier.values, **self._track.fixed}[SOFTNESS.name]
        self._scouts: list[Scout] = []
        self._failed_at: list[float] = []
        self._passed: list[tuple[float, str]] = []

    def points(self, *, quickly: bool = False) -> Iterator[Point]:
        """Of each piece that the diagram does not have yet.

        `quickly` may pass over pieces that have no state at the start, middle or ends.
        """
        seeds = self._in_softness(self._ends) if self._is_softness else self._in_another(quickly)
        for seed in seeds:
            with self._noting_failure(seed):
                yield from self._diagram.trace_through(self.station(seed))

    def other_states(self, start: float, stop: float) -> Iterator[Vector]:
        """Some states y in that range that are not on the diagram, if a quick look finds any."""
        if self._is_softness:
            return self._in_softness(sorted((start, stop)), each_step=False)
        return (y for value in (start, stop) for y in self._at(value))

    def gaps(self) -> list[Gap]:
        """The parts of the marine stretches that no piece covers."""
        depth, unsearched = self._model.min_depth(self._usual_min_depth), self.unsearched()
        stretches = marine_stretches(self._model, self._values(self._start), depth)
        return [self._gap(*part, unsearched) for part in self._uncovered(stretches)]

    def unsearched(self) -> list[Gap]:
        """Where the solvers failed, so that a piece may be missing."""
        spans = [span for scout in self._scouts for span in scout.unsolved]
        if self._is_softness:  # with one state for each x_g, a piece leaves no room for another
            spans = list(self._uncovered(spans))
        spans += self._uncovered([(x_g - 1.0, x_g + 1.0) for x_g in self._failed_at])
        joined: list[tuple[float, float]] = []
        for inland, seaward in sorted(spans):
            if joined and inland < joined[-1][1] + self._model.detail:
                inland, seaward = joined[-1][0], max(seaward, joined.pop()[1])
            joined.append((inland, seaward))
        return [Gap.unsolved(*span) for span in joined]

    @contextmanager
    def _noting_failure(self, y: Vector) -> Iterator[None]:
        try:
            yield
        except SolverError:
            self._failed_at.append(self._x_g(y))

    def _uncovered(self, spans: list[tuple[float, float]]) -> Iterator[tuple[float, float]]:
        extents = sorted(map(self._extent, self._diagram.pieces))
        for inland, seaward in spans:
            for low, high in [*extents, (seaward, seaward)]:
                if min(low, seaward) > inland + 1.0:
                    yield inland, min(low, seaward)
                inland = max(inland, high)

    def _gap(self, inland: float, seaward: float, unsearched: list[Gap]) -> Gap:
        passed = chain(self._passed, *(scout.barred for scout in self._scouts))
        met = [reason for x_g, reason in passed if inland - 1 <= x_g <= seaward + 1]
        for piece in self._diagram.pieces:
            for y, reason in ((piece.states[0], piece.beginning), (piece.states[-1], piece.ending)):
                met += [reason] if inland - 1 <= self._x_g(y) <= seaward + 1 else []
        failed = [reason for reason in met if reason.startswith(GAVE_UP)][:1]
        spans = [(max(gap.inland, inland), min(gap.seaward, seaward)) for gap in unsearched]
        failed += [Gap.unsolved(a, b).reason for a, b in spans if a + 1 < b]
        limits = [reason for reason in met if reason in self._diagram.options.limits][:1]
        reason = "; ".join(limits + failed) or "no steady state was found"
        return Gap(inland, seaward, reason, is_searched=not failed)

    def _in_softness(self, ends: list[float], *, each_step: bool = True) -> Iterator[Vector]:
        own = {**self._model.glacier.values, **self._values(self._start)}
        factor = own[SOFTNESS.name] / own[self._axis.name]
        span = (factor * ends[0], factor * ends[-1]) if ends else None
        scout = Scout(self._model, self._values(self._start), span, self._usual_min_depth)
        self._scouts.append(scout)
        if self._diagram.pieces and not (each_step or self._model.is_rough):
            first = min(self._diagram.pieces[0].states, key=self._x_g)
            scout.set_out_from(first[:-1], factor * self._axis.value(first[-1]))
        was_new = False
        for point in scout.points():
            if point.kind == "fold":
                continue
            met = self._track.pack(point.x, point.value / factor)
            y = self._just_inside(met) if point.ending else met
            if y is None or self._note_limit(y) or not self._is_between(ends, y):
                was_new = False
                continue
            if not (piece := self._diagram.piece_holding(y)):
                if each_step or not was_new:
                    yield y
                piece = self._diagram.piece_holding(y)
            if not (was_new := piece is None) and piece:
                last = max(piece.states, key=self._x_g)
                scout.skip_to(last[:-1], factor * self._axis.value(last[-1]))

    def _just_inside(self, y: Vector) -> Vector | None:
        """A state next to `y`, which is on a bound: a short piece may end there."""
        index, limits = self._model.x_g_index, self._model.bounds(self._usual_min_depth)
        if limit_passed(self._model.grounding(), *self._track.unpack(y)):
            return None
        nudge = 0.01 * self._model.detail / scales.LENGTH * unit_vector(len(y), index)
        for guess in (y - nudge, y + nudge):
            with suppress(SolverError):
                if not limit_passed(limits, *self._track.unpack(guess)):
                    return self._track.station_holding(guess, index).y
        return None

    def _in_another(self, quickly: bool) -> Iterator[Vector]:
        usual = self._usual_values()
        for value in usual:
            yield from self._at(value)
        covered: list[tuple[float, float]] = []
        for value in [] if quickly else usual:
            scout, point = (
                Scout(self._model, self._values(value), None, self._usual_min_depth),
                None,
            )
            for point in scout.points():
                x_g, is_fold = self._x_g(point.x), point.kind == "fold"
                covered += map(self._extent, self._diagram.pieces[len(covered) :])
                is_covered = any(a <= x_g <= b for a, b in covered)
                if not point.ending and (is_fold or not is_covered):
                    found = self._across(point, value, whole=is_fold)
                    with self._noting_failure(point.x):
                        yield from filter(self._is_new, found)
            if point:  # the sections from one walk reach all other values
                self._scouts.append(scout)
                return

    def _usual_values(self) -> list[float]:
        """The start, and of a range that was asked for its middle and its ends."""
        low, high = map(self._axis.coordinate, self._ends)
        if self._start not in self._ends and high - low > 30:
            return [self._start]
        return list(dict.fromkeys([self._start, self._axis.value((low + high) / 2), *self._ends]))

    def _at(self, value: float) -> Iterator[Vector]:
        self._scouts.append(scout_for(self._model, self._values(value), self._usual_min_depth)[0])
        found = steady_states(self._model, self._values(value), None, self._usual_min_depth)
        return filter(self._is_new, (self._track.pack(x, value) for x in found))

    def _across(self, point: Point, value: float, *, whole: bool) -> Iterator[Vector]:
        """The states with the x_g of `point`: in the `whole` range, or the first towards one."""
        model, goal = self._model, SOFTNESS.coordinate(self._softness)
        states = SteadyStates(model.problem, [SOFTNESS, self._axis], self._values(self._start))
        section = Section(states, model.x_g_index, point.x[model.x_g_index])
        start = section.station_holding(states.pack(point.x, point.value, value), -1)
        marks: list[Sign | Level] = [
            Level("found", -2, goal),
            *(Level("end", -1, self._axis.coordinate(end)) for end in self._ends),
            *limit_marks(model.bounds(self._usual_min_depth), states.unpack),
        ]
        steps = replace(model.steps(5), shortest=1e-3, max_turn=0.8, max_change={}, max_steps=200)
        for station, end in zip((start.reversed(), start), self._ends, strict=True):
            is_nearing = (goal - station.y[-2]) * station.tangent[-2] > 0
            if end == value or not (whole or is_nearing):
                continue
            with self._noting_failure(point.x):
                for step, met in follow(section, station, steps, lambda s: (s, s.crossings(marks))):
                    yield from (np.delete(at.y, -2) for name, at in met if name == "found")
                    before, after = (abs(at.y[-2] - goal) for at in (step.start, step.end))
                    is_over = after > max(before, _FAR_IN_SOFTNESS if whole else 0)
                    if is_over or any(name != "found" or not whole for name, _ in met):
                        break

    def station(self, y: Vector) -> Station:
        """At a state, heading seaward. One on an end of the range is put exactly on it."""
        index = self._model.x_g_index
        marked = (self._start, *self._ends, *self._diagram.options.at)
        exact = [c for c in map(self._axis.coordinate, marked) if abs(c - y[-1]) < 1e-9]
        y = np.append(y[:-1], exact[:1] or y[-1])
        try:
            station = self._track.station_holding(y, -1 if exact else index)
        except SolverError:
            station = self._track.station_holding(y, index if exact else -1)
        return station if station.tangent[index] > 0 else station.reversed()

    def _is_new(self, y: Vector) -> bool:
        is_wanted = not self._note_limit(y) and self._is_between(self._ends, y)
        return is_wanted and not self._diagram.piece_holding(y)

    def _note_limit(self, y: Vector) -> str | None:
        """The limit that `y` lies beyond, if any, which is kept as the reason for a gap."""
        if reason := limit_passed(self._diagram.options.limits, *self._track.unpack(y)):
            self._passed.append((self._x_g(y), reason))
        return reason

    def _is_between(self, ends: list[float], y: Vector) -> bool:
        bounds = pairwise(map(self._axis.coordinate, ends))
        return all(low - 1e-9 < y[-1] < high + 1e-9 for low, high in bounds)

    def _values(self, value: float) -> Values:
        return {**self._track.fixed, self._axis.name: value}

    def _x_g(self, y: Vector) -> float:
        return self._model.layout.length(y)

    def _extent(self, piece: Piece) -> tuple[float, float]:
        positions = [self._x_g(y) for y in piece.states]
        return min(positions), max(positions)

"""Finding every piece of a diagram, connected or not.

Each *seed*, a steady state that is on no piece yet, is traced both ways into a new one. The seeds
come from a scan of the bed in A. If A is the parameter, that passes every piece. For another:

1. The scans at a few usual values of it give the states that have the case's A.
2. From a point of a whole scan, x_g is held and the parameter varied, along a *section*, until A
   has the case's value. That is done wherever no piece has come yet, and at each fold in A, since
   closed branches surround those.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from continuation.numerics.matrices import unit_vector
from continuation.problem import SolverError, Values, Vector, limit_passed
from continuation.steady.arclength import follow
from continuation.steady.branch import Point, limit_marks
from continuation.steady.curves import Section, Solution, SteadyStates
from continuation.steady.pieces import GAVE_UP, Diagram, Piece
from continuation.steady.segment import Level, Sign
from icefold.flowline.discretised import Discretised
from icefold.flowline.states.guess import RATE_FACTOR
from icefold.flowline.states.scan import BedScan, marine_stretches
from icefold.flowline.states.steady import scan_for, steady_states
from icefold.running.model import Gap
from marine_ice import scales

_FAR_IN_RATE_FACTOR = 12.0  # ln A from the case's, beyond which a section that leads away is left


class Search:
    """For the pieces of `diagram` between its ends. `start` is a usual value of its parameter."""

    def __init__(
        self, model: Discretised, diagram: Diagram, start: float, whole_bed: bool = False
    ) -> None:
        self._model, self._diagram, self._start = model, diagram, start
        self._curve, self._whole_bed = diagram.curve, whole_bed
        (self._axis,) = self._curve.axes
        self._ends = sorted(diagram.options.ends)
        self._is_rate_factor = self._axis.name in ("A", RATE_FACTOR.name)
        self._rate_factor = {**model.glacier.values, **self._curve.fixed}[RATE_FACTOR.name]
        self._scans: list[BedScan] = []
        self._failed_at: list[float] = []
        self._passed: list[tuple[float, str]] = []

    def points(self, *, quickly: bool = False) -> Iterator[Point]:
        """Of each piece that the diagram does not have yet.

        `quickly` may pass over pieces that have no state at the start, middle or ends.
        """
        seeds = (
            self._in_rate_factor(self._ends) if self._is_rate_factor else self._in_another(quickly)
        )
        for seed in seeds:
            with self._noting_failure(seed):
                yield from self._diagram.trace_through(self.heading_seaward(seed))

    def other_states(self, start: float, stop: float) -> Iterator[Vector]:
        """Some states y in that range that are not on the diagram, if a quick look finds any."""
        if self._is_rate_factor:
            return self._in_rate_factor(sorted((start, stop)), each_step=False)
        return (y for value in (start, stop) for y in self._at(value))

    def gaps(self) -> list[Gap]:
        """The parts of the marine stretches that no piece covers."""
        depth, unsearched = self._model.min_depth(self._whole_bed), self.unsearched()
        stretches = marine_stretches(self._model, self._values(self._start), depth)
        if not stretches:
            shallow = f"the sea is nowhere deeper than min_depth, {depth:g} m"
            return [Gap(0.0, self._model.glacier.length, shallow, is_searched=True)]
        return [self._gap(*part, unsearched) for part in self._uncovered(stretches)]

    def unsearched(self) -> list[Gap]:
        """Where the solvers failed, so that a piece may be missing."""
        spans = [span for scan in self._scans for span in scan.unsolved]
        if self._is_rate_factor:  # with one state for each x_g, a piece leaves no room for another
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
        passed = chain(self._passed, *(scan.barred for scan in self._scans))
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

    def _in_rate_factor(self, ends: list[float], *, each_step: bool = True) -> Iterator[Vector]:
        """The seeds if A is the parameter: `each_step` that is on no piece, or one of each run."""
        own = {**self._model.glacier.values, **self._values(self._start)}
        # The scan's own parameter is the multiplier on A.
        factor = own[RATE_FACTOR.name] / own[self._axis.name]
        span = (factor * ends[0], factor * ends[-1]) if ends else None
        scan = BedScan(self._model, self._values(self._start), span, self._whole_bed)
        self._scans.append(scan)
        if self._diagram.pieces and not (each_step or self._model.is_rough):
            first = min(self._diagram.pieces[0].states, key=self._x_g)
            scan.set_out_from(first[:-1], factor * self._axis.value(first[-1]))
        was_new = False
        for point in scan.points():
            if point.kind == "fold":
                continue
            met = self._curve.pack(point.x, point.value / factor)
            y = self._just_inside(met) if point.ending else met
            if y is None or self._note_limit(y) or not self._is_between(ends, y):
                was_new = False
                continue
            if not (piece := self._diagram.piece_holding(y)):
                if each_step or not was_new:
                    yield y
                piece = self._diagram.piece_holding(y)  # the caller may have traced it since
            was_new = piece is None
            if piece:  # the scan need not walk along that
                last = max(piece.states, key=self._x_g)
                scan.skip_to(last[:-1], factor * self._axis.value(last[-1]))

    def _just_inside(self, y: Vector) -> Vector | None:
        """A state next to `y`, which is on a bound: a short piece may end there."""
        index, limits = self._model.extent_index, self._model.bounds(self._whole_bed)
        if limit_passed(self._model.grounding(), *self._curve.unpack(y)):
            return None
        nudge = 0.01 * self._model.detail / scales.LENGTH * unit_vector(len(y), index)
        for guess in (y - nudge, y + nudge):
            with suppress(SolverError):
                if not limit_passed(limits, *self._curve.unpack(guess)):
                    return self._curve.correct_holding(guess, index).y
        return None

    def _in_another(self, quickly: bool) -> Iterator[Vector]:
        """The seeds for any other parameter. `quickly` leaves out the sections."""
        usual = self._usual_values()
        for value in usual:
            yield from self._at(value)
        covered: list[tuple[float, float]] = []
        for value in [] if quickly else usual:
            scan, point = (
                BedScan(self._model, self._values(value), None, self._whole_bed),
                None,
            )
            for point in scan.points():
                x_g, is_fold = self._x_g(point.x), point.kind == "fold"
                covered += map(self._extent, self._diagram.pieces[len(covered) :])
                is_covered = any(a <= x_g <= b for a, b in covered)
                if not point.ending and (is_fold or not is_covered):
                    found = self._across(point, value, whole=is_fold)
                    with self._noting_failure(point.x):
                        yield from filter(self._is_new, found)
            if point:  # the sections from one walk reach all other values
                self._scans.append(scan)
                return

    def _usual_values(self) -> list[float]:
        """The start, and of a range that was asked for its middle and its ends."""
        low, high = map(self._axis.coordinate, self._ends)
        if self._start not in self._ends and high - low > 30:
            return [self._start]
        return list(dict.fromkeys([self._start, self._axis.value((low + high) / 2), *self._ends]))

    def _at(self, value: float) -> Iterator[Vector]:
        self._scans.append(scan_for(self._model, self._values(value), self._whole_bed)[0])
        found = steady_states(self._model, self._values(value), None, self._whole_bed)
        return filter(self._is_new, (self._curve.pack(x, value) for x in found))

    def _across(self, point: Point, value: float, *, whole: bool) -> Iterator[Vector]:
        """The states with the x_g of `point`: in the `whole` range, or the first towards one."""
        model, goal = self._model, RATE_FACTOR.coordinate(self._rate_factor)
        states = SteadyStates(model.problem, [RATE_FACTOR, self._axis], self._values(self._start))
        section = Section(states, model.extent_index, point.x[model.extent_index])
        start = section.correct_holding(states.pack(point.x, point.value, value), -1)
        marks: list[Sign | Level] = [
            Level("found", -2, goal),
            *(Level("end", -1, self._axis.coordinate(end)) for end in self._ends),
            *limit_marks(model.bounds(self._whole_bed), states.unpack),
        ]
        steps = replace(model.steps(5), shortest=1e-3, max_turn=0.8, max_change={}, max_steps=200)
        for solution, end in zip((start.reversed(), start), self._ends, strict=True):
            is_nearing = (goal - solution.y[-2]) * solution.tangent[-2] > 0
            if end == value or not (whole or is_nearing):
                continue
            with self._noting_failure(point.x):
                for step, met in follow(
                    section, solution, steps, lambda s: (s, s.crossings(marks))
                ):
                    yield from (np.delete(at.y, -2) for name, at in met if name == "found")
                    before, after = (abs(at.y[-2] - goal) for at in (step.start, step.end))
                    is_over = after > max(before, _FAR_IN_RATE_FACTOR if whole else 0)
                    if is_over or any(name != "found" or not whole for name, _ in met):
                        break

    def heading_seaward(self, y: Vector) -> Solution:
        """At a state, heading seaward. One on an end of the range is put exactly on it."""
        index = self._model.extent_index
        marked = (self._start, *self._ends, *self._diagram.options.at)
        exact = [c for c in map(self._axis.coordinate, marked) if abs(c - y[-1]) < 1e-9]
        y = np.append(y[:-1], exact[:1] or y[-1])
        try:
            solution = self._curve.correct_holding(y, -1 if exact else index)
        except SolverError:
            solution = self._curve.correct_holding(y, index if exact else -1)
        return solution if solution.tangent[index] > 0 else solution.reversed()

    def _is_new(self, y: Vector) -> bool:
        is_wanted = not self._note_limit(y) and self._is_between(self._ends, y)
        return is_wanted and not self._diagram.piece_holding(y)

    def _note_limit(self, y: Vector) -> str | None:
        """The limit that `y` lies beyond, if any, which is kept as the reason for a gap."""
        if reason := limit_passed(self._diagram.options.limits, *self._curve.unpack(y)):
            self._passed.append((self._x_g(y), reason))
        return reason

    def _is_between(self, ends: list[float], y: Vector) -> bool:
        bounds = pairwise(map(self._axis.coordinate, ends))
        return all(low - 1e-9 < y[-1] < high + 1e-9 for low, high in bounds)

    def _values(self, value: float) -> Values:
        return {**self._curve.fixed, self._axis.name: value}

    def _x_g(self, y: Vector) -> float:
        return self._model.extent(y)

    def _extent(self, piece: Piece) -> tuple[float, float]:
        positions = [self._x_g(y) for y in piece.states]
        return min(positions), max(positions)

"""One step of a curve, and the points within it where something happens."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from continuation.numerics.roots import zero_on_unit_interval
from continuation.problem import SolverError, Vector
from continuation.steady.curves import Curve, Solution

_ON_A_LEVEL = 1e-7
_EVEN = 0.05  # of the change of a slope, by which it may miss a straight line
_MOST_STATES = 7  # of an arc, in the search for its farthest


@dataclass(frozen=True)
class Sign:
    """Marks where a function of the point changes sign."""

    name: str
    function: Callable[[Solution], float]


@dataclass(frozen=True)
class Level:
    """Marks where y[index] takes a value."""

    name: str
    index: int
    value: float

    def function(self, solution: Solution) -> float:
        return float(solution.y[self.index] - self.value)


@dataclass(frozen=True)
class Segment:
    """The arc between two solutions."""

    curve: Curve
    start: Solution
    end: Solution

    @cached_property
    def length(self) -> float:
        """Of its chord."""
        return self.curve.norm(self.end.y - self.start.y)

    def turn(self) -> float:
        """The angle from tangent to chord to tangent. A jump to another branch makes it large."""
        chord = self.end.y - self.start.y
        cosines = (
            self.curve.dot(chord, end.tangent) / self.length for end in (self.start, self.end)
        )
        return sum(math.acos(max(-1.0, min(1.0, cosine))) for cosine in cosines)

    def turns_back(self, index: int) -> bool:
        """Whether y[index] has an extremum within the arc."""
        return bool(self.start.tangent[index] * self.end.tangent[index] < 0)

    def may_hide_turns(self, index: int) -> bool:
        """Whether the slope of y[index] dips so near zero that two extrema could be inside."""
        first, last, bulge = self._derivative_of_cubic(index)
        if first * last <= 0 or bulge * first >= 0 or abs(last - first) >= abs(bulge):
            return False
        t = (1 + (last - first) / bulge) / 2
        lowest = (first + (last - first) * t + bulge * t * (1 - t)) * math.copysign(1, first)
        return bool(lowest < 0.5 * min(abs(first), abs(last)))

    def may_hide_zeros(self, function: Callable[[Vector], float]) -> bool:
        """Whether a function of y seems to have the other sign within the arc than at both ends."""
        end = function(self.end.y) > 0
        differs = any((function(self._cubic(t)) > 0) != end for t in (1 / 3, 2 / 3))
        return differs and (function(self.start.y) > 0) == end

    def turning_point(self, index: int) -> Solution:
        """Where y[index] `turns_back`."""
        first, last, bulge = self._derivative_of_cubic(index)
        guess = zero_on_unit_interval(lambda t: first + (last - first + bulge * (1 - t)) * t, 1e-4)
        return self.locate(Sign("", lambda solution: solution.tangent[index]), guess)

    def narrowed_to_turn(self, index: int, shortest: float) -> Segment:
        """A part that still `turns_back`, with an even change of slope or else that is so short."""
        at, (before, after) = self._solutions(), (0.0, 1.0)
        while (after - before) * self.length > shortest:
            middle = (before + after) / 2
            first, between, last = (at(t).tangent[index] for t in (before, middle, after))
            before, after = (before, middle) if between * first < 0 else (middle, after)
            if abs(between - (first + last) / 2) < _EVEN * abs(last - first):
                break
        return Segment(self.curve, at(before), at(after))

    def farthest(self, index: int) -> Solution:
        """Return the extreme of y[index] on an arc that ripples, by cubics through its states."""
        from scipy.interpolate import CubicHermiteSpline

        at, ts = self._solutions(), [0.0, 1.0]
        way, places = math.copysign(1, self.start.tangent[index]), np.linspace(0, 1, 200)
        while len(ts) < _MOST_STATES:
            values = [at(t).y[index] for t in ts]
            slopes = [at(t).tangent[index] * self.length for t in ts]
            top = places[np.argmax(way * CubicHermiteSpline(ts, values, slopes)(places))]
            if np.abs(top - ts).min() * self.length < self.curve.sharpness:
                break
            ts = sorted([*ts, top])
        return max(map(at, ts), key=lambda solution: way * solution.y[index])

    def crosses(self, mark: Sign | Level) -> bool:
        before, after = mark.function(self.start), mark.function(self.end)
        return before != 0 and (after == 0 or (before < 0) != (after < 0))

    def locate(self, mark: Sign | Level, guess: float | None = None) -> Solution:
        """The point of the arc where a mark that it crosses lies, to solver tolerance."""
        if isinstance(mark, Level):
            t = zero_on_unit_interval(lambda t: self._cubic(t)[mark.index] - mark.value)
            if solution := self._at_level(mark, self._cubic(t)):
                return solution
        at, tolerance = self._solutions(), min(0.2, self.curve.sharpness / self.length)
        found = at(zero_on_unit_interval(lambda t: mark.function(at(t)), tolerance, guess))
        if isinstance(mark, Sign) or abs(mark.function(found)) < _ON_A_LEVEL:
            return found
        if solution := self._at_level(mark, found.y):
            return solution
        raise SolverError("found no state at just the value that is asked for")

    def crossings(
        self, marks: Iterable[Sign | Level], known: Iterable[tuple[str, Solution]] = ()
    ) -> list[tuple[str, Solution]]:
        """The `known` points and all marks crossed, in order.

        Marks are sought between the known points, so one that is passed on both sides of a
        known turning point is found twice.
        """
        found = sorted(known, key=lambda named: self.progress(named[1]))
        corners = [self.start, *(solution for _, solution in found), self.end]
        parts = [Segment(self.curve, a, b) for a, b in pairwise(corners)]
        for mark in marks:
            found += [(mark.name, part.locate(mark)) for part in parts if part.crosses(mark)]
        return sorted(found, key=lambda named: self.progress(named[1]))

    def progress(self, solution: Solution) -> float:
        """How far along the chord a point is, from 0 to 1."""
        chord = self.end.y - self.start.y
        squared = self.curve.dot(chord, chord)  # zero if a step was cut short at its very start
        return squared and self.curve.dot(solution.y - self.start.y, chord) / squared

    def _solutions(self) -> Callable[[float], Solution]:
        """By their `progress`. Each is kept, and improves the guess for the next."""
        normal = self.curve.weights * (self.end.y - self.start.y)
        solutions = {0.0: self.start, 1.0: self.end}
        misses = dict.fromkeys(solutions, 0 * normal)  # of the cubic

        def at(t: float) -> Solution:
            if t not in solutions:
                near, far = sorted(solutions, key=lambda known: abs(known - t))[:2]
                fraction = max((t - near) / (far - near), -1.0)
                cubic, miss = self._cubic(t), (1 - fraction) * misses[near] + fraction * misses[far]
                solutions[t] = self.curve.correct(cubic + miss, normal)
                misses[t] = solutions[t].y - cubic
            return solutions[t]

        return at

    def _at_level(self, level: Level, near: Vector) -> Solution | None:
        """One solve with the unknown held, which only fails very near a turning point."""
        guess = near.copy()
        guess[level.index] = level.value
        try:
            solution = self.curve.correct_holding(guess, level.index)
        except SolverError:
            return None
        chord = self.end.y - self.start.y
        is_near = self.curve.norm(solution.y - guess) < 0.1 * self.length
        if not (is_near and -1e-9 <= self.progress(solution) <= 1 + 1e-9):
            return None
        return solution if self.curve.dot(solution.tangent, chord) > 0 else solution.reversed()

    def _derivative_of_cubic(self, index: int) -> tuple[float, float, float]:
        """The slope of the cubic in y[index] is first + (last − first) t + bulge t (1 − t)."""
        first, last = self.start.tangent[index], self.end.tangent[index]
        chord = self.end.y - self.start.y
        return first, last, 6 * (chord[index] / self.length - (first + last) / 2)

    def _cubic(self, t: float) -> Vector:
        a, b = self.start, self.end
        tangents = self.length * ((1 - t) * a.tangent - t * b.tangent)
        blend = t * t * (3 - 2 * t)
        return (1 - blend) * a.y + blend * b.y + t * (1 - t) * tangents

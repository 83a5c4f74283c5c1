"""A branch of steady states in one parameter, with its stability and special points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from continuation.problem import Limits, Margin, SolverError, Values, Vector
from continuation.steady.arclength import StepOptions, follow
from continuation.steady.curves import Curve, Solution, SteadyStates
from continuation.steady.segment import Level, Segment, Sign
from continuation.steady.stability import Spectrum, StabilityOptions, spectrum

EVENTS = ("fold", "hopf", "crossing")
"""A crossing is a change of stability that is neither of the others."""


CLOSED = "the branch is closed"
_SAME = 1e-6  # two states nearer than this are one
_NARROWEST = 1e-3  # of the longest step: a shorter one is not searched for hidden crossings
_AT_A_FOLD = 1e-5  # the parameter's part of the tangent


@dataclass(frozen=True)
class BranchOptions:
    """Where to stop, where to solve exactly, and how. `stability=None` skips the eigenvalues.

    `ends` gives, for each value at which to stop, the reason to give. No step passes over a short
    stretch on which the margin `watched` has the other sign. If the branch ripples, two folds count
    only if the `place`s of their states differ by 1 or more.
    """

    ends: Mapping[float, str] = field(default_factory=dict)
    at: Sequence[float] = ()
    limits: Limits = field(default_factory=dict)
    steps: StepOptions = field(default_factory=StepOptions)
    stability: StabilityOptions | None = field(default_factory=StabilityOptions)
    watched: Margin | None = None
    place: Callable[[Vector, Values], float] | None = None


@dataclass(frozen=True)
class Point:
    """A steady state. `kind` is "step", "at" or one of `EVENTS`; the last point has an `ending`.

    `eigenvalue` and `mode` are the leading ones, or at an event the critical ones. Where stability
    was not asked for they are NaN and empty, and `unstable` is −1. The `side` of a fold is +1 if
    the states that meet in it lie at larger values, and otherwise −1.
    """

    x: Vector
    value: float
    kind: str = "step"
    unstable: int = -1
    eigenvalue: complex = complex("nan")
    mode: Vector = field(default_factory=lambda: np.empty(0))
    ending: str | None = None
    spectrum: Spectrum | None = None
    side: int = 0
    follows_ripple: bool = False

    @property
    def frequency(self) -> float:
        """Of a Hopf point; zero for any other."""
        return self.eigenvalue.imag if self.kind == "hopf" else 0.0


def limit_marks(limits: Limits, unpack: Callable[[Vector], tuple[Vector, Values]]) -> list[Sign]:
    """`limits` as marks on a curve."""

    @lru_cache(4 * len(limits))  # a step's end is the next one's start
    def margin(reason: str, solution: Solution) -> float:
        return limits[reason](*unpack(solution.y))

    return [Sign(reason, partial(margin, reason)) for reason in limits]


def branch(
    curve: SteadyStates, start: Solution, options: BranchOptions, home: Vector | None = None
) -> Iterator[Point]:
    """The points from `start` on, in order, until an end or a limit is reached.

    A branch that comes back to `home`, which is the start unless given, ends there.
    """
    return _Tracer(curve, options, start.y if home is None else home).trace(start)


def branch_from(
    curve: SteadyStates, start: Point, way: float, options: BranchOptions
) -> Iterator[Point]:
    """Likewise from a point that is no fold, towards larger values if `way` is positive."""
    first = curve.correct_holding(curve.pack(start.x, start.value), -1)
    return branch(curve, first if way > 0 else first.reversed(), options)


def passes_through(curve: Curve, a: Vector, b: Vector, y: Vector) -> Solution | None:
    """The solution at `y`, if that lies on the arc from the state `a` to the next, `b`."""
    chord = b - a
    length = curve.norm(chord)
    progress = curve.dot(y - a, chord) / length**2 if length else -1.0
    foot = a + progress * chord
    if not -_SAME <= progress <= 1 + _SAME or curve.norm(y - foot) > 0.2 * length + _SAME:
        return None
    try:
        solution = curve.correct(foot, curve.weights * chord)
    except SolverError:
        return None
    return solution if curve.norm(solution.y - y) < _SAME else None


class _Tracer:
    def __init__(self, curve: SteadyStates, options: BranchOptions, home: Vector) -> None:
        self._curve, self._options, self._home = curve, options, home
        (self._axis,) = curve.axes
        self._spectra: list[tuple[Solution, Spectrum]] = []
        self._fastest_growth: float | None = None
        self._exact = {self._axis.coordinate(v): v for v in (*options.at, *options.ends)}
        # An end that is also asked for is one mark, so that rounding cannot order the two.
        names = {**dict.fromkeys(options.at, "at"), **options.ends}
        levels = [Level(name, -1, self._axis.coordinate(v)) for v, name in names.items()]
        self._marks: list[Sign | Level] = [*levels, *limit_marks(options.limits, curve.unpack)]
        self._endings = {*options.ends.values(), *options.limits, CLOSED}

    def trace(self, start: Solution) -> Iterator[Point]:
        yield self._point("step", start)
        steps = self._options.steps
        for points in follow(self._curve, start, steps, self._survey, self._is_ambiguous):
            yield from points
            if points[-1].ending:
                return

    def _survey(self, segment: Segment) -> list[Point]:
        if self._curve.norm(segment.start.y - self._home) > _SAME and (
            home := passes_through(self._curve, segment.start.y, segment.end.y, self._home)
        ):
            segment = Segment(self._curve, segment.start, Solution(self._home, home.tangent))
        turn = segment.farthest if self._options.steps.ripples else segment.turning_point
        folds = [("fold", turn(-1))] if segment.turns_back(-1) else []
        stops = segment.crossings(self._marks, folds)
        if segment.end.y is self._home:  # what lies there was met on setting out
            stops = [stop for stop in stops if self._curve.norm(stop[1].y - self._home) > _SAME]
            stops.append((CLOSED, segment.end))
        last = next((k for k, (name, _) in enumerate(stops) if name in self._endings), None)
        if last is not None:  # beyond a limit the model, and so its spectrum, means nothing
            stops, segment = stops[: last + 1], Segment(self._curve, segment.start, stops[last][1])
        elif not stops or stops[-1][1].y[-1] != segment.end.y[-1]:
            stops.append(("step", segment.end))
        stops = sorted(self._others(segment) + stops, key=lambda stop: segment.progress(stop[1]))
        points = [self._point(name, solution, segment) for name, solution in stops]
        self._check_counts(segment, points)
        self._spectra = [known for known in self._spectra if known[0] is segment.end]
        return points

    def _check_counts(self, segment: Segment, points: list[Point]) -> None:
        """Ask for a shorter step if a point within it shows that two crossings cancel."""
        steps, asked = self._options.steps, [p.unstable for p in points if p.kind == "at"]
        if not asked or not self._options.stability or steps.ripples:
            return
        fewer, more = self._counts(segment)
        if (
            segment.length > _NARROWEST * steps.longest
            and not fewer <= min(asked) <= max(asked) <= more
        ):
            raise SolverError("the step holds more changes of stability than its ends show")

    def _spectrum(self, solution: Solution, lost: int = 0) -> Spectrum:
        """A fold explains one growing mode that is `lost`, if that is a real one."""
        for known, result in self._spectra:
            if known is solution:
                return result
        problem, options = self._curve.problem, self._options.stability
        x, values = self._curve.unpack(solution.y)
        far_sign = self._spectra[0][1].far_sign if self._spectra and self._fastest_growth else 0
        result = spectrum(problem, x, values, options, self._fastest_growth, far_sign)
        before = self._spectra[0][1] if self._spectra else result
        if result.unstable < before.unstable - lost or result.oscillating < before.oscillating:
            result = spectrum(problem, x, values, options)  # one may have outrun the shifts
        self._fastest_growth = np.abs(result.eigenvalues[: max(1, result.unstable)]).max()
        self._spectra.append((solution, result))
        return result

    def _counts(self, segment: Segment) -> list[int]:
        """Of the growing modes at its ends, the smaller first."""
        ends = self._spectrum(segment.start), self._spectrum(segment.end, segment.turns_back(-1))
        return sorted(end.unstable for end in ends)

    def _is_ambiguous(self, segment: Segment) -> bool:
        """Whether the step may hold more than one special point."""
        if segment.length > self._options.steps.ripples and segment.may_hide_turns(-1):
            return True
        watched, unpack = self._options.watched, self._curve.unpack
        if watched and segment.may_hide_zeros(lambda y: watched(*unpack(y))):
            return True
        if self._options.stability is None or any(
            mark.name in self._endings and segment.crosses(mark) for mark in self._marks
        ):
            return False
        fewer, more = self._counts(segment)
        return more - fewer not in ((1,) if segment.turns_back(-1) else (0, 2))

    def _others(self, segment: Segment) -> list[tuple[str, Solution]]:
        """The change of stability that no fold explains, if there is one."""
        if self._options.stability is None:
            return []
        fewer, more = self._counts(segment)
        if more - fewer <= segment.turns_back(-1):
            return []

        def critical(solution: Solution) -> complex:
            eigenvalues = self._spectrum(solution).eigenvalues
            return complex(eigenvalues[fewer]) if fewer < len(eigenvalues) else -1.0

        solution = segment.locate(Sign("", lambda solution: critical(solution).real))
        value = critical(solution)
        if abs(value.real) < 0.1 * abs(value.imag):
            return [("hopf", solution)]
        # A step that begins or ends on a fold has rounding error for a growth rate there.
        return [] if abs(solution.tangent[-1]) < _AT_A_FOLD else [("crossing", solution)]

    def _point(self, name: str, solution: Solution, segment: Segment | None = None) -> Point:
        x, coordinate = solution.y[:-1], solution.y[-1]
        value = self._exact.get(coordinate, self._axis.value(coordinate))
        ending = name if name in self._endings else None
        kind = "at" if value in self._options.at and name != CLOSED else "step"
        kind = name if name in (*EVENTS, "at") else kind
        side = -int(np.sign(segment.start.tangent[-1])) if segment and kind == "fold" else 0
        if self._options.stability is None:
            return Point(x, value, kind, ending=ending, side=side)
        if kind == "at":  # the user will quote it, so no shortcut is taken
            self._fastest_growth = None
        result = self._spectrum(solution, kind == "fold")
        unstable, index = result.unstable, 0
        if segment and kind in EVENTS:
            # The sign of the critical growth rate is rounding error; it does not count.
            unstable, index = self._counts(segment)[0], int(abs(result.eigenvalues.real).argmin())
        eigenvalue, mode = result.eigenvalues[index], result.modes[index]
        return Point(x, value, kind, unstable, eigenvalue, mode, ending, result, side)

"""How long a parameter may stay past its threshold, and whether a sudden change tips sooner.

The parameter steps to a peak, stays there for some time, and steps back. One run at the peak serves
all durations. Each trial goes on from a state of that run, until its side of the watershed is
certain. A longer stay is taken never to be the safer.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from continuation.dynamics.settling import Rest, Settler
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.dynamics.watersheds import Landscape, Separation, Watershed
from continuation.numerics.matrices import norm
from continuation.problem import Limits, SolverError, TimeOptions, Values, Vector

_MOST_STEPS = 3000  # of one run
_FOR_EVER = 100  # times the settler's longest step
_LOST, _HOME = 1.5, 0.5  # of the progress
_STEADILY = 4  # states in a row, in which a state comes home
_FIRST_FACTOR = {True: 1.12, False: 2.0}  # from the first guess, with a saddle or without
_NO_TIME = 1e-3  # of the first guess
_ALL_BUT, _RATE_SHARPNESS = 0.98, 0.02  # of the way to the threshold


@dataclass(frozen=True)
class Longest:
    """One stay was shown to be `safe`, and a longer one `tips`. That took so many `runs` in time.

    Both are infinite if no stay tips.
    """

    safe: float
    tips: float
    runs: int

    @property
    def duration(self) -> float:
        return math.sqrt(self.safe * self.tips) if self.safe else 0.0


@dataclass(frozen=True)
class Overshoots:
    """Of the parameter `name`, from the state `x` at the value `start`.

    A duration is bracketed to the share `sharpness`.
    """

    settler: Settler
    name: str
    x: Vector
    start: float
    landscape: Landscape
    separation: Separation
    options: TimeOptions
    limits: Limits
    sharpness: float = 0.06

    def longest(self, peak: float, back: float) -> Longest:
        """Return the longest stay at the `peak` after which the state recovers at `back`."""
        shed = self.landscape.at(back)
        # Without a saddle, a state may move far away and yet come back.
        if shed.saddle is None and math.isfinite(shed.margin) and self._returns(peak, back):
            return Longest(math.inf, math.inf, 0)
        return self._bracketed(peak, back, shed)

    def _bracketed(self, peak: float, back: float, shed: Watershed) -> Longest:
        course, trials = _Course(self._run(self.x, self.start, peak)), 0

        def tips(time: float) -> bool:
            nonlocal trials
            if (x := course.at(time)) is None:  # it has left the model by then
                return True
            trials += 1
            return self._is_lost(x, peak, back, shed)

        # A state that drifts may begin far from where it would rest, and pass that on its way.
        first = shed.progress(self.x)
        least, most = (1.0, first + 1) if first >= 1 else (-math.inf, 1.0)
        guess = course.time_of(lambda x: not least <= shed.progress(x) < most)
        if guess is None or math.isinf(shed.margin):
            if not tips(math.inf):
                return Longest(math.inf, math.inf, 1 + trials)
            guess = guess or course.time_of(lambda x: shed.progress(x) >= course.farthest(shed) / 2)
        time = guess = guess or self.options.first_step
        safe, lost, factor = 0.0, math.inf, _FIRST_FACTOR[shed.saddle is not None]
        while lost > (1 + self.sharpness) * safe and lost > _NO_TIME * guess:
            safe, lost = (safe, time) if tips(time) else (time, lost)
            if math.isinf(lost) and course.has_ended_by(safe):
                return Longest(math.inf, math.inf, 1 + trials)
            if safe and lost < math.inf:
                time = math.sqrt(safe * lost)
            else:
                time, factor = time * factor if safe else time / factor, factor**2
        return Longest(safe, lost, 1 + trials)

    def from_a_drift(self, peak: float, back: float, at_rest: Values) -> Longest:
        """Likewise from a state that is steady only `at_rest`, and so may be lost already.

        That is so if going back at once ends far from it for good, and no better than a stay for
        ever.
        """
        shed = self.landscape.at(back)
        if self.separation(shed.near, self.x) < 1 or self._recovers(shed.near, at_rest):
            return self.longest(peak, back)
        if self._returns(peak, back):
            return Longest(0.0, 0.0, 0)
        return self._bracketed(peak, back, shed)

    def _recovers(self, x: Vector, at_rest: Values) -> bool:
        """Whether `x` comes back to the first state, at the values where that is steady."""
        rest = self.settler.settle(x, {self.name: self.start, **at_rest}, lambda _: False)
        return rest.stays and self.separation(rest.x, self.x) < 1

    def _returns(self, peak: float, back: float) -> bool:
        """Whether a stay for ever at the `peak` ends on the near side at `back`."""
        rest = Rest(self.x)
        for value in (peak, back):
            rest = self.settler.settle(rest.x, {self.name: value}, lambda _: False)
        return rest.stays and self.separation(rest.x, self.landscape.at(back).near) < 1

    def rate_threshold(self) -> float | None:
        """Return the nearest value short of the threshold to which a sudden change tips it."""
        if (threshold := self.landscape.threshold) is None or threshold == self.start:
            return None

        def tips(share: float) -> bool:
            value = self.start + share * (threshold - self.start)
            return self._is_lost(self.x, self.start, value, self.landscape.at(value))

        safe, lost = 0.0, _ALL_BUT
        if not tips(lost):
            return None
        while lost - safe > _RATE_SHARPNESS * max(lost, 0.1):
            safe, lost = (safe, middle) if tips(middle := (safe + lost) / 2) else (middle, lost)
        return self.start + (safe + lost) / 2 * (threshold - self.start)

    def _run(self, x: Vector, before: float, value: float) -> Iterator[Instant]:
        values, end = {self.name: value}, _FOR_EVER * self.settler.steps[1]
        first, legs = Instant(0.0, x, {self.name: before}), [Leg(lambda _: values, [end])]
        return integrate(self.settler.problem, first, legs, self.options, self.limits)

    def _is_lost(self, x: Vector, before: float, value: float, shed: Watershed) -> bool:
        """Whether `x` fails to come to a stable state on the near side, after a step to `value`."""
        problem, values = self.settler.problem, {self.name: value}

        def distance(x: Vector) -> float:
            return norm(problem.backend, x - shed.near, problem.weights)

        no_return = max(_LOST, shed.progress(x) + shed.margin)
        home = math.inf if shed.saddle is None else _HOME * distance(shed.saddle)
        distances = deque[float](maxlen=_STEADILY)
        for now in islice(self._run(x, before, value), _MOST_STEPS):
            progress = shed.progress(x := now.x)
            if now.ending or progress > no_return:
                return True
            distances.append(distance(x))
            is_nearing = len(distances) == _STEADILY and all(a > b for a, b in pairwise(distances))
            if is_nearing and progress < _HOME and distances[-1] < home:
                break

        def is_gone(x: Vector) -> bool:
            has_left = any(margin(x, values) < 0 for margin in self.limits.values())
            return has_left or shed.progress(x) > no_return

        rest = self.settler.settle(x, values, is_gone)
        return not (rest.stays and self.separation(rest.x, shed.near) < 1)


class _Course:
    """A run in time that goes on only as far as it is asked about."""

    def __init__(self, steps: Iterator[Instant]) -> None:
        self._steps, self._known, self._has_ended = steps, [next(steps)], False

    def _goes_on(self) -> bool:
        if len(self._known) > _MOST_STEPS:
            raise SolverError(
                f"the state had not come to rest at the peak after {_MOST_STEPS} steps"
            )
        if now := next(self._steps, None):
            self._known.append(now)
        self._has_ended = now is None
        return not self._has_ended

    def has_ended_by(self, time: float) -> bool:
        return self._has_ended and self._known[-1].time <= time

    def farthest(self, shed: Watershed) -> float:
        return max(shed.progress(now.x) for now in self._known)

    def time_of(self, has_come: Callable[[Vector], bool]) -> float | None:
        """Return that of the first state which `has_come` so far."""
        k = 0
        while k < len(self._known) or self._goes_on():
            if has_come(self._known[k].x):
                return self._known[k].time
            k += 1
        return None

    def at(self, time: float) -> Vector | None:
        """Return the state then, or None if it has passed a limit before."""
        while self._known[-1].time < time and self._goes_on():
            pass
        if (last := self._known[-1]).time <= time:
            return None if last.ending else last.x
        k = bisect_left(self._known, time, key=lambda now: now.time)
        before, after = self._known[k - 1 : k + 1]
        share = (time - before.time) / (after.time - before.time)
        return before.x + share * (after.x - before.x)


def normal_form(rate: float, start: float, peak: float, back: float) -> float:
    """Return the longest stay for ẋ = μ + k x², whose state decays at that `rate` at the start.

    The three values of μ count from the fold, and are positive past it.
    """
    if peak <= 0 or max(start, back) >= 0:
        return math.inf
    angles = math.atan(math.sqrt(-start / peak)) + math.atan(math.sqrt(-back / peak))
    return 2 * angles * math.sqrt(-start / peak) / rate

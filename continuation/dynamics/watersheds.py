"""What divides the states that come back to a branch from those that leave it for good.

Near a fold the unstable state does. On a branch that ripples there is no single such state, and a
state counts as lost once it has moved far and goes on moving away.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Protocol

from continuation.dynamics.relaxation import steady_state_near
from continuation.dynamics.settling import Rest, Settler
from continuation.dynamics.staircase import Stair, StairOptions, descend
from continuation.numerics.matrices import norm
from continuation.problem import SolverError, Vector
from continuation.steady.branch import BranchOptions, Point, branch_from
from continuation.steady.curves import SteadyStates

Separation = Callable[[Vector, Vector], float]
"""Is 1 or more for two states that differ by a large jump."""
_PAST_A_SADDLE, _PAST_A_LOSS = 0.5, 2.0
_SHARPNESS, _NARROWEST = 0.03, 0.004  # of a bracket, as shares of the way to it and of the range


@dataclass(frozen=True)
class Watershed:
    """At one value of the parameter, about the stable state on the `near` side.

    `progress` is 0 there, and 1 at the `saddle` or else a large jump away. A state is lost once its
    progress has grown by a further `margin`, which is infinite if that proves nothing.
    """

    near: Vector
    progress: Callable[[Vector], float]
    margin: float
    saddle: Vector | None = None


class Landscape(Protocol):
    """A stable branch, which ends in a large jump at the `threshold` if any was found."""

    threshold: float | None

    def at(self, value: float) -> Watershed:
        """For a value short of the threshold."""


class SmoothBranch:
    """It is traced from the stable state at `start`, in the way 1 or −1, and round its fold.

    The `span` has a value as far back as which both its parts are needed, one as far ahead as which
    no solver may give up, and that way.
    """

    def __init__(
        self,
        curve: SteadyStates,
        start: Point,
        span: tuple[float, float, float],
        options: BranchOptions,
        separation: Separation,
    ) -> None:
        (behind, needed, self._way), self._curve, self._separation = span, curve, separation
        self._options = replace(options, stability=None, at=())
        if self._way * (behind - start.value) < 0:
            *_, start = self._points(start, -self._way, {behind: "it is there"})
            if start.value != behind:
                raise SolverError(f"the branch does not lead back to {behind:g}: {start.ending}")
        self._near, self._beyond = [start], list[Point]()
        self.threshold: float | None = None
        try:
            self._trace(start)
        except SolverError:
            if not self._beyond and self._way * (needed - self._near[-1].value) > 0:
                raise
        self.threshold = self._near[-1].value if self._beyond else None

    def _points(self, start: Point, way: float, ends: dict[float, str]) -> Iterator[Point]:
        return branch_from(self._curve, start, way, replace(self._options, ends=ends))

    def _trace(self, start: Point) -> None:
        """`_near` gets the points that go farther than any before, and `_beyond` those since."""
        way, ends = self._way, self._options.ends
        ahead = {end: why for end, why in ends.items() if way * (end - start.value) > 0}
        for point in islice(self._points(start, way, ahead), 1, None):
            is_large = self._separation(point.x, self._near[-1].x) >= 1
            if way * (point.value - self._near[-1].value) <= 0:
                self._beyond.append(point)
                if is_large and way * (point.value - start.value) < 0:
                    return
            elif self._beyond and is_large:
                return
            else:
                self._near.append(point)
                self._beyond.clear()

    def at(self, value: float) -> Watershed:
        problem, near = self._curve.problem, self._state(self._near, value)
        if near is None:
            raise SolverError(f"the branch has no stable state at {value:g}")
        saddle = self._state([self._near[-1], *self._beyond], value)
        if saddle is None or not self._is_last(value):
            return Watershed(near, lambda x: self._separation(x, near), math.inf)
        chord = (saddle - near) / norm(problem.backend, saddle - near, problem.weights) ** 2

        def progress(x: Vector) -> float:
            return float(problem.backend.dot(problem.weights * chord, x - near))

        return Watershed(near, progress, _PAST_A_SADDLE, saddle)

    def _is_last(self, value: float) -> bool:
        """Whether the branch beyond the fold passes that value only once."""
        values = [point.value for point in (self._near[-1], *self._beyond)]
        return sum((a - value) * (b - value) <= 0 for a, b in pairwise(values)) == 1

    def _state(self, points: Sequence[Point], value: float) -> Vector | None:
        """Return the first at that value along the `points`, if they pass it."""
        (axis,) = self._curve.axes
        for a, b in pairwise(points):
            if (a.value - value) * (b.value - value) <= 0 and a.value != b.value:
                first, here, last = map(axis.coordinate, (a.value, value, b.value))
                guess = a.x + (here - first) / (last - first) * (b.x - a.x)
                return steady_state_near(self._curve.problem, guess, {axis.name: value})
        return None


class RoughBranch:
    """Its states are those that `x` settles in. A `threshold` is given, or found by `searched`."""

    def __init__(
        self,
        settler: Settler,
        name: str,
        x: Vector,
        separation: Separation,
        threshold: float | None = None,
    ) -> None:
        self._settler, self._name, self._x, self._separation = settler, name, x, separation
        self.threshold, self._passed, self._near = (
            threshold,
            dict[float, Vector](),
            dict[float, Vector](),
        )

    def searched(self, start: float, last: float) -> RoughBranch:
        """Return it with the first large, irreversible jump from the value `start` to `last`."""

        def size(x: Vector) -> float:
            return -self._separation(x, self._x)

        width = abs(last - start)
        options = StairOptions(
            width / 8, last, 1.0, -math.inf, _NARROWEST * width, _SHARPNESS, hasty=True
        )
        before = Stair(start, Rest(self._x, is_traced=True), 0.0)
        for stair in descend(self._settler, self._name, before, size, options):
            if stair.is_large:
                self.threshold = before.value
                break
            before, self._passed[stair.value] = stair, stair.rest.x
        self._passed[start] = self._x
        return self

    def at(self, value: float) -> Watershed:
        if value not in self._near:
            nearest = min(self._passed, key=lambda other: abs(other - value), default=None)
            start = self._x if nearest is None else self._passed[nearest]
            rest = self._settler.settle(start, {self._name: value}, lambda _: False)
            if not rest.stays:
                raise SolverError(f"there is no stable state on the near side at {value:g}")
            self._near[value] = rest.x
        near = self._near[value]
        return Watershed(near, lambda x: self._separation(x, near), _PAST_A_LOSS)

"""Telling the folds and Hopf points of a branch from the ripples that a mesh gives it.

Among ripples the tangent turns back at almost any step, so it is the parameter's values that say
whether the branch has.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.branch import Point

_REMEMBERED = 8  # points before a fold, which show how deep the ripples are there
_DEEPER = 1.5  # than those must the way back be, since few steps land on a crest or in a trough
_SAME_FREQUENCY, _SAME_PLACE = 0.2, 2.0  # of two Hopf points that may be one


def skipping_ripples(points: Iterable[Point], place: Callable[[Point], float]) -> Iterator[Point]:
    """Folds wait until the branch goes on beyond them, or has clearly turned at the outermost.

    It has once the parameter is back by more than the ripples nearby, at a `place` that differs by
    1. The other folds are left out with what lies on a ripple's way back, but for requested points.
    If the points end on a way back, its fold is given as it is.
    """
    sorter = _Sorter(place)
    try:
        for point in points:
            yield from sorter.take(point)
    except SolverError:
        yield from sorter.finish()
        raise
    yield from sorter.finish()


def merging_hopf_points(
    points: Iterable[Point], place: Callable[[Point], float]
) -> Iterator[Point]:
    """A growth rate ripples too, and so may cross zero several times where it should once.

    Crossings of one mode are given as their middle one, or as none if they are even in number,
    unless they lie apart and the growth rate between them gets clear of its ripples.
    """
    waiting, rates = list[Point](), deque[float](maxlen=_REMEMBERED)
    try:
        for point in points:
            rates.extend([point.eigenvalue.real] * (point.kind == "step"))
            last = next((one for one in reversed(waiting) if one.kind == "hopf"), None)
            if last and not _may_repeat(last, point, place, np.array(rates)):
                yield from _merged(waiting)
                waiting = []
            if waiting or point.kind == "hopf":
                waiting.append(point)
            else:
                yield point
    except SolverError:
        yield from _merged(waiting)
        raise
    yield from _merged(waiting)


def _may_repeat(hopf: Point, later: Point, place: Callable[[Point], float], rates: Vector) -> bool:
    """`rates` are the growth rates at the last few steps."""
    is_alike = abs(abs(later.frequency / hopf.frequency) - 1) < _SAME_FREQUENCY
    is_other = later.kind == "hopf" and not (is_alike and later.unstable == hopf.unstable)
    is_near = abs(place(later) - place(hopf)) < _SAME_PLACE
    depth = min(_deepest_setback(rates, way) for way in (1, -1)) if rates.size else 0.0
    return not is_other and bool(is_near or np.abs(rates).min(initial=np.inf) < depth)


def _merged(points: Sequence[Point]) -> Iterator[Point]:
    crossings = [k for k, point in enumerate(points) if point.kind == "hopf"]
    kept = crossings[len(crossings) // 2] if len(crossings) % 2 else None
    for k, point in enumerate(points):
        is_dropped = k in crossings and k != kept
        yield replace(point, kind="step", follows_ripple=True) if is_dropped else point


class _Sorter:
    """Holds the points from a fold on, for as long as they may all be a ripple's."""

    def __init__(self, place: Callable[[Point], float]) -> None:
        self._place, self._has_skipped = place, False
        self._waiting: list[Point] = []
        self._before = deque[float](maxlen=_REMEMBERED)

    def take(self, point: Point) -> Iterator[Point]:
        if self._heads_back() and self._has_turned_at(point):
            yield from self._turn()
            yield from self.take(point)
            return
        if self._waiting and not self._heads_back() and self._way_back(point) < 0:
            yield from self._release()
        self._waiting.append(point)
        if self._waiting[0].kind != "fold":
            yield from self._release()

    def finish(self) -> Iterator[Point]:
        while self._heads_back():
            yield from self._turn()
        yield from self._release()

    def _heads_back(self) -> bool:
        return sum(point.kind == "fold" for point in self._waiting) % 2 == 1

    def _outermost(self) -> int:
        """Of the folds that turn as the first does."""
        side = self._waiting[0].side
        alike = [k for k, point in enumerate(self._waiting) if point.side == side]
        return min(alike, key=lambda k: side * self._waiting[k].value)

    def _way_back(self, point: Point) -> float:
        fold = self._waiting[self._outermost()]
        return fold.side * (point.value - fold.value)

    def _has_turned_at(self, point: Point) -> bool:
        fold, values = self._waiting[k := self._outermost()], [one.value for one in self._waiting]
        there, back = [*self._before, *values[: k + 1]], [*values[k:], point.value]
        depth = max(_deepest_setback(there, -fold.side), _deepest_setback(back, fold.side))
        is_back = self._way_back(point) > _DEEPER * depth
        return is_back and abs(self._place(point) - self._place(fold)) >= 1

    def _turn(self) -> Iterator[Point]:
        """At the outermost fold. What follows is sorted anew, since the next may be among it."""
        k = self._outermost()
        self._waiting, (fold, *rest) = self._waiting[:k], self._waiting[k:]
        yield from self._release()
        mirrored = (2 * fold.value - value for value in self._before)  # to run the new way
        self._before = deque(mirrored, _REMEMBERED)
        yield self._kept(fold)
        for point in rest:
            yield from self.take(point)

    def _release(self) -> Iterator[Point]:
        """Their folds come in pairs, which are ripples."""
        points, self._waiting, heads_back = self._waiting, [], False
        for point in points:
            heads_back ^= point.kind == "fold"
            if point.kind == "at" or not (heads_back or point.kind == "fold"):
                yield self._kept(point)
            else:
                self._before.append(point.value)
                self._has_skipped = True

    def _kept(self, point: Point) -> Point:
        self._before.append(point.value)
        has_skipped, self._has_skipped = self._has_skipped, False
        return replace(point, follows_ripple=True) if has_skipped else point


def _deepest_setback(values: Sequence[float] | Vector, way: int) -> float:
    """Of values that should rise if `way` is +1, and else fall."""
    rising = way * np.array(values)
    return float(np.max(np.maximum.accumulate(rising) - rising))

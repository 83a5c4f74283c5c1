"""Telling the folds of a branch from the ripples that a mesh gives it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from continuation.problem import SolverError
from continuation.steady.branch import Point


def skipping_ripples(points: Iterable[Point], place: Callable[[Point], float]) -> Iterator[Point]:
    """A fold waits until the parameter has gone back, to a point whose `place` differs by 1.

    If another fold comes first, both are left out with what lies between, but for requested points.
    A fold that still waits when the points end is given as it is.
    """
    waiting: list[Point] = []
    has_skipped = False
    try:
        for point in points:
            if has_skipped:
                point, has_skipped = replace(point, follows_ripple=True), False
            if waiting:
                fold = waiting[0]
                is_back = fold.side * (point.value - fold.value) > 0
                if is_back and abs(place(point) - place(fold)) >= 1:
                    yield from waiting
                    waiting = []
                elif point.kind == "fold":
                    yield from (one for one in waiting if one.kind == "at")
                    waiting, has_skipped = [], True
                    continue
            if waiting or point.kind == "fold":
                waiting.append(point)
            else:
                yield point
    except SolverError:
        yield from waiting
        raise
    yield from waiting

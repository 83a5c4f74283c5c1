"""A large jump of a staircase, looked at closely: its fold, and a run in time past it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from continuation.dynamics.settling import Settler
from continuation.dynamics.staircase import Stair
from continuation.problem import SolverError, Vector
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import BranchOptions, Point, branch
from continuation.steady.curves import SteadyStates

_PAST = 0.25  # of the bracket: how far past its fold a jump is tried again


@dataclass(frozen=True)
class Turn:
    """The `fold` past which the jump comes, and the states that were found `beyond` it."""

    fold: Point
    beyond: list[Point]
    ending: str


def fold_of(
    settler: Settler,
    curve: SteadyStates,
    bracket: tuple[Stair, float],
    steps: StepOptions,
    has_jumped: Callable[[Vector], bool],
) -> Turn | None:
    """The farthest fold that arclength finds within the `bracket`, if the jump does come there."""
    (before, far), (axis,) = bracket, curve.axes
    way, points, ending = (1 if far > before.value else -1), list[Point](), ""
    try:
        points.extend(_points(curve, before, far, steps))
        ending = points[-1].ending or ""
    except SolverError as error:
        ending = str(error)
    k = max(range(len(points)), key=lambda k: way * points[k].value, default=0)
    if not points or points[k].kind != "fold":
        return None
    with suppress(SolverError):
        past = {axis.name: points[k].value + _PAST * (far - before.value)}
        if not settler.settle(points[k].x, past, has_jumped).modes:
            return Turn(points[k], points[k + 1 :], ending)
    return None


def _points(curve: SteadyStates, before: Stair, far: float, steps: StepOptions) -> Iterator[Point]:
    start = curve.correct_holding(curve.pack(before.rest.x, before.value), -1)
    options = BranchOptions({far: "it leaves the bracket"}, steps=steps, stability=None)
    return branch(curve, start if far > before.value else start.reversed(), options)

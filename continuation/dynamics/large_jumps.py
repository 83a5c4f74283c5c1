"""The fold behind a large jump of a staircase, and the Hopf point behind an oscillation."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from continuation.dynamics.settling import Settler
from continuation.dynamics.staircase import Stair
from continuation.problem import SolverError, Vector
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import BranchOptions, Point, branch_from
from continuation.steady.curves import SteadyStates

_PAST = 0.25  # of the bracket: how far past its fold a jump is tried again
_BEYOND = 30  # steps after the farthest point, in which a branch may yet come back past it
_LEAVES = "it leaves the bracket"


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
    """The fold within the `bracket` past which the jump does come, if arclength finds it.

    Past a lesser fold the state settles nearby, and the search goes on from there.
    """
    (before, far), (axis,) = bracket, curve.axes
    x, value, past = before.rest.x, before.value, _PAST * (far - before.value)
    while (far - value) * past > 0:
        points, ending = _arc(curve, Point(x, value), far, steps)
        k = max(range(len(points)), key=lambda k: past * points[k].value)
        if points[k].value == far:  # arclength got there without a jump
            return None
        try:
            rest = settler.settle(points[k].x, {axis.name: points[k].value + past}, has_jumped)
        except SolverError:
            return None
        if not rest.modes:
            return Turn(points[k], points[k + 1 :], ending) if points[k].kind == "fold" else None
        x, value = rest.x, points[k].value + past
    return None


def hopf_of(
    settler: Settler, curve: SteadyStates, bracket: tuple[Stair, float], steps: StepOptions
) -> Point | None:
    """The first Hopf point within the `bracket`, if arclength finds it."""
    before, far = bracket
    options = BranchOptions({far: _LEAVES}, steps=steps, stability=settler.stability)
    with suppress(SolverError):
        points = branch_from(curve, Point(before.rest.x, before.value), far - before.value, options)
        return next((point for point in points if point.kind == "hopf"), None)
    return None


def _arc(
    curve: SteadyStates, start: Point, far: float, steps: StepOptions
) -> tuple[list[Point], str]:
    """The points from `start` towards the value `far`, and why they end."""
    points, options = [start], BranchOptions({far: _LEAVES}, steps=steps, stability=None)
    try:
        for point in branch_from(curve, start, far - start.value, options):
            points.append(point)
            farthest = min(range(len(points)), key=lambda k: abs(points[k].value - far))
            if len(points) - farthest > _BEYOND:
                return points, f"it was followed for {_BEYOND} steps"
    except SolverError as error:
        return points, str(error)
    return points, points[-1].ending or ""

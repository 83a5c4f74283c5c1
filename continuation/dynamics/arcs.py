"""Following a smooth branch down one stair of a staircase, by pseudo-arclength continuation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

from continuation.dynamics.relaxation import steady_state_near
from continuation.dynamics.settling import IsGone
from continuation.problem import SolverError, Vector, limit_passed
from continuation.steady.branch import CLOSED, BranchOptions, Point, branch
from continuation.steady.curves import SteadyStates
from continuation.steady.pieces import GAVE_UP

_MOST_POINTS = 1000  # a Coulomb law, for one, ripples without end on ice that is near flotation
_LEAP = 0.03  # along the parameter's axis


@dataclass
class Walk:
    """The `stable` points of a branch, which end at a fold, at a Hopf point, or at its `ending`.

    Past a fold, `beyond` is the last state that was found. If it `rests`, that state is back at the
    fold's value, and the parameter must return to `back` to undo the jump.
    """

    stable: list[Point] = field(default_factory=list)
    beyond: Point | None = None
    rests: bool = False
    back: float | None = None
    ending: str | None = None

    @property
    def is_stuck(self) -> bool:
        """Whether it ended where neither the model nor the range ends."""
        return (self.ending or "").startswith((GAVE_UP, CLOSED))


@dataclass(frozen=True)
class Arc:
    """A branch on which the unknown with that `index` falls all the way, through its folds.

    The parameter moves towards larger values if `way` is +1. A rise of that unknown by a `nudge`
    shows that the branch has doubled back at a corner. Past a corner, Newton's method starts from
    the `mended` state, and its solution is taken if that unknown has fallen by less than `detail`.
    """

    curve: SteadyStates
    options: BranchOptions
    way: float
    index: int
    nudge: float
    detail: float
    mended: Callable[[Vector], Vector]
    _counter: Iterator[int] = field(default_factory=lambda: count(1))

    def walk(self, start: Point, is_gone: Callable[[Vector], IsGone]) -> Walk:
        """Follow the branch from `start`, round one fold.

        `is_gone` takes the state at that fold, and gives the test for leaving the branch past it.
        """
        found, points = Walk(), self._points(start)
        for point in points:
            found.stable.append(point)
            found.ending = point.ending or (f"{GAVE_UP}: a Hopf point" if point.frequency else None)
            if point.kind in ("fold", "hopf"):
                break
        if (fold := found.stable[-1]).kind != "fold":
            return found
        found.beyond, back, has_left = fold, fold.value, is_gone(fold.x)
        for point in points:
            if self.way * (point.value - fold.value) > 0:
                rest = self._between(found.beyond, point, fold.value)
                return replace(found, beyond=rest, rests=True, back=back)
            back = min(back, point.value, key=lambda value: self.way * value)
            found.beyond, found.ending = point, point.ending
            if has_left(point.x):
                break
        return found

    def past(self, value: float) -> float:
        """Return a value of the parameter that is a short leap further on."""
        (axis,) = self.curve.axes
        return axis.value(axis.coordinate(value) + self.way * _LEAP)

    def round_corner(self, x: Vector, value: float) -> Vector | None:
        """Return the steady state at `value`, if Newton's method finds one close below `x`."""
        with suppress(SolverError):
            values = {self.curve.axes[0].name: value}
            found = steady_state_near(self.curve.problem, self.mended(x), values)
            if 0 < x[self.index] - found[self.index] < self.detail:
                return found
        return None

    def limit_passed(self, x: Vector, value: float) -> str | None:
        """Return the first limit of the model that a state lies beyond, if any."""
        return limit_passed(self.options.limits, x, {self.curve.axes[0].name: value})

    def _points(self, start: Point) -> Iterator[Point]:
        last = start
        try:
            first = self.curve.correct_holding(self.curve.pack(start.x, start.value), self.index)
            for point in branch(self.curve, first.reversed(), self.options):
                if point.x[self.index] > start.x[self.index] + self.nudge:
                    raise SolverError("the branch doubles back at a corner")
                if next(self._counter) > _MOST_POINTS:
                    raise SolverError(
                        f"{_MOST_POINTS} points did not get past the ripples of the mesh"
                    )
                yield (last := point)
        except SolverError as error:
            yield replace(last, kind="step", ending=f"{GAVE_UP}: {error}")

    def _between(self, before: Point, after: Point, value: float) -> Point:
        fraction = (value - before.value) / (after.value - before.value)
        guess = self.curve.pack(before.x + fraction * (after.x - before.x), value)
        with suppress(SolverError):
            x = self.curve.correct_holding(guess, -1).y[:-1]
            if after.x[self.index] <= x[self.index] <= before.x[self.index]:
                return Point(x, value)
        return Point(after.x, after.value)

"""The stable states that a slow change of one parameter goes through, on a branch of many folds.

Arclength gets lost among tiny folds. Here each value is reached from the last stable state by long
implicit steps, which cross any folds between. Only a large jump is then narrowed down.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

from continuation.dynamics.settling import Rest, Settler
from continuation.problem import SolverError, Vector

_MOST_FAILURES = 3  # in a row


@dataclass(frozen=True)
class StairOptions:
    """The parameter goes towards `last`, with a first step of `first`.

    A jump is `large` if it loses so much size. It is bracketed to the larger of `narrowest` and
    `sharpness` times the way that the parameter has come. Below the size `least` nothing matters,
    but a jump that gets there has the `patience` of so many more steps to come to rest.
    """

    first: float
    last: float
    large: float
    least: float
    narrowest: float
    sharpness: float
    patience: int = 0

    def has_jumped(
        self, size: Callable[[Vector], float], before: float
    ) -> Callable[[Vector], bool]:
        """Whether a state is a large jump below the size `before`."""
        return lambda x: size(x) < before - self.large

    def is_gone(self, size: Callable[[Vector], float], before: float) -> Callable[[Vector], bool]:
        """Whether to leave a jump from the size `before` on its way."""
        steps, least = count(1), min(self.least, before - self.large)
        return lambda x: size(x) < least and next(steps) > self.patience


@dataclass(frozen=True)
class Stair:
    """A state at `value`. If it `is_large`, it lies a large jump beyond the stair before it."""

    value: float
    rest: Rest
    size: float
    is_large: bool = False


def descend(
    settler: Settler,
    name: str,
    start: Stair,
    size: Callable[[Vector], float],
    options: StairOptions,
) -> Iterator[Stair]:
    """Those that follow `start`, up to the `last` value or the `least` size."""
    here, way = start, 1 if options.last > start.value else -1
    step, failures = options.first, 0
    beyond: float | None = None  # a value at which it has jumped, from a stair some way before
    while here.value != options.last and here.size > options.least and here.rest.modes:
        narrow = max(options.narrowest, options.sharpness * abs(here.value - start.value))
        if beyond is None:
            value = way * min(way * here.value + step, way * options.last)
        else:
            value = beyond if abs(beyond - here.value) <= narrow else (here.value + beyond) / 2
        is_narrow = abs(value - here.value) <= narrow
        is_gone = (options.is_gone if is_narrow else options.has_jumped)(size, here.size)
        try:
            rest = settler.settle(here.rest.x, {name: value}, is_gone)
        except SolverError:
            if (failures := failures + 1) >= _MOST_FAILURES:
                raise
            step, beyond = abs(value - here.value) * (1.4 if is_narrow else 0.6), None
            continue
        lost, failures = here.size - (left := size(rest.x)), 0
        if lost > options.large and not is_narrow:
            beyond = value
            continue
        if beyond in (None, value) or lost > options.large:
            growth = min(2.0, options.large / 2 / max(lost, 1e-9 * options.large))
            step, beyond = max(abs(value - here.value) * growth, 2 * narrow), None
        yield (here := Stair(value, rest, left, lost > options.large))


def regain(
    settler: Settler,
    name: str,
    start: Stair,
    size: Callable[[Vector], float],
    options: StairOptions,
) -> tuple[float, float | None]:
    """On the way back: the last value at which the size stays below the `least`, and the next.

    That is None if the `last` value is not enough.
    """
    here, way, step = start, 1 if options.last > start.value else -1, options.first
    beyond: float | None = None
    while here.value != options.last:
        narrow = max(options.narrowest, options.sharpness * abs(here.value - start.value))
        if beyond is not None and abs(beyond - here.value) <= narrow:
            break
        value = way * min(way * here.value + step, way * options.last)
        value = value if beyond is None else (here.value + beyond) / 2
        rest = settler.settle(here.rest.x, {name: value}, lambda x: size(x) > options.least)
        if rest.modes:
            here, step = Stair(value, rest, size(rest.x)), 2 * step
        else:
            beyond = value
    return here.value, beyond

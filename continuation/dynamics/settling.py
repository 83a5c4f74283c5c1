"""Letting a state settle: long implicit steps, and a kick wherever they end on an unstable one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from continuation.dynamics.relaxation import relax
from continuation.problem import Problem, SolverError, Values, Vector
from continuation.steady.stability import Spectrum, StabilityOptions, spectrum

_GROWTH = 0.6  # a step times a mode's rate. Backward Euler damps a growing mode beyond 2
_GROWING_STEPS, _MOST_KICKS = 5, 6


@dataclass(frozen=True)
class Rest:
    """`modes` is None if the state was left on its way, and so is not steady.

    Any of them that grow oscillate, and a kick along them has led back here.
    """

    x: Vector
    modes: Spectrum | None = None


@dataclass(frozen=True)
class Settler:
    """`steps` are those of `relax`. `kick` gives a small part of a mode, headed the way to test."""

    problem: Problem
    steps: tuple[float, float]
    stability: StabilityOptions
    kick: Callable[[Vector], Vector]

    def settle(self, x: Vector, values: Values, is_gone: Callable[[Vector], bool]) -> Rest:
        """Where `x` comes to rest, unless it `is_gone` before."""
        return self._follow(relax(self.problem, x, values, self.steps), values, is_gone)

    def unsettle(
        self, start: Rest, values: Values, is_gone: Callable[[Vector], bool], way: int = 1
    ) -> Rest:
        """Likewise after a kick along a growing mode, or if `way` is −1 against it."""
        return self._follow(self._grown(start, values, way), values, is_gone, way)

    def kicked(self, start: Rest, way: int) -> tuple[Vector, complex]:
        """Along the fastest real mode that grows, or else the fastest; and that mode's rate."""
        assert start.modes
        rates = start.modes.eigenvalues[: start.modes.unstable]
        k = int(np.argmax(rates.imag == 0))
        return start.x + way * self.kick(start.modes.modes[k]), rates[k]

    def _follow(
        self,
        path: Iterator[Vector],
        values: Values,
        is_gone: Callable[[Vector], bool],
        way: int = 1,
    ) -> Rest:
        only_oscillated = False
        for kicks in range(_MOST_KICKS):
            for x in path:
                if is_gone(x):
                    return Rest(x)
            modes = spectrum(self.problem, x, values, self.stability)
            only_oscillates = modes.unstable == modes.oscillating
            if not modes.unstable or (only_oscillates and only_oscillated):
                return Rest(x, modes)
            path, only_oscillated = self._grown(Rest(x, modes), values, way), only_oscillates
            way = -way if kicks else way  # the same may lead back again
        raise SolverError(f"{_MOST_KICKS} kicks led to no stable state")

    def _grown(self, start: Rest, values: Values, way: int) -> Iterator[Vector]:
        """With steps that let the mode grow."""
        x, rate = self.kicked(start, way)
        step, longest = min(_GROWTH * rate.real / abs(rate) ** 2, self.steps[1] / 2), self.steps[1]
        return relax(self.problem, x, values, (step, longest), short_for=_GROWING_STEPS * step)

"""The zero of a function of one variable that is costly to evaluate."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq


def zero_on_unit_interval(
    function: Callable[[float], float], tolerance: float = 1e-14, guess: float | None = None
) -> float:
    """A point where `function` was evaluated, within `tolerance` of its change of sign."""
    function = cache(function)
    if function(0.0) * function(1.0) > 0:  # rounding has moved the zero just past an end
        return min((0.0, 1.0), key=lambda t: abs(function(t)))
    low, high = 0.0, 1.0
    if guess is not None:
        low, high = (guess, high) if function(low) * function(guess) > 0 else (low, guess)
    return float(brentq(function, low, high, xtol=tolerance, maxiter=200))

"""The zero of a function of one variable that is costly to evaluate."""

from __future__ import annotations

from collections.abc import Callable

from scipy.optimize import brentq

_SHORT = 0.1


def zero_on_unit_interval(
    function: Callable[[float], float], tolerance: float = 1e-14, guess: float | None = None
) -> float:
    """A point where `function` was evaluated, within `tolerance` of its change of sign."""
    known = {t: function(t) for t in (0.0, 1.0)}
    if known[0.0] * known[1.0] > 0:  # rounding has moved the zero just past an end
        return min(known, key=lambda t: abs(known[t]))

    def settling(t: float) -> float:
        """Zero once a short secant says that t is near enough. That spares closing the bracket."""
        if t not in known:
            (before, earlier), known[t] = next(reversed(known.items())), function(t)
            step, change = abs(t - before), abs(known[t] - earlier)
            if step < _SHORT and abs(known[t]) * step < tolerance * change:
                return 0.0
        return known[t]

    low, high = 0.0, 1.0
    if guess is not None:
        if (there := settling(guess)) == 0:
            return guess
        low, high = (guess, high) if known[low] * there > 0 else (low, guess)
    return float(brentq(settling, low, high, xtol=tolerance, maxiter=200))

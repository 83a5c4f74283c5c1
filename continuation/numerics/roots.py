"""The zero of a function of one variable. Importing SciPy's would cost a twentieth of a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence


def zero_on_unit_interval(
    function: Callable[[float], float], tolerance: float = 1e-14, guess: float | None = None
) -> float:
    """A point where `function` was evaluated, within `tolerance` of its change of sign.

    Inverse interpolation, and bisection whenever its steps leave the bracket or fail to halve.
    """
    known = [(0.0, function(0.0)), (1.0, function(1.0))]
    low, high, sign_low = 0.0, 1.0, known[0][1] > 0
    known.sort(key=lambda point: -abs(point[1]))
    steps = [2.0, 2.0]
    while known[-1][1] != 0 and high - low > tolerance:
        (before, _), (last, _) = known[-2:]
        t = _interpolated(known[-2:])
        if abs(t - last) < tolerance and abs(last - before) < 0.3:
            break
        better = guess if guess is not None and len(known) == 2 else _interpolated(known[-3:])
        t = better if low < better < high else t
        if not low < t < high or abs(t - last) > steps[-2] / 2:
            t = (low + high) / 2
        steps.append(abs(t - last))
        known.append((t, function(t)))
        low, high = (t, high) if (known[-1][1] > 0) == sign_low else (low, t)
    return known[-1][0]


def _interpolated(points: Sequence[tuple[float, float]]) -> float:
    """t where f = 0, on the polynomial t(f) through these (t, f); −1 if there is none."""
    if len({f for _, f in points}) < len(points):
        return -1.0
    last = points[-1][0]
    return last + sum(
        (t - last) * math.prod(g / (g - f) for _, g in points if g != f) for t, f in points[:-1]
    )

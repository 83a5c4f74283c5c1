"""The zero of a function of one variable. Importing SciPy's would cost a twentieth of a run."""

from __future__ import annotations

from collections.abc import Callable


def zero_on_unit_interval(function: Callable[[float], float], tolerance: float = 1e-14) -> float:
    """A point where `function` was evaluated, within `tolerance` of its change of sign.

    Secant steps, and bisection whenever they leave the bracket or fail to halve.
    """
    older, newer = (0.0, function(0.0)), (1.0, function(1.0))
    low, high, sign_low = 0.0, 1.0, older[1] > 0
    if abs(older[1]) < abs(newer[1]):
        older, newer = newer, older
    steps = [2.0, 2.0]
    while newer[1] != 0 and high - low > tolerance:
        (a, f_a), (b, f_b) = older, newer
        t = b - f_b * (b - a) / (f_b - f_a) if f_a != f_b else -1.0
        if abs(t - b) < tolerance and abs(b - a) < 0.3:
            break
        if not low < t < high or abs(t - b) > steps[-2] / 2:
            t = (low + high) / 2
        steps.append(abs(t - b))
        older, newer = newer, (t, function(t))
        low, high = (t, high) if (newer[1] > 0) == sign_low else (low, t)
    return newer[0]

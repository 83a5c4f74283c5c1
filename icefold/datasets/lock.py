"""The ratios at which a cycle locks."""

from __future__ import annotations

from fractions import Fraction


def name_of(ratio: float | None) -> str:
    """Return one such as "5:2", for five periods of the forcing in two cycles."""
    fraction = Fraction(ratio or 0).limit_denominator(100)
    return f"{fraction.numerator}:{fraction.denominator}"

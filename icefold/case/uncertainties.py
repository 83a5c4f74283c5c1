"""The errors of a case's data, as in "bed=20 m over 50 km" or "a=10 %"."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from icefold.case.case import Case
from icefold.case.keys import Several, canonical, several
from marine_ice.errors import InputError
from marine_ice.glacier import VARYING
from marine_ice.profiles import Array, Bumps, Polynomial, Profile

_SPACING = 0.6  # of the bumps, in lengths of correlation
_MOST_LENGTHS = 2000  # of correlation, along the flowline
ERRBED = "its errbed"
"""Stands for the size of the bed's error where the data give that."""
USUAL_BED = "20 m over 50 km"


@dataclass(frozen=True)
class Uncertainty:
    """A Gaussian error of standard deviation `size`, correlated as exp(−d²/2 length²)."""

    name: str
    size: float
    is_relative: bool
    length: float = math.inf

    def centres(self, start: float, end: float) -> Array:
        """Of its independent modes on a range: a row of Gaussian bumps, or one constant."""
        if self.length == math.inf:
            return np.zeros(1)
        return np.arange(start - self.radius, end + self.radius, _SPACING * self.length)

    @property
    def radius(self) -> float:
        """Beyond which a bump is negligible."""
        return 3.5 * self.length

    def profile(self, centres: Array, amounts: Array) -> Profile:
        """The error for these `amounts` of its modes, which have unit variance."""
        if self.length == math.inf:
            return Polynomial([self.size * amounts[0]], 1.0)
        heights = self.size * amounts * math.sqrt(_SPACING * math.sqrt(2 / math.pi))
        return Bumps(centres[amounts != 0], heights[amounts != 0], self.length)


def as_mapping(given: Several) -> dict[str, str]:
    """From a mapping, or from texts of the form KEY=ERROR."""
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else [str(t).partition("=")[::2] for t in several(given)]
    )
    return {canonical(key): str(text).strip() for key, text in pairs}


def parse(case: Case, given: Mapping[str, str]) -> list[Uncertainty]:
    return [_parse(case, name, text) for name, text in given.items()]


def of_the_bed(case: Case, stated: Mapping[str, str]) -> str:
    """Return the error of the bed in an assessment in plan view, from the user or from the data."""
    if others := set(stated) - {"bed"}:
        raise InputError(
            f"in plan view, assess takes only the error of the bed, not of {min(others)}"
        )
    usual = USUAL_BED.replace("20 m", ERRBED) if "errbed" in case.layers else USUAL_BED
    in_plan(case, "bed", text := stated.get("bed", usual))
    return text


def of_a_branch_in_plan(case: Case, stated: Mapping[str, str]) -> None:
    """Raise `InputError` unless the folds of the case can take those errors."""
    for name, text in stated.items():
        _check_fixed(case, name)
        if name not in (*case.glacier.varying, "melt"):
            case.check_used(case.scalar(name))
        elif name not in VARYING:
            raise InputError(f"the uncertainty of {name} cannot be given in plan view")
        is_given = name in case.glacier.varying or (case.uses(name) and case.values[name])
        if in_plan(case, name, text).is_relative and not is_given:
            cure = "melt_scale" if name == "melt" else "it with a unit"
            raise InputError(f"{name} is 0 or unused here, so {text} of it is nothing; give {cure}")


def in_plan(case: Case, name: str, text: str) -> Uncertainty:
    """Return the error of a field in plan view. One that is `ERRBED` has the size 1."""
    if ERRBED in text and "errbed" not in case.layers:
        raise InputError("the data have no errbed; give it as errbed=FILE")
    return _sized(case, name, text.replace(ERRBED, "1 m"))


def with_fields(case: Case, uncertainties: list[Uncertainty]) -> Case:
    """With a field for each number whose error varies along the flowline."""
    names = [
        d.name for d in uncertainties if d.length < math.inf and d.name not in case.glacier.profiles
    ]
    return case.set(**{name: {"polynomial": [case.values[name]]} for name in names})


def _parse(case: Case, name: str, text: str) -> Uncertainty:
    if name not in case.glacier.profiles:
        case.check_used(case.scalar(name))
    _check_fixed(case, name)
    return _sized(case, name, text)


def _check_fixed(case: Case, name: str) -> None:
    if name == case.settings.param:
        raise InputError(f"{name} is the parameter that is varied, and so has no uncertainty")


def _sized(case: Case, name: str, text: str) -> Uncertainty:
    what = f"the uncertainty of {name}"
    amount, has_length, over = text.partition(" over ")
    is_relative = amount.endswith("%")
    size = case.measure(
        what, amount, "" if is_relative else "m" if name == "bed" else case.unit(name)
    )
    if size <= 0:
        raise InputError(f"{what} must be positive, not {amount}")
    if not has_length:
        return Uncertainty(name, size, is_relative)
    if name not in VARYING:
        raise InputError(f"{name} is one number, so its uncertainty has no length")
    length, shortest = case.measure(what, over, "m"), case.glacier.length / _MOST_LENGTHS
    if round(length) < round(shortest):
        raise InputError(f"{what} must be correlated over {shortest:.0f} m or more, not {over}")
    return Uncertainty(name, size, is_relative, length)

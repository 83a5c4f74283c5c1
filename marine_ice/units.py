"""Numbers with units, as in "0.3 m/yr" or "7.624 MPa m^-1/3 s^1/3".

General unit libraries fix the length of the year, which is a parameter here.
"""

from __future__ import annotations

import math
import re
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from marine_ice.errors import InputError

_NAMED_YEARS = {"common_year": 365 * 86400.0, "Julian_year": 365.25 * 86400, "yr": 31556925.9747}
_LENGTH, _MASS, _TIME, _TEMPERATURE = np.eye(4)
_FORCE = _MASS + _LENGTH - 2 * _TIME
_UNITS = {
    "m meter meters metre metres": (1.0, _LENGTH),
    "km kilometer kilometers kilometre kilometres": (1e3, _LENGTH),
    "cm": (1e-2, _LENGTH),
    "mm": (1e-3, _LENGTH),
    "ft feet": (0.3048, _LENGTH),
    "kg": (1.0, _MASS),
    "g": (1e-3, _MASS),
    "s sec second seconds": (1.0, _TIME),
    "d day days": (86400.0, _TIME),
    "n": (1.0, _FORCE),
    "pa": (1.0, _FORCE - 2 * _LENGTH),
    "kpa": (1e3, _FORCE - 2 * _LENGTH),
    "bar": (1e5, _FORCE - 2 * _LENGTH),
    "mpa": (1e6, _FORCE - 2 * _LENGTH),
    "k kelvin degc c": (1.0, _TEMPERATURE),  # of differences
    "%": (0.01, np.zeros(4)),
    "1": (1.0, np.zeros(4)),
}
_YEARS = {"a y yr yrs year years": 1.0, "ka kyr kyrs": 1e3, "myr": 1e6, "month months mon": 1 / 12}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᐟ−·", "0123456789-/- ")
_FACTOR = re.compile(r"\s*(/|per\b)?\s*(?:([a-z%]+|1(?![-+^\d]))|[(\[])")
_POWER = re.compile(r"\^?(?:[({](?=[-+]?[\d./]+[)}])|(?=[-+]?\d))([-+]?\d+(?:\.\d+|/[1-9]\d*)?)")
WATER_EQUIVALENT = re.compile(
    r"(?:\b|(?<=m))(?:w\. ?e\b\.?|w ?eq?\b\.?|(?:fresh ?)?water(?:[ -]?eq\w*\.?)?)", re.IGNORECASE
)
ICE_EQUIVALENT = re.compile(r"\b(?:i\.? ?e\b\.?|(?:of )?ice\b(?:[ -]eq\w*\.?)?)", re.IGNORECASE)
FRESH_WATER = 1000.0  # kg/m³
_DEEPEST_NESTING = 5
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?:/([1-9]\d*))?\s*(.*)")


@lru_cache(256)
def _parse(unit: str, year: float) -> tuple[float, NDArray[np.float64]]:
    known = {name: entry for names, entry in _UNITS.items() for name in names.split()}
    known |= {name: (n * year, _TIME) for names, n in _YEARS.items() for name in names.split()}
    text = (
        unit.lower()
        .translate(_SUPERSCRIPTS)
        .replace("_", " ")
        .replace("°", "")
        .replace("**", "^")
        .strip()
    )
    unreadable = InputError(f"cannot read the unit {unit!r:.60}")

    def product(position: int, depth: int) -> tuple[np.float64, NDArray[np.float64], int]:
        """Up to the bracket that closes it, or the end."""
        size, dimensions = np.float64(1.0), np.zeros(4)
        while position < len(text) and text[position] not in ")]":
            factor = _FACTOR.match(text, position)
            if not factor or depth > _DEEPEST_NESTING or (factor[2] and factor[2] not in known):
                raise unreadable
            if factor[2]:
                (base, its_dimensions), position = known[factor[2]], factor.end()
            else:
                base, its_dimensions, position = product(factor.end(), depth + 1)
                position += 1
            power = -1.0 if factor[1] else 1.0
            if raised := _POWER.match(text, position):
                power *= float(Fraction(raised[1]))
                position = raised.end() + any(bracket in raised[0] for bracket in "({")
            with np.errstate(over="ignore"):
                size *= np.float64(base) ** power
            dimensions = dimensions + power * its_dimensions
            position += len(text[position:]) - len(text[position:].lstrip(" *."))
        return size, dimensions, position

    size, dimensions, end = product(0, 0)
    if end != len(text):
        raise unreadable
    return float(size), dimensions


def names_a_material(unit: str) -> bool:
    """Whether a rate says that it is of ice or of water."""
    return without_material(unit) != unit.replace("_", " ")


def without_material(unit: str) -> str:
    return WATER_EQUIVALENT.sub(" ", ICE_EQUIVALENT.sub(" ", unit.replace("_", " ")))


def conversion(unit: str, target: str, year: float, ice_density: float | None = None) -> float:
    """How many `target` there are in one `unit`.

    With `ice_density`, a rate in m/yr of ice may be given as fresh water or as a flux of mass.
    """
    target_size, target_dimensions = _parse(target, year)
    if ice_density and target == "m/yr":
        is_water = WATER_EQUIVALENT.search(unit.replace("_", " "))
        size, dimensions = _parse(without_material(unit), year)
        if np.allclose(dimensions, _MASS - 2 * _LENGTH - _TIME):
            return size / ice_density / target_size
        size *= FRESH_WATER / ice_density if is_water else 1.0
    else:
        size, dimensions = _parse(unit, year)
    if not np.allclose(dimensions, target_dimensions, atol=1e-3):
        raise InputError(f"{unit!r} does not convert to {target or 'a plain number'}")
    return size / target_size


def quantity(
    name: str, given: object, unit: str, year: float, ice_density: float | None = None
) -> float:
    """`given` in `unit`. It is a number, taken to be in that unit, or text with its own unit."""
    if isinstance(given, int | float | np.number) and not isinstance(given, bool):
        return float(given)
    match = _QUANTITY.fullmatch(given.replace("−", "-")) if isinstance(given, str) else None
    if not match:
        raise InputError(f"{name} must be a number, with or without a unit, not {given!r:.60}")
    if match[3].startswith(","):
        raise InputError(f"{name} = {given!r}: write decimals with a point, and no separators")
    number = float(match[1]) / int(match[2] or 1)
    try:
        return number * conversion(match[3], unit, year, ice_density) if match[3] else number
    except InputError as error:
        raise InputError(f"{name} = {given!r}: {error}") from None


def is_quantity(text: str) -> bool:
    """Whether `text` is meant as a number rather than, say, a file name."""
    match = _QUANTITY.fullmatch(text)
    if text.strip().lstrip("+-").lower() in ("nan", "inf", "infinity"):
        return True
    return match is not None and not re.search(r"\.[A-Za-z]{2,}(:\w+)?$", text)


def for_udunits(unit: str, year: float) -> str:
    """`unit` as the CF conventions write it, for a `year` of so many seconds."""
    named = (name for name, s in _NAMED_YEARS.items() if math.isclose(s, year, rel_tol=1e-12))
    unit = re.sub(r"\byr\b", next(named, f"({year:.12g} s)"), unit)
    # UDUNITS has no fractional powers, and takes m^1/3 for a third of a metre. This it refuses.
    return re.sub(r"\^(-?\d+/\d+)", r"^(\1)", unit)

"""The members of an assessment: a case with other values for what its user did not fix."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from icefold.case.case import Case
from icefold.case.uncertainties import Uncertainty
from marine_ice import laws

CHOICES: dict[str, tuple[str, Callable[[float], float]]] = {
    "smoothing": ("the smoothing, from 2 to 8 km", lambda rank: 2e3 * 4**rank),
    "m": ("the sliding exponent, from 1 to 1/5", lambda rank: 1 / (1 + 4 * rank)),
    "A": ("the rate factor, from 1e-25 to 9e-25 Pa⁻³ s⁻¹", lambda rank: 1e-25 * 9**rank),
}
"""By key: its range in words, and its value at a rank from 0 to 1. The middle is the default."""


def open_in(case: Case) -> list[str]:
    """The `CHOICES` that nobody made for this case, and whose ranges suit it."""
    suits = {
        "smoothing": "bed" in case.tables,
        "m": case.glacier.sliding is laws.weertman,
        "A": case.values["n"] == 3,
    }
    return [key for key in CHOICES if suits[key] and (key in case.assumed or key not in case.keys)]


def drawn_in(case: Case, stated: Mapping[str, str]) -> dict[str, str]:
    """The `stated` errors as a member has them: none of a formula, and no length for a number."""
    return {
        name: text if name in case.tables else text.partition(" over ")[0]
        for name, text in stated.items()
        if name in case.tables or name not in case.glacier.profiles
    }


def ranks(keys: Sequence[str], count: int, seed: int) -> list[dict[str, float]]:
    """A Latin hypercube, so that a few members cover each range evenly."""
    from scipy.stats import qmc

    drawn = qmc.LatinHypercube(max(len(keys), 1), seed=seed).random(count)
    return [dict(zip(keys, row.tolist(), strict=False)) for row in drawn]


def member(
    case: Case, chosen: dict[str, float], errors: Sequence[Uncertainty], seed: Sequence[int]
) -> Case:
    """With the `chosen` values, and with one draw of the `errors` in its data."""
    random, case = np.random.default_rng(seed), case.set(**chosen)
    for error in (error for error in errors if error.name not in case.tables):
        value, drawn = case.values[error.name], error.size * random.standard_normal()
        case = case.set(**{error.name: value + drawn * (value if error.is_relative else 1)})
    tables = dict(case.tables)
    for error in (error for error in errors if error.name in tables):
        x, values = tables[error.name]
        centres = error.centres(x[0], x[-1])
        change = error.profile(centres, random.standard_normal(len(centres)))(x)
        change = change * (values if error.is_relative else 1)
        tables[error.name] = x, values + change
        if error.name == "bed" and "thickness" in tables:  # the surface is the better known
            at, thickness = tables["thickness"]
            draft = case.values["rho_i"] / case.values["rho_w"]
            is_grounded = draft * thickness > -np.interp(at, x, values)
            tables["thickness"] = at, thickness - is_grounded * np.interp(at, x, change)
    return Case(case.name, case.keys, tables, case.readings)

"""Today's ocean in a fit: which law stands for it, and how warm it must be for a shelf's melt."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from scipy.optimize import brentq

from continuation.problem import SolverError, Vector
from icefold.case.case import Case
from icefold.case.schemes import melt_follows
from marine_ice import laws
from marine_ice.errors import InputError
from marine_ice.glacier import FORCING, arguments

_WARMEST = 50.0  # K
_TAPER = 75.0  # m of cavity, as in MISMIP+


def usual_keys(case: Case) -> dict[str, Any]:
    """Return the keys that make today's melt a law, where the case leaves them open."""
    glacier = case.glacier
    has_melt = "melt" in glacier.varying or case.values["melt"]
    has_no_law = glacier.melting is laws.prescribed_melt and not has_melt
    if not (melt_follows(case, case.domain) and (has_no_law or takes_forcing(case))):
        return {}
    taper = {} if "melt_taper" in case.keys else {"melt_taper": _TAPER}
    return taper | ({"melting": "quadratic"} if has_no_law else {})


def has_warm_law(case: Case) -> bool:
    """Whether its fit makes today's melt a law of the thermal forcing."""
    return melt_follows(case, case.domain) and (
        "melting" in usual_keys(case) or takes_forcing(case)
    )


def fits_each_shelf(case: Case) -> bool:
    """Whether its fit finds a thermal forcing for each shelf. Raises `InputError` if it cannot."""
    asked = case.settings.fit_forcing
    if asked and not has_warm_law(case):
        raise InputError(
            "fit_forcing needs melt_follows, and a melt law that takes thermal_forcing"
        )
    return has_warm_law(case) and (FORCING not in case.keys if asked is None else asked)


def takes_forcing(case: Case) -> bool:
    return FORCING in arguments(case.glacier.melting)


def forcing_that_melts(
    total: float, thickness: Vector, areas: Vector, values: Mapping[str, float]
) -> float:
    """Return the thermal forcing at which the quadratic law melts that `total`, or else 0."""
    densities = values["rho_i"], values["rho_w"]
    draft = thickness * densities[0] / densities[1]

    def excess(forcing: float) -> float:
        return float(
            areas @ laws.quadratic(draft, forcing, values["melt_gamma"], *densities) - total
        )

    if excess(_WARMEST) < 0:
        raise SolverError(f"no sea is warm enough to melt {total / areas.sum():.3g} m/yr")
    return 0.0 if excess(0.0) >= 0 else brentq(excess, 0.0, _WARMEST)

"""The size of a fit's correction to the mass balance, beside that of a fit that is steady."""

from __future__ import annotations

from typing import Any

import numpy as np

from continuation.problem import Vector
from icefold.case.case import Case
from icefold.plan.model import PlanView
from marine_ice.glacier import CORRECTION, THINNING


def sampled(fitted: Case, points: Vector) -> Vector:
    """Return it in m/yr, with as much of the thinning as acts."""
    glacier = fitted.glacier
    thinning = glacier.sampled(THINNING, points, {}) if THINNING in glacier.maps else 0.0
    return glacier.sampled(CORRECTION, points, {}) + fitted.values["thinning_scale"] * thinning


def numbers(model: PlanView, x: Vector) -> dict[str, Any]:
    """Return those of the JSON, for today's state `x` on one rank."""
    problem, areas, tonnes = model.problem, model.space.areas, model.glacier.values["rho_i"] / 1e12
    correction, to_rest = sampled(model.case, model.space.vertices), problem.field(CORRECTION)
    is_aground = problem.above_flotation(x, {}) > 0
    totals, when_steady = (problem.totals(x, values) for values in ({}, model.case.today))

    def rms(chosen: Vector) -> float | None:
        if not chosen.any():
            return None
        return float(np.average(correction[chosen] ** 2, weights=areas[chosen]) ** 0.5)

    return {
        "snowfall_gt_per_yr": tonnes * totals["accumulation"],
        "is_made_steady": not model.case.today,
        "correction_gt_per_yr": tonnes * float((areas * is_aground) @ np.abs(correction)),
        "net_correction_gt_per_yr": tonnes * totals["correction"],
        "steady_correction_gt_per_yr": tonnes * float((areas * is_aground) @ np.abs(to_rest)),
        "net_steady_correction_gt_per_yr": tonnes * when_steady["correction"],
        "correction_rms_m_per_yr": rms(is_aground),
        "shelf_correction_rms_m_per_yr": rms(~is_aground),
        "shelf_melt_gt_per_yr": tonnes * (totals["melt_flux"] - totals["shelf_correction"]),
    }

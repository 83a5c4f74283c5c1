"""The size of a fit's correction to the mass balance, beside that of a fit that is steady."""

from __future__ import annotations

from typing import Any

import numpy as np

from continuation.problem import Vector
from icefold.case.case import Case
from icefold.plan.model import PlanView
from marine_ice import sea_level
from marine_ice.glacier import CORRECTION, THINNING


def sampled(fitted: Case, points: Vector) -> Vector:
    """Return the correction in m/yr, with as much of the thinning as acts."""
    glacier = fitted.glacier
    thinning = glacier.sampled(THINNING, points, {}) if THINNING in glacier.maps else 0.0
    return glacier.sampled(CORRECTION, points, {}) + fitted.values["thinning_scale"] * thinning


def numbers(model: PlanView, x: Vector) -> dict[str, Any]:
    """Return the correction's entries in a fit's JSON, for today's state `x` on one rank."""
    problem, areas = model.problem, model.space.areas
    to_gt = sea_level.gt_per_m3(model.glacier.values["rho_i"])
    correction, to_rest = sampled(model.case, model.space.vertices), problem.field(CORRECTION)
    is_aground = problem.above_flotation(x, {}) > 0
    totals, when_steady = (problem.totals(x, values) for values in ({}, model.case.today))

    def rms(chosen: Vector) -> float | None:
        if not chosen.any():
            return None
        return float(np.average(correction[chosen] ** 2, weights=areas[chosen]) ** 0.5)

    return {
        "snowfall_gt_per_yr": to_gt * totals["accumulation"],
        "is_made_steady": not model.case.today,
        "correction_gt_per_yr": to_gt * float((areas * is_aground) @ np.abs(correction)),
        "net_correction_gt_per_yr": to_gt * totals["correction"],
        "steady_correction_gt_per_yr": to_gt * float((areas * is_aground) @ np.abs(to_rest)),
        "net_steady_correction_gt_per_yr": to_gt * when_steady["correction"],
        "correction_rms_m_per_yr": rms(is_aground),
        "shelf_correction_rms_m_per_yr": rms(~is_aground),
        "shelf_melt_gt_per_yr": to_gt * (totals["melt_flux"] - totals["shelf_correction"]),
    }

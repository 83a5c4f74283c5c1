"""The observed rate of thickness change, cleaned and completed on the grid of a survey."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from continuation.problem import Vector
from icefold.plan.fit.survey import Survey
from icefold.readers.grids.averages import Averager
from icefold.readers.layers import Grid
from marine_ice.errors import InputError
from marine_ice.glacier import THINNING

_SPIKE = 2.0, 2.0  # m/yr, and times the median around it: an outlier is farther off than both
_FASTEST, _FASTEST_MEAN = 50.0, 5.0  # m/yr: no glacier thins faster in one place, or all over
_REACH = 25e3  # m: so far into a gap on grounded ice, the nearest value holds
_FREELY_AFLOAT = -50.0
"""In m above flotation: nearer to the bed, a shelf is not in hydrostatic balance."""
_WORTH_A_NOTE = 0.005  # of the area


def observed(survey: Survey) -> Vector | None:
    """Return it in m/yr of ice, or None if today is steady. Adds to the survey's notes."""
    case, is_aground = survey.case, survey.above_flotation > 0
    if THINNING in case.own or THINNING not in case.keys:
        return None
    if not isinstance(grid := case.layers.get(THINNING), Grid):
        rate = case.measure(THINNING, case.keys[THINNING], "m/yr")
        _check_size(abs(rate))
        return rate * is_aground if rate else None
    known = grid.at(survey.grid.nodes)[survey.is_inside & is_aground]
    if np.isnan(known).all():
        raise InputError("dhdt has no values on the grounded ice; to do without it, set dhdt=0")
    _check_size(float(np.nanmedian(np.abs(known))))
    if case.keys[THINNING].get("missing") != "none":
        grid = _without_outliers(grid, survey)
    rates = np.where(survey.is_ice, grid.at(survey.grid.nodes), np.nan)
    if case.readings[THINNING].of_surface:
        rates = _of_thickness(rates, survey)
    rates = np.where(is_aground, _on_the_sheet(rates, survey), _on_the_shelf(rates, survey))
    return rates if rates[survey.is_inside].any() else None


def _check_size(usual: float) -> None:
    if usual > _FASTEST_MEAN:
        raise InputError(
            f"dhdt is typically {usual:.3g} m/yr on the grounded ice, which is implausible; check "
            "its unit, in the file or with dhdt.unit=, or set dhdt=0"
        )


def _without_outliers(grid: Grid, survey: Survey) -> Grid:
    values = grid.values
    around = ndimage.median_filter(values[Averager(grid).nearest(~np.isnan(values))], 3)
    is_outlier = np.abs(values - around) > np.maximum(_SPIKE[0], _SPIKE[1] * np.abs(around))
    is_outlier |= np.abs(values) > _FASTEST
    if count := np.sum(survey.at(1.0 * survey.is_inside, grid.nodes[is_outlier]) > 0.5):
        survey.notes.append(
            f"dhdt has {count:,} outlier(s) in the domain, which are taken for gaps; if they are "
            "true, set dhdt.missing=none"
        )
    return replace(grid, values=np.where(is_outlier, np.nan, values))


def _of_thickness(rates: Vector, survey: Survey) -> Vector:
    """Floating ice sinks as it thickens, so its surface shows only a small part of the change."""
    floats, factor = survey.above_flotation < _FREELY_AFLOAT, 1 / (1 - survey.density_ratio)
    if np.nan_to_num(rates[floats & survey.is_inside]).any():
        survey.notes.append(
            f"dhdt is a change of surface, so on floating ice it is multiplied by {factor:.2g}; if "
            "it is one of thickness, set dhdt.of=thickness"
        )
    rates = np.where(floats, factor * rates, rates)
    return np.where(np.abs(rates) > _FASTEST, np.nan, rates)


def _on_the_sheet(rates: Vector, survey: Survey) -> Vector:
    is_sheet = survey.above_flotation > 0
    is_gap = np.isnan(rates) | ~is_sheet
    distance, nearest = ndimage.distance_transform_edt(is_gap, survey.grid.spacing, True, True)
    judged = survey.is_inside & is_sheet
    if (share := is_gap[judged].mean()) > _WORTH_A_NOTE:
        far = (distance > _REACH)[judged].mean()
        survey.notes.append(
            f"dhdt is missing over {share:.1%} of the grounded ice, which takes the nearest value"
            + f", or over {far:.1%} is taken to be steady" * bool(far >= 0.0005)
        )
    return np.where(distance <= _REACH, np.nan_to_num(rates[tuple(nearest)]), 0.0)


def _on_the_shelf(rates: Vector, survey: Survey) -> Vector:
    share = np.isnan(rates[survey.is_inside & (survey.above_flotation <= 0)]).mean()
    if share > _WORTH_A_NOTE:
        survey.notes.append(
            f"dhdt is missing over {share:.1%} of the floating ice, which is taken to be steady"
        )
    return np.nan_to_num(rates)

"""A glacier's data with one draw of the error of its bed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from continuation.problem import Vector
from icefold.case import uncertainties
from icefold.case.case import Case, with_layers
from icefold.case.data import ice_cover
from icefold.readers.layers import Grid
from marine_ice.errors import InputError

_NODES_PER_LENGTH, _MOST_NODES = 4, 1500  # of the grid on which the error is drawn
_NEAR_FLOTATION = 500.0  # m


def drawn(case: Case, stated: str, seed: Sequence[int], probes: Any) -> tuple[Case, float]:
    """Return the case with that error, and its mean at those `probes` that are near flotation.

    The surface is the better known, so it stays, and so does the grounding line.
    """
    if not isinstance(bed := case.layers.get("bed"), Grid):
        raise InputError("a member can vary the bed only if that is a grid")
    error = uncertainties.in_plan(case, "bed", stated)
    change = error.size * _noise(bed, error.length, np.random.default_rng(seed))
    if uncertainties.ERRBED in stated:
        errors: Any = case.layers["errbed"]
        sizes = np.abs(errors.at(bed.nodes))
        change *= np.where(np.isnan(sizes), np.nanmedian(sizes), sizes)
    change *= np.abs(bed.values) if error.is_relative else 1
    ratio, layers = case.values["rho_w"] / case.values["rho_i"], dict(case.layers)
    thickness = ice_cover.thickness(case.layers, bed, case.values)
    h = np.nan_to_num(thickness.at(bed.nodes))
    height = h + ratio * (bed.values - case.values["sea_level"])
    aground = np.clip(change, -height / 2 / (ratio - 1), h / 2)
    change = np.nan_to_num(
        (h > 0) * np.where(height > 0, aground, np.minimum(change, -height / 2 / ratio))
    )
    layers["bed"] = replace(bed, values=bed.values + change)
    if "thickness" in layers:
        own = thickness.values
        is_aground = own + ratio * (bed.at(thickness.nodes) - case.values["sea_level"]) > 0
        thinner = np.nan_to_num(replace(bed, values=change).at(thickness.nodes)) * is_aground
        layers["thickness"] = replace(thickness, values=own - np.minimum(thinner, own / 2))
    changes, heights = (replace(bed, values=v).at(np.array(probes)) for v in (change, height))
    near = changes[np.abs(heights) < _NEAR_FLOTATION]
    mean_change = float(near.mean()) if near.size else 0.0
    return with_layers(case, layers), mean_change


def _noise(grid: Grid, length: float, random: np.random.Generator) -> Vector:
    """Return a field on the `grid` with unit variance, correlated as exp(−d²/2 length²)."""
    if length == np.inf:
        return np.full(grid.values.shape, random.standard_normal())
    spacing = max(length / _NODES_PER_LENGTH, max(np.ptp(grid.x), np.ptp(grid.y)) / _MOST_NODES)
    margin, width = 3 * max(length, spacing), length / spacing / 2**0.5
    x, y = (np.arange(axis[0] - margin, axis[-1] + margin, spacing) for axis in (grid.x, grid.y))
    spike = np.pad([1.0], 6 * _NODES_PER_LENGTH)
    deviation = np.sum(ndimage.gaussian_filter1d(spike, width) ** 2)
    smooth = ndimage.gaussian_filter(random.standard_normal((len(x), len(y))), width)
    return Grid(x, y, smooth / deviation).at(grid.nodes)

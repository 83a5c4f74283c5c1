"""Averages of a grid around the vertices of a mesh, each over about its own cells."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import ndimage

from icefold.readers.layers import Grid
from marine_ice.profiles import Array

BLUR = 0.3
"""In cells of the mesh: the standard deviation of the weight with which its data are averaged."""


class Averager:
    """For arrays on the `grid`, in which NaN marks what must not count."""

    def __init__(self, grid: Grid) -> None:
        self._spacing, self._origin = grid.spacing, np.array([grid.x[0], grid.y[0]])
        self._nearest: dict[bytes, tuple[Array, ...]] = {}

    def nearest(self, is_known: Array) -> tuple[Array, ...]:
        """Return the indices of the known node nearest to each. Most fields have the same gaps."""
        if (key := np.packbits(is_known).tobytes()) not in self._nearest:
            found = ndimage.distance_transform_edt(~is_known, return_indices=True)[1]
            self._nearest[key] = tuple(found)
        return self._nearest[key]

    def __call__(self, values: Array, points: Array, lengths: Array) -> Array:
        """Return the average at each point, with a Gaussian weight whose deviation is its length.

        What the weight takes off is averaged and put back, for a rounded margin would pass for
        stiff ice.
        """
        spacing, is_known = self._spacing, ~np.isnan(values)
        nearest, values = self.nearest(is_known), np.nan_to_num(values)
        index = ((points - self._origin) / spacing).T
        octave, total = np.log2(np.maximum(4 * lengths / spacing.min(), 1)), np.zeros(len(points))
        for k in range(int(octave.min()), int(np.ceil(octave.max())) + 1):
            blur = partial(ndimage.gaussian_filter, sigma=2.0**k / 4 * spacing.min() / spacing)
            weight = np.where(is_known, blur(1.0 * is_known), np.inf)
            once = blur(values) / weight
            twice = (once + blur(values - once) / weight)[nearest]
            sampled = ndimage.map_coordinates(twice, index, order=3, mode="nearest")
            total += np.maximum(1 - np.abs(octave - k), 0) * sampled
        return np.clip(total, values[is_known].min(), values[is_known].max())

"""Seeded glaciers on rough beds, with sills, steps and deep basins."""

from __future__ import annotations

from typing import Any

import numpy as np

from marine_ice.laws import SLIDING


def rough_glacier(seed: int) -> dict[str, Any]:
    """Keys for `mulder-folds`. The seeds cycle through the laws, n and the side drag."""
    random = np.random.default_rng(seed)
    length = random.uniform(100, 220)
    x = np.linspace(0, length, round(length) + 1)

    def bump(least: float, most: float) -> Any:
        return np.exp(
            -(((x - random.uniform(0.15, 0.9) * length) / random.uniform(least, most)) ** 2)
        )

    wavelengths = np.geomspace(6, length, 24)[:, None]
    waves = wavelengths**0.8 * np.sin(2 * np.pi * (x / wavelengths + random.random((24, 1))))
    bed = random.uniform(-700, 100) - random.uniform(100, 700) * x / length
    bed += random.uniform(0.3, 1.5) * waves.sum(axis=0)
    has_sill, has_step, has_basin = random.random(3) < 0.6
    if has_sill:
        shape = bump(8, 20)
        bed += (random.uniform(-150, 300) - bed[shape.argmax()]) * shape
    if has_step:
        edge = (x - random.uniform(0.2, 0.9) * length) / random.uniform(1, 4)
        bed += random.choice([-1, 1]) * random.uniform(100, 300) * (1 + np.tanh(edge))
    if has_basin:
        bed -= random.uniform(400, 1300) * bump(10, 35)
    bed -= max(bed.min() + 300, 0)  # some of it must be sea
    keys = {
        "bed": (1e3 * x, bed),
        "smoothing": 1e3 * random.uniform(5, 10),
        "sliding": list(SLIDING)[seed % 3],
        "n": 1 + seed // 3 % 6,
        "a": random.uniform(0.15, 0.8),
        "C": 7.624e6 * 10 ** random.uniform(-0.5, 0.2),
    }
    if seed // 18 % 2:
        width = random.uniform(20e3, 120e3) * (1 - random.uniform(0, 0.7) * x / length)
        keys |= {"width": (1e3 * x, width), "lateral_drag": True}
    return keys

"""What a stored diagram says: its pieces, its stable stretches, and which way its folds tip."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from continuation.problem import Vector


def indices(numbers: Vector) -> list[Vector]:
    """The rows of each run of equal `numbers`."""
    runs = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1)
    return [run for run in runs if len(run)]


def pieces(branch: xr.Dataset) -> list[dict[str, Any]]:
    if "x_g" not in branch:
        return []
    ends = json.loads(branch.attrs["pieces"])
    return [
        {"piece": number, **_extent(branch, rows), **ends[number - 1]}
        for number, rows in enumerate(indices(branch["piece"].values), 1)
    ]


def stretches(branch: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The parts of each piece that are stable, or unstable, throughout."""
    for number, rows in enumerate(indices(branch["piece"].values) if "x_g" in branch else (), 1):
        counts = branch["unstable"].values[rows]
        # An event counts as its stabler side, so a step is stable if both its ends are.
        is_stable = np.maximum(counts[1:], counts[:-1]) == 0 if len(rows) > 1 else counts == 0
        first = 0
        for stable, steps in groupby(is_stable):
            last = first + len(list(steps))
            extent = _extent(branch, rows[first : last + 1])
            yield {"piece": number, "stable": bool(stable), **extent}
            first = last


def tips(branch: xr.Dataset, index: int) -> str | None:
    """Where the grounding line goes once a fold is passed; None if no stable state ends there.

    It keeps the direction in which the stable states brought it to the fold.
    """
    x_g, piece, unstable = (branch[name].values for name in ("x_g", "piece", "unstable"))
    for side in (-1, 1):
        k = index + side
        while 0 <= k < len(x_g) and abs(x_g[k] - x_g[index]) < 1e-9 * x_g[index]:
            k += side
        if 0 <= k < len(x_g) and piece[k] == piece[index] and unstable[k] == unstable[index] == 0:
            return "retreat" if x_g[k] > x_g[index] else "advance"
    return None


def _extent(branch: xr.Dataset, rows: Vector) -> dict[str, float]:
    x_g, parameter = (branch[name].values[rows] for name in ("x_g", "parameter"))
    return {
        "x_g_min_m": float(x_g.min()),
        "x_g_max_m": float(x_g.max()),
        "parameter_min": float(parameter.min()),
        "parameter_max": float(parameter.max()),
    }

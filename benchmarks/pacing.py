"""What a map of Arnold tongues costs, and whether a tongue is as wide as the adjoint says."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import icefold
from benchmarks.timing import Measurement, once

MAP = (
    "lock mulder-hopf --set E=1075 --force 'E=sine 5 m period 41 kyr' "
    "--vary period=26.6kyr:239.4kyr:25 --vary amplitude=0.75:6:8"
)
_WEAK, _SHARES = 0.2, np.array([0.9, 1.1])  # m; and of the predicted half width


def tongues() -> Iterator[Measurement]:
    timing = once(MAP)
    unknown = sum(point["locked"] is None for point in timing.result["points"])
    yield Measurement("a map of 200 points", timing.seconds / 60, "min", at_most=15)
    yield Measurement("points without a verdict", unknown, "")


def width() -> Iterator[Measurement]:
    keys: dict[str, Any] = {"E": 1075, "forcing": {"E": f"sine {_WEAK} m period 106 kyr"}}
    free = icefold.lock("mulder-hopf", **keys).summary()
    half = _WEAK * free["tongues"][0]["half_width_per_amplitude"]
    periods = free["free_period_yr"] * np.exp(half * np.append(-_SHARES, _SHARES))
    points = icefold.lock("mulder-hopf", vary={"period": periods}, **keys).points
    right = sum(one.locked is within for one, within in zip(points, [True, False] * 2, strict=True))
    yield Measurement("the 1:1 tongue's half width by the adjoint", 100 * half, "%")
    yield Measurement("runs 10 % inside and outside that agree", right, "", at_least=4)

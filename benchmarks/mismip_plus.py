"""The seven MISMIP+ experiments at their defaults. As a command, it draws them into a file."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import cache

import numpy as np

from benchmarks.timing import Measurement, Timing, once
from icefold.plots import style

_START = 457.5e3  # m: the grounding line of an independent prototype, with no grounding zone
_ICE1R_LOSS = 2800.0  # km², about that of the SSA submissions with Weertman's law
SUBMISSIONS = {
    "ice1r": (100, 1527, 5500),
    "ice1ra": (200, 1251, 4100),
    "ice1rr": (200, 2463, 9100),
    "ice2r": (100, 706, 3800),
    "ice2ra": (200, 388, 2200),
    "ice2rr": (200, 943, 5200),
}
"""The last year, and the least and most grounded area lost by then (Cornford and others 2020)."""


@cache
def _run(name: str) -> Timing:
    last = SUBMISSIONS[name][0] if name in SUBMISSIONS else 100
    years = " ".join(f"--at {year}" for year in range(0, last + 1, 10))
    return once(f"evolve mismip-plus-{name} {years}")


def _losses(name: str) -> list[float]:
    """In km², of the whole channel."""
    areas = np.array([row["grounded_area_m2"] for row in _run(name).result["at"]])
    return list(2 * (areas[0] - areas) / 1e6)


def experiments() -> Iterator[Measurement]:
    miss = abs(_run("ice0").result["at"][0]["x_g_m"] - _START) / 1e3
    yield Measurement("the start of MISMIP+ is off by", miss, "km", at_most=6)
    yield Measurement("Ice0 changes the grounded area by", abs(_losses("ice0")[-1]), "km²", 1)
    for name, (_, least, most) in SUBMISSIONS.items():
        yield Measurement(f"{name.capitalize()} loses", _losses(name)[-1], "km²", most, least)
        yield Measurement("in a run of", _run(name).seconds, "s", at_most=180)
    miss = abs(_losses("ice1r")[-1] / _ICE1R_LOSS - 1)
    yield Measurement("Ice1r's loss is off by", 100 * miss, "%", at_most=15)


def draw(path: str) -> None:
    figure, both = style.panels("", 1, 2, (10, 4), sharey=True)
    for axes, family in zip(both, ("ice1", "ice2"), strict=True):
        for ending, colour, aside in zip(("rr", "ra", "r"), style.CYCLE, (2, -2, 0), strict=False):
            last, least, most = SUBMISSIONS[name := family + ending]
            years, changes = range(0, last + 1, 10), -np.array(_losses(name))
            axes.vlines(last + aside, -least, -most, color=colour, alpha=0.3, linewidth=7)
            axes.plot(years, changes, color=colour, label=name.capitalize())
        axes.set_xlabel("year")
        style.legend(axes, loc="lower left")
    both[0].set_ylabel("change of the grounded area (km²)")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    for found in experiments():
        print(found)
    draw(sys.argv[1])

"""What the shelf, the data's errors and published data cost."""

from __future__ import annotations

import os
import shlex
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

import icefold
from benchmarks.timing import RUN, Measurement, median_time, once


def _solver_time(runs: int = 5, **keys: Any) -> float:
    return median_time(partial(icefold.continue_branch, "mulder-folds", **keys), runs)


def shelf() -> Iterator[Measurement]:
    channel: dict[str, Any] = {"lateral_drag": True, "width": 150e3}
    ratio = _solver_time(shelf=True, **channel) / _solver_time(**channel)
    yield Measurement("a branch with a shelf, over one without", ratio, "×", at_most=3)
    coarse, fine = (_solver_time(1, shelf=True, cells=n, **channel) for n in (200, 2000))
    yield Measurement("with a shelf, 2000 cells over 200", fine / coarse, "×", at_most=11)


def uncertain() -> Iterator[Measurement]:
    ratio = _solver_time(9, uncertain="bed=20 m over 50 km") / _solver_time(9)
    yield Measurement("a branch with --uncertain, over one without", ratio, "×", at_most=1.2)


def assess() -> Iterator[Measurement]:
    """ICEFOLD_GLACIER may hold another file's whole path, followed by its options."""
    given = os.environ.get("ICEFOLD_GLACIER") or shlex.quote(
        str(RUN.parent / "docs" / "glacier.csv")
    )
    seconds = min(once(f"assess {given} --members 0").seconds for _ in range(2))
    yield Measurement(f"assess {Path(shlex.split(given)[0]).name}", seconds, "s", at_most=60)
    ratio = once(f"assess {given}").seconds / seconds
    yield Measurement("the default ensemble over that single run", ratio, "×", at_most=6)


def grid() -> Iterator[Measurement]:
    """A bed from a compressed grid of 13,000 by 13,000, against the same run on a formula."""
    with tempfile.TemporaryDirectory() as scratch:
        axis = 500.0 * np.arange(13_000)
        with h5netcdf.File(f"{scratch}/grid.nc", "w") as file:
            file.dimensions = {"y": len(axis), "x": len(axis)}
            for name in "xy":
                file.create_variable(name, (name,), data=axis)
            bed = file.create_variable(
                "bed", ("y", "x"), "f4", chunks=(500, 500), compression="gzip"
            )
            for first in range(0, len(axis), 500):
                bed[first : first + 500] = np.tile(720 - axis / 1e3, (500, 1))
        Path(scratch, "line.csv").write_text("x,y\n0,3000000\n1500000,3400000\n")
        line = "continue mismip-1a --to 4e-24"
        plain = once(line)
        sampled = once(f"{line} --set bed={scratch}/grid.nc --set line={scratch}/line.csv")
    yield Measurement("sampling the grid adds", sampled.seconds - plain.seconds, "s", at_most=10)
    yield Measurement("and in memory", sampled.megabytes - plain.megabytes, "MB", at_most=200)


def noise() -> Iterator[Measurement]:
    ratio = _solver_time(noise="a=0.06 m/yr memory 20 yr") / _solver_time()
    yield Measurement("a branch with --noise, over one without", ratio, "×", at_most=2)
    line = "evolve mulder-folds --force 'a=noise 0.04 memory 100 yr' --years 3kyr --members 24"
    one, two = (once(line, ranks=ranks).seconds for ranks in (1, 2))
    yield Measurement("an ensemble of 24 on one rank", one, "s")
    yield Measurement("its speed-up on two ranks", one / two, "×", at_least=1.7)


def plate() -> Iterator[Measurement]:
    def seconds(runs: int, **keys: Any) -> float:
        return median_time(partial(icefold.continue_branch, "mulder-hopf", **keys), runs)

    ratio = seconds(3, rigidity=1e22) / seconds(3)
    yield Measurement("a bed that flexes, over a local one", ratio, "×", at_most=3)
    coarse, fine = (seconds(1, rigidity=1e22, to=300, cells=n) for n in (64, 640))
    yield Measurement("with a plate, 640 cells over 64", fine / coarse, "×", at_most=11)

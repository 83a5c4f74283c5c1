"""Ratios of speed, each with both its sides measured in one run."""

from __future__ import annotations

import json
import math
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import icefold
from benchmarks.timing import RUN, Measurement, median, median_time, once
from icefold.install.build import cache_folder

_SETTINGS = {"defaults": {}, "at equal error": {"degree": 4, "cells": 6, "step": 4}}
_TURNS = 15  # the two sides alternate, as a shared machine's speed drifts


def against_pyoomph() -> Iterator[Measurement]:
    """The branch with its stability and folds, in a warm process."""
    environment = cache_folder() / "pyoomph"
    if not (environment / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([environment / "bin" / "pip", "-q", "install", "pyoomph==0.2.2"], check=True)
        (environment / "ready").touch()
    command: list[str | Path] = [
        environment / "bin" / "python",
        "-P",
        Path(__file__).with_name("peer.py"),
    ]
    cases = {name: icefold.Case.load("mulder-folds", **keys) for name, keys in _SETTINGS.items()}
    exact = _folds(icefold.Case.load("mulder-folds", degree=3, cells=64))

    def error(folds: list[float]) -> float:
        return float(np.abs(np.divide(folds, exact) - 1).max())

    errors = {name: error(_folds(case)) for name, case in cases.items()}
    times: dict[str, list[float]] = {name: [] for name in (*cases, "pyoomph")}
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(_TURNS):
            peer = json.loads(subprocess.check_output(command, cwd=scratch).splitlines()[-1])
            times["pyoomph"].append(peer["seconds"])
            for name, case in cases.items():
                times[name].append(median_time(partial(icefold.continue_branch, case), 1))
    theirs, allowed = statistics.median(times["pyoomph"]), error(peer["folds"])
    yield Measurement("pyoomph: solver time", theirs, "s")
    yield Measurement("pyoomph: error of the folds", allowed, "")
    for name in cases:
        ratio = statistics.median(np.divide(times[name], times["pyoomph"]))
        yield Measurement(f"icefold, {name}: error of the folds", errors[name], "", at_most=allowed)
        most = 1 if name == "at equal error" else math.inf
        yield Measurement(f"icefold, {name}: time over pyoomph's", ratio, "×", at_most=most)


def _folds(case: icefold.Case) -> list[float]:
    return [event.parameter for event in icefold.continue_branch(case).events]


def against_import() -> Iterator[Measurement]:
    importing = partial(subprocess.run, [RUN, "python", "-c", "import firedrake"], check=True)
    pairs = [(median_time(importing, 1), once("continue mulder-folds").seconds) for _ in range(7)]
    yield Measurement("import firedrake", statistics.median(bare for bare, _ in pairs), "s")
    ratio = statistics.median(whole / bare for bare, whole in pairs)
    yield Measurement("./run over that", ratio, "×", at_most=1.3)


def rough_bed() -> Iterator[Measurement]:
    """On the table that ICEFOLD_BED names, or else on one made to be like a deep, rough basin."""
    with tempfile.TemporaryDirectory() as scratch:
        x, random = np.arange(0, 500.1, 0.25), np.random.default_rng(0)
        lengths = np.geomspace(4, 300, 40)[:, None]
        waves = 0.9 * lengths**0.8 * np.sin(2 * np.pi * (x / lengths + random.random((40, 1))))
        table, rows = Path(scratch, "bed.csv"), np.column_stack([x, waves.sum(axis=0) - 950])
        np.savetxt(table, rows, delimiter=",", header="x (km),bed (m)", comments="")
        bed = shlex.quote(f"bed={os.path.abspath(os.environ.get('ICEFOLD_BED', table))}")
        line = f"continue mulder-folds --whole-bed --set {bed} --set smoothing="
        yield Measurement(
            "a rough bed with 4 km of smoothing", median(line + "4km").seconds, "s", at_most=20
        )
        one, two = (median(line + "2km", ranks=ranks).seconds for ranks in (1, 2))
    yield Measurement("with 2 km of smoothing, on one rank", one, "s")
    yield Measurement("its speed-up on two ranks", one / two, "×", at_least=1.4)

"""Ratios of speed, each with both its sides measured in one run."""

from __future__ import annotations

import json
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
from benchmarks.timing import RUN, Measurement, median, median_time
from icefold.install.build import cache_folder

RELEASE = "5d76986"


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
    with tempfile.TemporaryDirectory() as scratch:
        printed = [subprocess.check_output(command, cwd=scratch) for _ in range(5)]
    peer = [json.loads(output.splitlines()[-1]) for output in printed]
    exact = [
        e.parameter for e in icefold.continue_branch("mulder-folds", degree=3, cells=64).events
    ]

    def error(folds: list[float]) -> float:
        return float(np.abs(np.divide(folds, exact) - 1).max())

    theirs, allowed = statistics.median(run["seconds"] for run in peer), error(peer[0]["folds"])
    yield Measurement("pyoomph: solver time", theirs, "s")
    yield Measurement("pyoomph: error of the folds", allowed, "")
    for name, keys in (("defaults", {}), ("tuned", {"degree": 4, "cells": 8, "step": 4})):
        case = icefold.Case.load("mulder-folds", **keys)
        folds = [event.parameter for event in icefold.continue_branch(case).events]
        ours = median_time(partial(icefold.continue_branch, case), 9)
        yield Measurement(f"icefold, {name}: error of the folds", error(folds), "", at_most=allowed)
        yield Measurement(f"icefold, {name}: time over pyoomph's", ours / theirs, "×", at_most=1)


def against_import() -> Iterator[Measurement]:
    bare = median_time(lambda: subprocess.run([RUN, "python", "-c", "import firedrake"]), 5)
    whole = median("continue mulder-folds", 5).seconds
    yield Measurement("import firedrake", bare, "s")
    yield Measurement("./run over that", whole / bare, "×", at_most=1.3)


def against_release(line: str, faster: float, runs: int = 3) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=RUN.parent)
        subprocess.run(["tar", "x", "-C", old], input=archive, check=True)
        before, now = (median(line, runs, run=run) for run in (Path(old, "run"), RUN))
    yield Measurement(line[:50], now.seconds, "s")
    yield Measurement(
        f"its speed over {RELEASE}'s", before.seconds / now.seconds, "×", at_least=faster
    )
    lost = len(before.result["events"]) - len(now.result["events"])
    yield Measurement("special points lost", max(lost, 0), "", at_most=0)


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
        yield from against_release(line + "4km", 4)
        one, two = (median(line + "2km", ranks=ranks).seconds for ranks in (1, 2))
    yield Measurement("with 2 km of smoothing, on one rank", one, "s")
    yield Measurement("its speed-up on two ranks", one / two, "×", at_least=1.4)

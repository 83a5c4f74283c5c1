"""Timing ./run as a user would start it."""

from __future__ import annotations

import json
import math
import os
import shlex
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RUN = Path(__file__).parents[1] / "run"
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


@dataclass(frozen=True)
class Timing:
    """Wall time, the peak memory of the largest process, and what --json printed."""

    seconds: float
    megabytes: float
    result: Any


@dataclass(frozen=True)
class Measurement:
    what: str
    value: float
    unit: str
    at_most: float = math.inf
    at_least: float = 0.0


def once(line: str, *, ranks: int = 1, cold: bool = False, run: Path = RUN) -> Timing:
    """Run a command in a scratch folder. A `cold` run has to compile its forms."""
    launcher = [str(run), "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, str(run), *shlex.split(line), "--json"]
    with tempfile.TemporaryDirectory() as scratch:
        caches = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR") if cold else ()
        variables = os.environ | AS_ROOT | {name: f"{scratch}/{name}" for name in caches}
        output, log = Path(scratch, "output"), Path(scratch, "log")
        with output.open("w") as stdout, log.open("w") as stderr:
            began = time.perf_counter()
            process = subprocess.Popen(
                command, cwd=scratch, env=variables, stdout=stdout, stderr=stderr
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
        if status:
            raise RuntimeError(f"{shlex.join(command)} failed:\n{log.read_text()}")
        return Timing(seconds, usage.ru_maxrss * 1024 / 1e6, json.loads(output.read_text()))


def median(line: str, runs: int = 3, *, ranks: int = 1, run: Path = RUN) -> Timing:
    """The middle one of `runs`, so that a first run which fills the caches does not count."""
    timings = sorted(
        (once(line, ranks=ranks, run=run) for _ in range(runs)), key=lambda t: t.seconds
    )
    return timings[(runs - 1) // 2]


def median_time(action: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)

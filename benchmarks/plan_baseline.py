"""A fit and an assessment in plan view, beside those of the checkout in ICEFOLD_BASELINE."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.plan_answers import glacier_keys
from benchmarks.timing import RUN, Measurement, once


def compare() -> Iterator[Measurement]:
    """The two run side by side. Their first fits fill the caches, and are not counted."""
    if not (baseline := os.environ.get("ICEFOLD_BASELINE")):
        return
    data, keys = glacier_keys()
    given = shlex.join([data, *(f"--set={key}={value}" for key, value in keys.items())])
    runs = RUN, Path(baseline, "run").absolute()
    fit, assess = f"fit {given}", f"assess {given} --members 0"
    with ThreadPoolExecutor(2) as pool:
        for lines, least in (([fit] * 2, 0), ([fit] * 2, 4), ([f"{assess} --levels 0", assess], 3)):
            ours, theirs = pool.map(lambda line, run: once(line, run=run).seconds, lines, runs)
            if least:
                yield Measurement(lines[0].split()[0], ours, "s")
                yield Measurement("its speed-up", theirs / ours, "×", at_least=least)

"""A fit and an assessment in plan view, beside those of the checkout in ICEFOLD_BASELINE."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from pathlib import Path

from benchmarks.plan_answers import glacier_keys
from benchmarks.timing import RUN, Measurement, median, once


def compare() -> Iterator[Measurement]:
    """The two take turns, since two cores that share one processor slow each other."""
    if not (baseline := os.environ.get("ICEFOLD_BASELINE")):
        return
    data, keys = glacier_keys()
    given = shlex.join([data, *(f"--set={key}={value}" for key, value in keys.items())])
    runs = RUN, Path(baseline, "run").absolute()
    ours, theirs = (median(f"fit {given}", run=run).seconds for run in runs)
    yield Measurement("fit", ours, "s")
    yield Measurement("its speed-up", theirs / ours, "×", at_least=4)
    ours = once(f"assess {given} --members 0 --levels 0").seconds
    theirs = once(f"assess {given} --members 0", run=runs[1]).seconds
    yield Measurement("assess, before any refinement", ours, "s")
    yield Measurement("its speed-up", theirs / ours, "×", at_least=3)

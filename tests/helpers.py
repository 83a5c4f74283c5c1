"""What several test files need."""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import icefold
from icefold.flowline import methods
from icefold.flowline.model import Flowline
from icefold.running.parallel import Alone

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "icefold"]
# From a spectral and a DG prototype, both independent of this code.
FIRST_FOLD, SECOND_FOLD = 5.0577310e-26, 2.1672702e-25
ROUGH = {"method": "fd", "cells": 100}
"""For tests in which accuracy plays no part."""


def environment(**changes):
    """For a child process: this checkout's code, and no MPI job but its own."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_"))}
    permissions = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",  # other tests are using the cores
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    python = {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": ""}  # compiled once, not by each
    return inherited | permissions | python | changes


def launch(*command, env=None, **options):
    return subprocess.run(
        [str(word) for word in command],
        env=env or environment(),
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )


def launch_on(ranks, *command):
    """Ranks crawl beside other tests, so if we may, we put one job at a time ahead of those."""
    job = "mpiexec", "-n", ranks, *command
    if ranks > len(os.sched_getaffinity(0)) or launch("nice", "-n-1", "true").stderr:
        return launch(*job)
    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return launch("nice", "-n-15", *job, env=environment(OMPI_MCA_mpi_yield_when_idle="0"))


def model_of(case, **keys):
    return Flowline(methods.choose(icefold.Case.load(case, **keys))[0], Alone())


def orders(errors):
    """The observed orders, for errors on meshes that double."""
    return -np.diff(np.log2(np.abs(errors)))


def relative(expected, tolerance):
    """pytest.approx without its absolute tolerance, which any value of A would pass."""
    return pytest.approx(expected, rel=tolerance, abs=0)


def schoof_bed(x):
    s = (x / 750e3) ** 2
    return 729 - 2184.8 * s + 1031.72 * s**2 - 151.72 * s**3


def write_table(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    return str(name)


def interrupt_at(count):
    calls = iter(range(count))

    def progress(_):
        if next(calls, None) is None:
            raise KeyboardInterrupt

    return progress


def silled_bed():
    """A basin with a steep outer wall, and then a sill that rises above the sea."""
    x = np.arange(201.0)
    basin, sill = np.exp(-(((x - 60) / 16) ** 2)), np.exp(-(((x - 135) / 18) ** 2))
    return 1e3 * x, -300 - 1.5 * x - 700 * basin + 600 * sill

"""What the plan view costs. As a command, it times a few points on a uniform mesh of MISMIP+."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from statistics import median
from typing import Any

import numpy as np

import icefold
from benchmarks.timing import AS_ROOT, RUN, Measurement
from continuation.dynamics.relaxation import relax, steady_state_near
from continuation.problem import Vector
from continuation.steady.branch import branch
from continuation.steady.stability import spectrum
from icefold.plan import family
from icefold.plan.discretised import STABILITY
from icefold.plan.meshes import first_state
from icefold.plan.meshes.meshing import level_of
from icefold.plan.model import PlanView
from icefold.running import parallel, toolkit
from icefold.running.model import Visit
from icefold.running.tracing import Tracer, itinerary, parameter_range

_STEPS = 1.0, 1e3  # of the time stepper, in centuries: the first and the longest
_KEYS = {"resolution": "4 km", "param": "a", "to": 0.2}
FOR_RANKS = 1080.0  # m: cells that give 200,000 unknowns
_MIDDLE = 430e3  # m: a grounding line that gets this far has tipped


def _wide() -> PlanView:
    toolkit.load_firedrake()
    case, comm = family.settle(icefold.Case.load("mismip-wide"))[0], parallel.Alone()
    return PlanView(case, comm, family.mesh_for(case, comm, itinerary(case), lambda _: None))


def factorisations() -> Iterator[Measurement]:
    model = _wide()
    counts = [model.problem.backend.factorisations for _ in Tracer(model).points()]
    each = (counts[-1] - counts[0]) / (len(counts) - 1)
    yield Measurement("factorisations for a point with its stability", each, "", at_most=4)


def stepping() -> Iterator[Measurement]:
    """Both begin with one stable state, and stop once they have both folds."""
    model, (_, start, stop) = (wide := _wide()), parameter_range(wide.case)
    assert stop
    x, began = next(model.steady_states({"A": start})), time.perf_counter()
    tracer = Tracer(model, stability=False)
    tracer.first_state = x
    folds = list(islice((point.value for point in tracer.points() if point.kind == "fold"), 2))
    by_continuation, began = time.perf_counter() - began, time.perf_counter()
    first, (x, tipped_at) = _bracket(model, x, start, stop)
    *_, x = relax(model.problem, x, {"A": tipped_at}, _STEPS)
    brackets = first, _bracket(model, x, tipped_at, start)[0]
    ratio = (time.perf_counter() - began) / by_continuation
    yield Measurement("both folds by continuation", by_continuation, "s")
    yield Measurement("bracketing them in time, over that", ratio, "×")
    held = sum(min(ends) <= fold <= max(ends) for ends, fold in zip(brackets, folds, strict=True))
    yield Measurement("brackets that hold their fold", held, "", at_least=2)


def _bracket(
    model: PlanView, x: Vector, stays: float, tips: float
) -> tuple[tuple[float, float], tuple[Vector, float]]:
    """Bisection to 1 %, from the last stable state, and stopping a run once it has tipped.

    Returns the bracket, and the state and the value at which the first such run was stopped.
    """
    side, tipped = model.extent(x) > _MIDDLE, []
    while abs(np.log(stays / tips)) > 0.01:
        value = float(np.sqrt(stays * tips))
        for state in relax(model.problem, x, {"A": value}, _STEPS):
            if (model.extent(state) > _MIDDLE) != side:
                tipped.append((state, tips := value))
                break
        else:
            x, stays = state, value
    return (stays, tips), tipped[0]


def on_ranks(count: int, module: str, *arguments: object) -> Any:
    """Return what a module prints as JSON when it is run on so many ranks."""
    command = [RUN, "mpiexec", "-n", count, RUN, "python", "-m", module, *arguments]
    done = subprocess.run(
        list(map(str, command)), env=os.environ | AS_ROOT, capture_output=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def _point(resolution: float, ranks: int = 1, steps: int = 0) -> dict[str, float]:
    return on_ranks(ranks, __name__, resolution, steps)


def ranks() -> Iterator[Measurement]:
    """The middle of three runs each, taken in turn. The first state pays for MUMPS's ordering."""
    runs = list(
        zip(*((_point(FOR_RANKS, 1, 2), _point(FOR_RANKS, 2, 2)) for _ in range(3)), strict=True)
    )
    for key, what in (("seconds", "a first state"), ("step_seconds", "a step of its branch")):
        one, two = (median(run[key] for run in each) for each in runs)
        yield Measurement(f"{what}, with {runs[0][0]['unknowns']:,} unknowns", one, "s")
        yield Measurement("its speed-up on two ranks", one / two, "×", at_least=1.5)
    apart = abs(runs[0][0]["x_g"] - runs[1][0]["x_g"])
    yield Measurement("their x_g differ by", apart, "m", at_most=1)


def scaling() -> Iterator[Measurement]:
    small, large = _point(1550), _point(490)
    what = f"{large['unknowns']:,} unknowns over {small['unknowns']:,}"
    yield Measurement(what, large["seconds"] / small["seconds"], "×", at_most=20)
    yield Measurement("memory for each unknown", large["kilobytes"] / large["unknowns"], "kB", 9)


def uniform_mesh(resolution: float) -> tuple[PlanView, Vector]:
    """Return MISMIP+ on such cells, and a guess of its steady state from coarser ones."""
    from meshes.refinement import rectangle

    case = icefold.Case.load("mismip-plus-2d", **_KEYS)
    case, comm = family.settle(case)[0], parallel.world()
    coarse: Any = first_state.meshed(case, comm, [Visit({})], lambda _: None)
    mesh = rectangle(640e3, 40e3, resolution) if comm.rank == 0 else None
    level = replace(level_of(case, {}), resolution=resolution)
    model = PlanView(case, comm, replace(coarse, level=level, triangles=mesh))
    return model, model.restored(coarse.start, {})


def main(resolution: float, steps: int) -> None:
    model, guess = uniform_mesh(resolution)
    case, comm, began = model.case, model.comm, time.perf_counter()
    x = steady_state_near(model.problem, model.problem.held(guess, {}), {})
    spectrum(model.problem, x, {}, STABILITY, expected=0.1)
    found = {"seconds": time.perf_counter() - began, "unknowns": model.unknowns}
    if steps:
        tracer = Tracer(model)
        start = tracer.curve.correct_holding(tracer.curve.pack(x, case.values["a"]), -1)
        points = branch(tracer.curve, start.reversed(), tracer.options())
        _, began = next(points), time.perf_counter()
        *_, x = (point.x for point in islice(points, steps))
        found["step_seconds"] = (time.perf_counter() - began) / steps
    found["kilobytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1.024
    found["x_g"] = model.extent(x)
    if comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]))

"""What is measured, and what it should come to."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from benchmarks import (
    features,
    mismip_plus,
    pacing,
    plan_advice,
    plan_answers,
    plan_baseline,
    plan_earth,
    plan_solvers,
    plan_speed,
    plan_transport,
    plan_velocity,
    speed,
    twin_truth,
)
from benchmarks.timing import Measurement, median, once


def main_job() -> Iterator[Measurement]:
    warm = median("continue mulder-folds", 5)
    yield Measurement("./run, warm", warm.seconds, "s", at_most=8)
    yield Measurement("./run, warm, memory", warm.megabytes, "MB", at_most=500)
    cold = once("continue mulder-folds", cold=True)
    yield Measurement("./run, cold form cache", cold.seconds, "s", at_most=60)
    reference = median("continue mulder-folds --method fd")
    yield Measurement("continue mulder-folds --method fd", reference.seconds, "s")


def command(line: str, limit: float, runs: int = 3) -> Iterator[Measurement]:
    yield Measurement(line, median(line, runs).seconds, "s", at_most=limit)


def methods() -> Iterator[Measurement]:
    """Solver time to the first fold, on about the coarsest mesh that is good to 1e-4."""

    def fold(options: str) -> Any:
        return once(f"converge mulder-folds --levels 1 {options}").result["levels"][0]

    converged = fold("--degree 3 --cells 64")["parameter"]

    def error(level: Any) -> float:
        return abs(level["parameter"] / converged - 1)

    fem = next(f for cells in (4, 8, 16) if error(f := fold(f"--degree 2 --cells {cells}")) < 1e-4)
    # The error of fd falls as 1/N, which tells what N to run.
    points = round(1.02 * 6400 * error(fold("--method fd --cells 6400")) / 1e-4)
    fd = fold(f"--method fd --cells {points}")
    for level in (fem, fd):
        mesh = f"{level['method']} on {level['cells']} cells"
        yield Measurement(f"{mesh}: error", error(level), "", at_most=1e-4)
        yield Measurement(f"{mesh}: solver time", level["seconds"], "s")
    yield Measurement("fd's time over fem's", fd["seconds"] / fem["seconds"], "×", at_least=100)


def scaling() -> Iterator[Measurement]:
    """The whole branch with its eigenvalues, error estimates and files."""
    runs = [once(f"continue mulder-folds --cells {cells}") for cells in (222, 2222, 22222)]
    for coarse, fine in pairwise(runs):
        size = f"{fine.result['unknowns']} unknowns"
        yield Measurement(f"{size}: time", fine.seconds, "s")
        yield Measurement(f"{size}: memory", fine.megabytes, "MB")
        for what in ("seconds", "megabytes"):
            growth = getattr(fine, what) / getattr(coarse, what)
            yield Measurement(f"{size}: {what} over a tenth as many", growth, "×", at_most=11)


def sweep() -> Iterator[Measurement]:
    snowfalls = ",".join(f"{0.2 + 0.01 * k:.2f}" for k in range(24))
    line = f"sweep mulder-folds --vary a={snowfalls}"
    one, two = (median(line, ranks=ranks).seconds for ranks in (1, 2))
    yield Measurement("sweep of 24 cases on one rank", one, "s")
    yield Measurement("its speed-up on two ranks", one / two, "×", at_least=1.6)
    distributed = median("continue mulder-folds", ranks=2)
    yield Measurement("continue mulder-folds on two ranks", distributed.seconds, "s")


BENCHMARKS: dict[str, Callable[[], Iterator[Measurement]]] = {
    "main": main_job,
    "hopf": partial(command, "continue mulder-hopf", 30),
    "curve": partial(command, "curve mulder-folds --second a --range 0.1 1", 30),
    "evolve": partial(command, "evolve mismip-3a", 30),
    "paper": partial(command, "paper", 300, runs=1),
    "orbits": partial(command, "orbits mulder-hopf", 60, runs=1),
    "peer": speed.against_pyoomph,
    "start": speed.against_import,
    "rough": speed.rough_bed,
    "shelf": features.shelf,
    "uncertain": features.uncertain,
    "assess": features.assess,
    "grid": features.grid,
    "noise": features.noise,
    "plate": features.plate,
    "tongues": pacing.tongues,
    "tongue-width": pacing.width,
    "sweep": sweep,
    "scaling": scaling,
    "methods": methods,
    "plan-wide": plan_answers.wide,
    "plan-tipping": plan_answers.tipping,
    "plan-flat": plan_answers.flat,
    "plan-mismip-plus": plan_answers.mismip_plus,
    "plan-mismip3d": plan_answers.mismip3d,
    "plan-experiments": mismip_plus.experiments,
    "plan-velocity": plan_velocity.compare,
    "plan-baseline": plan_baseline.compare,
    "plan-collapse": plan_transport.collapse,
    "plan-twin": plan_answers.twin,
    "plan-twin-truth": twin_truth.thresholds,
    "plan-overshoot": plan_advice.overshoot,
    "plan-sensitivity": plan_advice.sensitivity,
    "plan-sensitivity-wide": plan_advice.sensitivity_of_the_channel,
    "plan-spread": plan_advice.spread,
    "plan-plate": plan_earth.cost,
    "plan-hopf": plan_earth.hopf,
    "plan-walls": plan_earth.walls,
    "plan-lock": plan_earth.lock,
    "plan-cycle": plan_earth.cycle,
    "plan-assess": plan_answers.real_glacier,
    "plan-factorisations": plan_speed.factorisations,
    "plan-stepping": plan_speed.stepping,
    "plan-ranks": plan_speed.ranks,
    "plan-solvers": plan_solvers.compare,
    "plan-scaling": plan_speed.scaling,
}

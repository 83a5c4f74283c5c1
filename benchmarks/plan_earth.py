"""A bed that moves in plan view: its cost, the flowline's answers, and what side walls do."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import icefold
from benchmarks.timing import Measurement
from continuation.steady.stability import spectrum
from icefold.case.case import Case
from icefold.plan import family
from icefold.plan.discretised import STABILITY
from icefold.plan.meshes import first_state, meshing
from icefold.plan.model import PlanView
from icefold.running.parallel import Alone
from icefold.running.tracing import Tracer, itinerary
from marine_ice import scales


def _seconds_for_a_branch(**keys: Any) -> tuple[float, int]:
    case = family.settle(Case.load("mismip-plus-2d", resolution="4 km", **keys))[0]
    mesh = family.mesh_for(case, Alone(), itinerary(case), lambda _: None)
    points = Tracer(PlanView(case, Alone(), mesh)).points()
    next(points)
    began = time.process_time()
    count = len(list(points))
    return time.process_time() - began, count


def cost() -> Iterator[Measurement]:
    fixed, moving = _seconds_for_a_branch(), _seconds_for_a_branch(moving_bed=True, rigidity=1e23)
    yield Measurement("a branch on a plate, over a fixed bed", moving[0] / fixed[0], "×", at_most=3)
    yield Measurement("the same for each point", moving[0] / fixed[0] * fixed[1] / moving[1], "×")


def hopf() -> Iterator[Measurement]:
    for length in (600, 800):
        keys: dict[str, Any] = {"domain": f"{length} km by 4 km", "from_": 1068, "to": 1082}
        (found,) = icefold.continue_branch("mulder-hopf-2d", **keys).events
        what = f"with the front at {length} km:"
        yield Measurement(f"{what} E less 1075.24", found.parameter - 1075.24, "m", 10.75, -10.75)
        yield Measurement("its error bar", found.parameter_error, "m")
        miss = abs(found.period_yr / 101_610 - 1)
        yield Measurement(f"{what} the period's miss", 100 * miss, "%", at_most=3)


def cycle() -> Iterator[Measurement]:
    flowline = icefold.orbits("mulder-hopf", rigidity=1e22, cells=32, from_=1060, to=1085, at=1085)
    channel = icefold.orbits("mulder-hopf-2d", from_=1050, to=1110, at=1085)
    for key in ("amplitude_m", "period_yr", "multiplier"):
        ours, theirs = (getattr(one.at[0], key) for one in (channel, flowline))
        yield Measurement(f"{key} at E = 1085 m, over the flowline's", ours / theirs, "×")


def walls() -> Iterator[Measurement]:
    """The oscillating mode of some steady states in a trough that is 16 km wide."""
    keys = {"domain": "640 km by 12 km", "bed.function": "mulder-trough", "channel_width": 16e3}
    case = family.settle(Case.load("mulder-hopf-2d", state="580 km", **keys))[0]
    level, states = meshing.level_of(case, {}), list[Any]()
    for height in (1170.0, 1200.0, 1230.0, 1260.0):
        values = {"E": height}
        for cells in (level.coarser(), level):
            model = first_state.on_level(case, Alone(), cells, states if cells is level else [])
            states = [model.snapshot(x := first_state.stable_state(model, values, states), values)]
        rate = spectrum(model.problem, x, values, STABILITY).eigenvalues[0] / scales.TIME
        yield Measurement(f"at E = {height:g} m, x_g", model.extent(x) / 1e3, "km")
        yield Measurement("its growth rate, per million years", 1e6 * rate.real, "")
        yield Measurement("its period", 2 * math.pi / abs(rate.imag) / 1e3, "kyr")

"""A bed that moves in plan view: its cost, the flowline's answers, and what side walls do."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import Any

import icefold
from benchmarks.timing import Measurement
from continuation.singular import rippled
from continuation.steady.curves import SteadyStates
from continuation.steady.stability import spectrum
from icefold.case.case import Case
from icefold.plan import family
from icefold.plan.model import PlanView
from icefold.running.model import Visit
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


def lock() -> Iterator[Measurement]:
    """A forcing at the free period, on cells that are coarse enough for five runs."""
    keys: dict[str, Any] = {"domain": "600 km by 2 km", "resolution": "2 km", "grounding_zone": 40}
    began = time.process_time()
    found = icefold.lock("mulder-hopf-2d", E=1092, forcing={"E": "sine 3 m period 110 kyr"}, **keys)
    ratio = found.ratio if found.locked and found.ratio else math.nan
    yield Measurement("the ratio at which a channel locks", ratio, "", at_most=1, at_least=1)
    yield Measurement("the time that this takes", (time.process_time() - began) / 60, "min")


def walls() -> Iterator[Measurement]:
    """The Hopf point between no-slip walls, on one mesh. The flowline's is the first guess."""
    for width in (200e3, 100e3, 50e3):
        keys: dict[str, Any] = {"rigidity": 1e22, "width": width, "lateral_drag": True}
        guess = icefold.continue_branch("mulder-hopf", **keys, from_=1060, to=1130).events[0]
        keys = {"domain": f"600 km by {width / 2} m", "walls": "no-slip", "E": guess.parameter}
        case = family.settle(Case.load("mulder-hopf-2d", **keys))[0]
        visits = [Visit({"E": guess.parameter + change}) for change in (0, -10, 25)]
        model = PlanView(case, Alone(), family.mesh_for(case, Alone(), visits, lambda _: None))
        x = next(model.steady_states({}))
        rate, mode = model.moving_mode(spectrum(model.problem, x, {}, model.stability))
        curve = SteadyStates(model.problem, [axis := case.axis("E", guess.parameter)])
        y, along = curve.pack(x, guess.parameter), model.per_metre(x, mode)
        found = rippled.hopf(curve, y, along, rate.imag, model.ripple_length)
        x, values = curve.unpack(found.y)
        yield Measurement(f"E of the Hopf point, {width / 1e3:g} km wide", values["E"], "m")
        yield Measurement("its scatter", found.ripple * axis.slope_at(values["E"]), "m")
        yield Measurement("its x_g", model.extent(x) / 1e3, "km")
        yield Measurement("its period", 2e-3 * math.pi * scales.TIME / found.frequency, "kyr")
        yield Measurement("the flowline's E", guess.parameter, "m")
        yield Measurement("the flowline's period", guess.period_yr / 1e3, "kyr")

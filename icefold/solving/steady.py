"""The steady states at given values, found with no help from the user."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from itertools import islice, tee

from continuation.problem import SolverError, Values, Vector
from icefold.solving.guess import SOFTNESS
from icefold.solving.model import Model, limit_passed
from icefold.solving.scout import Gap, Scout


class NoSteadyStateError(SolverError):
    """There is no steady state within the model's limits, or none was found."""


def steady_state(model: Model, values: Values, which: str | int = "smallest") -> Vector:
    """The "smallest" or "largest" state, the k-th from 1, or the nearest to a distance."""
    asides: list[Gap] = []
    number = which if isinstance(which, int) else 1
    most = number if isinstance(which, int) or which == "smallest" else None
    found = list(islice(steady_states(model, values, asides), most))
    if len(found) < number:
        at = ", ".join(f"{name} = {value:g}" for name, value in values.items()) or "these values"
        count = f"only {len(found)} steady state(s)" if found else "no steady state"
        reasons = [gap.reason for gap in asides[:2]]
        raise NoSteadyStateError("; ".join([f"found {count} on this bed at {at}", *reasons]))
    if most or which == "largest":
        return found[-1]
    position = model.case.measure("state", which, "m")
    return min(found, key=lambda x: abs(model.layout.length(x) - position))


def steady_states(
    model: Model, values: Values, asides: list[Gap] | None = None, usual_min_depth: float = 10.0
) -> Iterator[Vector]:
    """All that are found, by increasing x_g. Where the model cannot tell is added to `asides`."""
    asides = [] if asides is None else asides
    scout, states = scout_for(model, values, usual_min_depth)
    for x in copy(states):
        if reason := limit_passed(model.grounding(), x, values):
            x_g = model.layout.length(x)
            asides.append(Gap(x_g, x_g, f"at {model.describe(x, {})} {reason}"))
        else:
            yield x
    asides += [
        Gap(inland, model.glacier.length, f"beyond {inland / 1e3:.0f} km {reason}")
        for inland, reason in scout.barred
    ]
    asides += [Gap.unsolved(*span) for span in scout.unsolved]


def scout_for(
    model: Model, values: Values, usual_min_depth: float
) -> tuple[Scout, Iterator[Vector]]:
    """The walk at these values, which all who ask share, and the states that it meets."""
    every = {**model.glacier.values, **values}
    if (key := (*every.values(), usual_min_depth)) not in model.walks:
        scout = Scout(model, values, (every[SOFTNESS.name],) * 2, usual_min_depth)
        model.walks[key] = scout, tee((p.x for p in scout.points() if p.kind == "at"), 1)[0]
    return model.walks[key]

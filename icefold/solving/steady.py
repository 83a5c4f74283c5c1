"""The steady states at given values, found with no help from the user."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from continuation.problem import SolverError, Values, Vector
from icefold.solving.guess import SOFTNESS
from icefold.solving.model import Model, limit_passed
from icefold.solving.scout import Scout


class NoSteadyStateError(SolverError):
    """There is no steady state within the model's limits, or none was found."""


def steady_state(model: Model, values: Values, which: str | int = "smallest") -> Vector:
    """The "smallest" or "largest" state, the k-th from 1, or the nearest to a distance."""
    asides: list[str] = []
    number = which if isinstance(which, int) else 1
    most = number if isinstance(which, int) or which == "smallest" else None
    found = list(islice(steady_states(model, values, asides), most))
    if len(found) < number:
        at = ", ".join(f"{name} = {value:g}" for name, value in values.items()) or "these values"
        count = f"only {len(found)} steady state(s)" if found else "no steady state"
        raise NoSteadyStateError("; ".join([f"found {count} on this bed at {at}", *asides[:2]]))
    if most or which == "largest":
        return found[-1]
    position = model.case.measure("state", which, "m")
    return min(found, key=lambda x: abs(model.layout.length(x) - position))


def steady_states(
    model: Model, values: Values, asides: list[str] | None = None
) -> Iterator[Vector]:
    """All steady states, by increasing x_g. What came near to being one is added to `asides`."""
    asides = [] if asides is None else asides
    wanted = {**model.glacier.values, **values}[SOFTNESS.name]
    scout = Scout(model, values, (wanted, wanted))
    for point in scout.points():
        if point.kind != "at":
            continue
        if reason := limit_passed(model.grounding(), point.x, values):
            asides.append(f"at {model.describe(point.x, {})} {reason}")
        else:
            yield point.x
    asides += [
        f"the equations could not be solved near x_g = {inland / 1e3:.0f} km on this mesh"
        for inland, _ in scout.unsolved
    ]

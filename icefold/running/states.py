"""The steady state that a run starts from."""

from __future__ import annotations

from itertools import islice

from continuation.dynamics.timestepping import Instant
from continuation.problem import SolverError, Values, Vector
from continuation.steady.stability import spectrum
from icefold.running.model import Gap, Model

HINT = "continue --param A --whole-bed shows all that the bed can hold"


class NoSteadyStateError(SolverError):
    """There is no steady state within the model's limits, or none was found."""


def steady_state(model: Model, values: Values, which: str | int = "smallest") -> Vector:
    """The "smallest" or "largest" state, the k-th from 1, or the nearest to a distance."""
    unknown: list[Gap] = []
    number = which if isinstance(which, int) else 1
    most = number if isinstance(which, int) or which == "smallest" else None
    found = list(islice(model.steady_states(values, unknown), most))
    if len(found) < number:
        at = ", ".join(f"{name} = {value:g}" for name, value in values.items()) or "these values"
        count = f"only {len(found)} steady state(s)" if found else "no steady state"
        reasons = [gap.reason for gap in unknown[:2]]
        raise NoSteadyStateError("; ".join([f"found {count} on this bed at {at}", *reasons]))
    if most or which == "largest":
        return found[-1]
    position = model.case.measure("state", which, "m")
    return min(found, key=lambda x: abs(model.extent(x, values) - position))


def initial_condition(model: Model, values: Values, kick: float) -> Instant:
    """The case's steady state, `kicked`."""
    try:
        x = steady_state(model, values, model.case.settings.state)
    except NoSteadyStateError as error:
        raise NoSteadyStateError(f"{error}; {HINT}") from None
    return Instant(0.0, kicked(model, x, values, kick) if kick else x, values)


def kicked(model: Model, x: Vector, values: Values, distance: float) -> Vector:
    """The steady state `x`, moved along its leading mode by so many metres of extent."""
    _, mode = model.moving_mode(spectrum(model.problem, x, values, model.stability))
    return x + distance * model.per_metre(x, mode, values)

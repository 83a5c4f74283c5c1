"""What a run in time needs of the steady states: where it starts, and what it passes over."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuation.dynamics.timestepping import Instant
from continuation.problem import SolverError, Values, Vector
from continuation.steady.pieces import Diagram
from continuation.steady.stability import spectrum
from continuation.steady.tracks import SteadyStates
from icefold.datasets.variables import Row
from icefold.solving import steady
from icefold.solving.model import Model, axis_for
from icefold.solving.scout import Gap
from icefold.solving.search import Search
from icefold.solving.tracing import HINT, bounds
from marine_ice import parameters, scales


def initial(model: Model, values: Values, kick: float) -> Instant:
    try:
        x = steady.steady_state(model, values, model.case.settings.state)
    except steady.NoSteadyStateError as error:
        raise steady.NoSteadyStateError(f"{error}; {HINT}") from None
    if kick:
        _, mode = model.moving_mode(spectrum(model.problem, x, values))
        x = x + kick / scales.LENGTH * (mode / mode[-1]).real
    return Instant(0.0, x, values)


def steady_states_along(
    model: Model, met: Mapping[str, Vector]
) -> tuple[str, list[Row], list[SolverError], list[Gap]]:
    """In the first parameter whose values `met` change, with the others at their last.

    Returns its name, the states, why pieces are unfinished, and where others may be missing.
    """
    name = next((name for name in met if np.ptp(met[name]) > 0), next(iter(met)))
    low, high, first = met[name].min(), met[name].max(), float(met[name][0])
    axis, values = axis_for(name, low, high), {other: float(met[other][-1]) for other in met}
    ends = bounds(model.case, axis, low, high, 2.0 if parameters.describe(name).positive else 1.0)
    diagram = Diagram(SteadyStates(model.problem, [axis], values), model.branch_options(ends))
    search = Search(model, diagram, first)
    rows = [
        {
            "parameter": p.value,
            "x_g": model.layout.length(p.x),
            "unstable": p.unstable,
            "piece": len(diagram.pieces),
        }
        for p in search.points(quickly=True)
    ]
    return name, rows, diagram.failures, search.unsearched()

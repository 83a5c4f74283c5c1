"""Making a fitted glacier lose as much ice in its first ten years as its data say.

At first it thins exactly as observed. But the flow responds, and an observed rate is a mean over
some years too.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.problem import SolverError, Vector
from icefold.case.case import Case, with_layers
from icefold.plan.discretised import ROUGH_STEPS
from icefold.plan.model import PlanView
from marine_ice import scales
from marine_ice.glacier import THINNING

DECADE = 10.0  # yr
_ALLOWED, _AIM = 0.1, 0.02  # of the observed loss: a miss that is left alone, and one that is left
_FARTHEST, _MOST_RUNS = 2.0, 4  # the largest factor either way; and runs in time
_NET = 0.25  # of the gross change: the least that a miss is measured against


class Decade(NamedTuple):
    """With that `factor` on its thinning, the grounded ice has that `loss`, in m³/yr."""

    observed: float
    loss: float | None
    factor: float = 1.0
    note: str | None = None


def matched(model: PlanView, x: Vector) -> Decade:
    """Return the loss from today's state `x`, with any factor that it needs to be as observed."""
    problem, share = model.problem, model.glacier.values["thinning_scale"]
    if not model.case.today:
        return Decade(0.0, None)
    thinning, steady = (problem.totals(x, values) for values in ({}, model.case.today))
    observed = steady["correction"] - thinning["correction"]
    rates = problem.field(THINNING) * (problem.above_flotation(x, {}) > 0)
    scale = max(abs(observed), _NET * abs(share) * model.space.integral(abs(rates)))
    try:
        first = loss = _loss(model, x, share)
        if abs(first - observed) <= _ALLOWED * scale:
            return Decade(observed, first)
        said = f"in ten years the flow makes the loss of ice {_beside(first, observed)}"
        factor, slope = 1.0, first
        for _ in range(_MOST_RUNS):
            change = (observed - loss) / slope
            if not 1 / _FARTHEST <= (factor := factor + change) <= _FARTHEST:
                break
            before, loss = loss, _loss(model, x, factor * share)
            slope = (loss - before) / change
            if abs(loss - observed) <= _AIM * scale:
                cure = f"the thinning is multiplied by {factor:.2f}"
                return Decade(observed, loss, factor, f"{said}, so {cure}")
    except SolverError as error:
        return Decade(observed, None, note=f"the loss in the first ten years is unknown: {error}")
    cure = f"no factor on the thinning of up to {_FARTHEST:g} either way mends that"
    return Decade(observed, first, note=f"{said}, and {cure}")


def thinning_faster(fitted: Case, factor: float) -> Case:
    rates: Any = fitted.layers[THINNING]
    return with_layers(fitted, {THINNING: replace(rates, values=factor * rates.values)})


def _beside(loss: float, observed: float) -> str:
    return f"{loss / 1e9:.3g} km³/yr, where {observed / 1e9:.3g} are observed"


def _loss(model: PlanView, x: Vector, share: float) -> float:
    values = {"thinning_scale": share}
    legs = [Leg(lambda _: values, [DECADE / scales.TIME])]
    (last,) = deque(integrate(model.problem, Instant(0.0, x, values), legs, ROUGH_STEPS), maxlen=1)
    return (model.volumes(x)[1] - model.volumes(last.x)[1]) / DECADE

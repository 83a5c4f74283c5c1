"""The derivatives of a fold in plan view by each field, as maps."""

from __future__ import annotations

import math

import numpy as np

from continuation.problem import Values, Vector
from icefold.datasets.variables import SENSITIVE, Row
from icefold.plan.discretised import Discretised

PARTIAL = (
    "the sensitivities are partial derivatives: the other fitted fields and the correction are "
    "held. A new survey would change the inversion too, and that is left out"
)


def names_of(model: Discretised) -> list[str]:
    return [name for name in SENSITIVE if name in ("bed", "melt") or model.glacier.uses(name)]


def row(model: Discretised, x: Vector, values: Values, influence: Vector | None) -> Row:
    """See `Model.sensitivity_row`. A density is for each m² of ground."""
    space, found = model.space, {}
    for name in names_of(model):
        shares = np.full(len(space.areas), math.nan)
        if influence is not None:
            shares = model.problem.by_field(name, x, values, influence)
        found[f"sensitivity_{name}"] = float(model.comm.allreduce(shares.sum()))
        found[f"sensitivity_map_{name}"] = model.at_vertices(shares / space.moved_areas)
    return found

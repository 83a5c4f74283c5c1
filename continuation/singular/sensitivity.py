"""How a fold moves when its equations change, from transposed solves."""

from __future__ import annotations

import numpy as np

from continuation.numerics.matrices import unit_vector
from continuation.problem import Vector
from continuation.steady.arclength import StepOptions, follow
from continuation.steady.curves import SteadyStates

_LEVEL = 5e-3  # the parameter's part of the tangent, which reused factors give to about 1e-3
_TO_THE_TOP = StepOptions(1e-3, 2e-2, 1e-7, max_turn=1.5, max_steps=50)
_NARROW = 1e-4  # of arclength


def influence(curve: SteadyStates, y: Vector, held: Vector) -> Vector:
    """Return w, so that a change δR of the residual moves the parameter of the state `y` by w·δR.

    Meanwhile the product of the state with `held` stays as it is.
    """
    (axis,), backend = curve.axes, curve.backend
    bordered = backend.with_rows(curve.jacobian(y), held)
    adjoint = backend.factorise(bordered).solve(unit_vector(len(y), -1), transpose=True)
    return -axis.slope(y[-1]) * adjoint[:-1]


def influence_on_fold(
    curve: SteadyStates, y: Vector, along: Vector, side: int
) -> tuple[Vector, Vector]:
    """Return the fold near `y`, and its `influence`. For its `side`, see `Point`.

    The branch runs `along` there. Where it is level, what is held does not matter. But a fold among
    ripples is sharp and known only roughly, and a change also slides the state along the branch.
    So it is bracketed closely, and the two ends are combined such that their slopes cancel.
    """
    held = curve.weights * np.append(along, 0.0)
    start = curve.correct(y, held)
    if abs(start.tangent[-1]) < _LEVEL:
        return start.y, influence(curve, start.y, held)
    heading = start if side * start.tangent[-1] < 0 else start.reversed()
    for arc in follow(curve, heading, _TO_THE_TOP, lambda arc: arc):
        if abs(arc.end.tangent[-1]) < _LEVEL:
            return arc.end.y, influence(curve, arc.end.y, held)
        if arc.turns_back(-1):
            break
    held = curve.weights * np.append((arc.end.y - arc.start.y)[:-1], 0.0)
    arc = arc.narrowed_to_turn(-1, _NARROW)
    ends = arc.start, arc.end
    before, after = (end.tangent[-1] / curve.backend.dot(held, end.tangent) for end in ends)
    shares = np.array([-after, before]) / (before - after)
    influences = np.array([influence(curve, end.y, held) for end in ends])
    return shares @ np.array([end.y for end in ends]), shares @ influences

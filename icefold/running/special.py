"""The special points of a case's branch, from which other studies set out."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from continuation.steady.axis import Axis
from continuation.steady.branch import Point
from continuation.steady.curves import SteadyStates
from icefold.running.model import Model
from icefold.running.run import Run
from icefold.running.tracing import Tracer


def special_points(
    run: Run[Any], tracer: Tracer, kinds: Sequence[str], most: int | None = None
) -> Generator[str, None, list[Point]]:
    """Trace the branch, yielding progress, until it ends or has `most` points of those `kinds`."""
    found: list[Point] = []
    for point in tracer.points():
        found += [point] * (point.kind in kinds)
        yield tracer.model.describe(point.x, {tracer.name: point.value})
        if len(found) == most:
            break
    run.note(*tracer.notes)
    return found


def side_of_fold(model: Model, axis: Axis, fold: Point) -> int:
    """+1 if the states that meet in it lie at larger values, and otherwise −1."""
    curve = SteadyStates(model.problem, [axis])
    y, along = curve.pack(fold.x, fold.value), np.append(model.per_metre(fold.x, fold.mode), 0.0)
    beside = (curve.correct(y + k * model.nudge * along, curve.weights * along) for k in (-1, 1))
    return 1 if sum(solution.y[-1] for solution in beside) > 2 * y[-1] else -1

"""The special points of a case's branch, from which other studies set out."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any

from continuation.steady.branch import Point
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

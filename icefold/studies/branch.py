"""The study behind `icefold continue`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

from continuation.problem import SolverError
from continuation.steady.branch import EVENTS, Point
from icefold.datasets import states
from icefold.datasets.variables import Row, to_rows
from icefold.results.kinds import Branch
from icefold.solving import accuracy
from icefold.solving.model import Model
from icefold.solving.rows import mode_row, state_row
from icefold.solving.run import CaseLike, Run, split_options
from icefold.solving.tracing import Tracer, parameter_range
from marine_ice import scales

_MOST_REFINED = {"fem": 4096, "fd": 250_000}


def continue_branch(
    case: CaseLike, *, at: Iterable[float | str] = (), schoof: bool = False, **options: Any
) -> Branch:
    """Trace the steady states of `case`, with their stability, folds and Hopf points.

    `at` lists parameter values to solve at exactly, and `schoof` adds boundary-layer theory to
    the saved figure. `options` are keys of the case (`param`, `from_`, `to`, `method`, `A`, …)
    and those of `RunOptions`.
    """
    case, run_options = split_options(case, options)
    name, _, _ = parameter_range(case)
    arguments = {"at": [case.value(name, value) for value in at], "plot": {"schoof": schoof}}
    return Run.prepare(Branch, case, arguments, run_options, [name]).execute(compute)


def compute(run: Run[Branch]) -> Iterator[str]:
    settings = run.case.settings
    model = run.model(None if run.stored is None else int(run.stored.attrs["cells"]))
    while True:
        tracer = Tracer(model, run.arguments["at"])
        run.describe(tracer.name, "parameter", "parameter_error")
        try:
            yield from _trace(run, tracer)
        except SolverError:
            _note_floating_ice(run)  # a likely cause: drag that depends on N has a kink there
            raise
        error = accuracy.worst_error(run.rows, tracer.axis)
        if settings.tol is None or error <= settings.tol:
            break
        if 2 * model.cells > _MOST_REFINED[settings.method or ""]:
            raise SolverError(f"the error is still {error:.1e} on {model.cells} cells, above tol")
        run.rows, run.stored = [], None
        model = run.model(2 * model.cells)
    if error > max(accuracy.WARN_ABOVE, settings.tol or 0):
        size = f"about {error:.1e}" if math.isfinite(error) else "too large to estimate"
        run.note(f"under-resolved: the relative error is {size}; raise --cells, or give --tol")
    _note_floating_ice(run)
    found = {row["parameter"] for row in run.rows if row["kind"] == "at"}
    missed = [value for value in run.arguments["at"] if value not in found]
    run.note(*(f"the branch does not pass {tracer.name} = {value:g}" for value in missed))


def _note_floating_ice(run: Run[Branch]) -> None:
    if afloat := [row["x_g"] / 1e3 for row in run.rows if row["afloat"] > 0]:
        run.note(
            "the model keeps ice grounded that is thin enough to float, in states with x_g "
            f"between {min(afloat):.0f} and {max(afloat):.0f} km (see the column 'afloat')"
        )


def _trace(run: Run[Branch], tracer: Tracer) -> Iterator[str]:
    model, settings = tracer.model, run.case.settings
    points = _resumed(run, tracer) or tracer.points()
    run.note(*tracer.notes)
    run.shared.attrs["whole_bed"] = int(tracer.is_whole_bed)
    is_estimated = settings.method == "fem" or settings.tol is not None
    estimator = accuracy.Estimator(model, tracer.axis)
    for point in points:
        # The first point shows whether a branch without special points is resolved.
        is_checked = is_estimated and (
            point.kind != "step" or not (run.rows or tracer.is_whole_bed)
        )
        errors = estimator.errors(point) if is_checked else accuracy.NO_ESTIMATE
        run.rows.append(point_row(model, tracer.name, point, errors))
        run.ending = point.ending or ""
        yield model.describe(point.x, {tracer.name: point.value})


def _resumed(run: Run[Branch], tracer: Tracer) -> Iterator[Point] | None:
    """The points after those stored. The last is computed again: it may lie on an end or event."""
    rows = [] if run.stored is None else to_rows(run.stored)[:-1]
    while rows and rows[-1]["kind"] != "step":
        rows.pop()
    if run.stored is None or len(rows) < 2:
        return None
    run.rows = rows
    before, last = (
        (states.state_of(tracer.model.layout, row), row["parameter"]) for row in rows[-2:]
    )
    return tracer.points_after(before, last, whole_bed=bool(run.stored.attrs["whole_bed"]))


def point_row(model: Model, name: str, point: Point, errors: Row) -> Row:
    values, rate = {name: point.value}, point.eigenvalue / scales.TIME
    state = state_row(model, point.x, values)
    leading = point.eigenvalue, point.mode
    shown = (
        leading if point.kind in EVENTS or not point.spectrum else model.moving_mode(point.spectrum)
    )
    return {
        "kind": point.kind,
        "parameter": point.value,
        "x_g": state["x_g"],
        "unstable": point.unstable,
        "growth": rate.real,
        "frequency": rate.imag,
        "period": 2 * math.pi / abs(rate.imag) if rate.imag else math.nan,
        **errors,
        **state,
        **mode_row(model, point.x, values, *shown),
    }

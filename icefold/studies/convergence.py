"""The study behind `icefold converge`."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from continuation.problem import SolverError
from icefold.case.case import Case
from icefold.case.keys import Several, several
from icefold.case.settings import MAX_CELLS
from icefold.datasets.variables import Row
from icefold.results.kinds import Convergence
from icefold.running.model import Model
from icefold.running.run import Run
from icefold.running.tracing import Tracer, parameter_range
from icefold.studies.runs import (
    CaseLike,
    prepare,
    settled,
    split_options,
)
from marine_ice import laws
from marine_ice.errors import InputError


def converge(
    case: CaseLike,
    *,
    event: int | str = 1,
    levels: int | None = None,
    degrees: Several = None,
    **options: Any,
) -> Convergence:
    """Locate one special point on `levels` meshes, each twice as fine as the last.

    `event` is its number along the branch, its type, or both as in "fold:2". `cells` is the
    coarsest mesh. Without a `method`, each that can run the case is compared. `options` are keys
    of the case and those of `RunOptions`.
    """
    case, run_options = split_options(case, options)
    name = parameter_range(case)[0]
    chosen = re.fullmatch(r"(fold|hopf)?:?([1-9]\d*)?", str(event).lower())
    if not chosen:
        raise InputError(f"the event must be a number, fold, hopf, or like fold:2, not {event!r}")
    if levels is not None and not 1 <= levels <= 20:
        raise InputError(f"levels must be from 1 to 20, not {levels}")
    chosen_method = settled(case, [name])[0].settings.method
    series = []
    if chosen_method == "fem":
        given = several(() if degrees is None else degrees) or (
            [case.settings.degree] if "degree" in case.keys else (1, 2)
        )
        series = [["fem", case.set(degree=degree).settings.degree] for degree in given]
    if chosen_method == "fd" or (case.settings.method is None and _suits_fd(case, name)):
        series.append(["fd", -1])
    if (finest := (case.settings.cells or 1) * 2 ** ((levels or 6) - 1)) > MAX_CELLS:
        raise InputError(f"the finest mesh would have more than {MAX_CELLS:,} cells")
    settled(case.set(cells=finest), [name])
    arguments = {
        "type": chosen[1],
        "number": int(chosen[2] or 1),
        "levels": levels,
        "series": series,
    }
    return prepare(Convergence, case, arguments, run_options, [name]).execute(compute)


def _suits_fd(case: Case, name: str) -> bool:
    try:
        settled(case.set(method="fd"), [name])
    except InputError:
        return False
    return "degree" not in case.keys


def compute(run: Run[Convergence]) -> Iterator[str]:
    settings = run.case.settings
    run.describe(parameter_range(run.case)[0], "parameter", "difference", "extrapolated")
    closures = set()
    for method, degree in run.arguments["series"]:
        case = run.case.set(method=method, degree=max(degree, 0))
        first, count = run.family.ladder(case, run.comm)
        for level in range(run.arguments["levels"] or count):
            model = run.family.build(case, run.comm, (settings.cells or first) << level)
            closures.add(model.surroundings().attrs["closure"])
            row = {"method": method, "degree": degree} | _locate(run, model)
            before = run.rows[-1] if level else {}
            run.rows.append(row | _against(row["parameter"], before))
            yield f"{method}, {row['cells']} cells: {row['parameter']:.8g}"
    if len(closures) > 1:
        run.note(
            "the methods use different bed closures, so their limits differ; see --set closure"
        )
    run.shared.attrs["same_limit"] = int(len(closures) == 1)
    run.shared.attrs["method"] = " and ".join(dict.fromkeys(m for m, _ in run.arguments["series"]))
    if all(math.isnan(row["parameter"]) for row in run.rows):
        raise SolverError("no mesh has that special point")
    run.ending = f"{run.arguments['type'] or 'special point'} number {run.arguments['number']}"


def _locate(run: Run[Convergence], model: Model) -> Row:
    """The point, and the time from no knowledge at all to it."""
    kind, number, glacier = run.arguments["type"], run.arguments["number"], model.glacier
    can_oscillate = glacier.moving_bed or glacier.accumulation is not laws.prescribed
    tracer = Tracer(model, stability=kind == "hopf" or (kind is None and can_oscillate))
    model.problem.jacobian(1 + model.problem.weights, {})  # compiling is no part of solving
    began, kinds = time.perf_counter(), (kind,) if kind else ("fold", "hopf")
    try:
        found = list(islice((p for p in tracer.points() if p.kind in kinds), number - 1, number))
        cause = "the branch does not have it"
    except SolverError as error:
        found, cause = [], str(error)
    if not found:
        run.note(f"no result for {model.case.settings.method} on {model.cells} cells: {cause}")
    return {
        "cells": model.cells,
        "unknowns": len(model.problem.weights),
        "parameter": found[0].value if found else math.nan,
        "x_g": model.extent(found[0].x) if found else math.nan,
        "seconds": time.perf_counter() - began,
    }


def _against(value: float, before: Row) -> Row:
    """The paper's D_N and R_N, and what follows from them if the differences shrink."""
    difference = value - before.get("parameter", math.nan)
    ratio = before.get("difference", math.nan) / difference if difference else math.nan
    return {
        "difference": difference,
        "ratio": ratio,
        "order": math.log2(abs(ratio)) if ratio else math.nan,
        "extrapolated": value + difference / (ratio - 1) if abs(ratio) > 1 else math.nan,
    }

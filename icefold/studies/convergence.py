"""The study behind `icefold converge`."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from continuation import interrupts
from continuation.problem import SolverError
from icefold.case.keys import Several, several
from icefold.case.schemes import OWN
from icefold.datasets.variables import Row
from icefold.results.kinds import Convergence
from icefold.running.family import Compared
from icefold.running.model import IceSheet, Located
from icefold.running.run import Run
from icefold.running.tracing import Tracer, parameter_range
from icefold.studies.runs import (
    CaseLike,
    ice_family_of,
    prepare,
    split_options,
)
from marine_ice.errors import InputError


def converge(
    case: CaseLike,
    *,
    event: int | str = 1,
    levels: int | None = None,
    degrees: Several = None,
    upwinds: Several = None,
    **options: Any,
) -> Convergence:
    """Locate one fold or Hopf point on a sequence of meshes, each twice as fine as the last.

    Without a `method`, each discretisation that can run the case is compared.

    Args:
        case: A built-in name, a path, an xarray dataset, or a `Case`.
        event: Which point: its number along the branch, its type, or both as in `"fold:2"`.
        levels: How many meshes. The key `cells` sets the coarsest.
        degrees: The polynomial degrees to compare: of the thickness on a flowline, and of the
            velocity in plan view, where by default only the case's own is run.
        upwinds: In plan view, the transport schemes to compare, or `"all"`.
        **options: Keys of the case, such as `method` and `cells`, and those of `RunOptions`.

    Returns:
        The value on each mesh, with the observed order and the extrapolated limit.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    case, run_options = split_options(case, options)
    name = parameter_range(case)[0]
    chosen = re.fullmatch(r"(fold|hopf)?:?([1-9]\d*)?", str(event).lower())
    if not chosen:
        raise InputError(f"the event must be a number, fold, hopf, or like fold:2, not {event!r}")
    if levels is not None and not 1 <= levels <= 20:
        raise InputError(f"levels must be from 1 to 20, not {levels}")
    given = (several(() if listed is None else listed) for listed in (degrees, upwinds))
    series = ice_family_of(case).series(case, name, Compared(*given), levels)
    arguments = {
        "type": chosen[1],
        "number": int(chosen[2] or 1),
        "levels": levels,
        "series": series,
    }
    return prepare(Convergence, case, arguments, run_options, [name]).execute(compute)


def compute(run: Run[Convergence]) -> Iterator[str]:
    run.describe(parameter_range(run.case)[0], "parameter", "difference", "extrapolated")
    closures, series = set[str | None](), run.arguments["series"]
    for one in series:
        named = dict(zip(("method", "degree", "upwind"), one, strict=False))
        try:
            yield from _series(run, named, closures)
        except (InputError, SolverError) as error:
            if len(series) == 1:
                raise
            interrupts.check()
            run.note(f"the series of {_label(named)} ends early: {error}")
    if len(closures) > 1:
        run.note(
            "the methods use different bed closures, so their limits differ; see --set closure"
        )
    run.shared.attrs["same_limit"] = int(len(closures) == 1)
    run.shared.attrs["method"] = " and ".join(dict.fromkeys(m for m, *_ in series))
    if all(math.isnan(row["parameter"]) for row in run.rows):
        raise SolverError("no mesh has that special point")
    run.ending = f"{run.arguments['type'] or 'special point'} number {run.arguments['number']}"


def _series(run: Run[Convergence], named: Row, closures: set[str | None]) -> Iterator[str]:
    """Add the rows of one method, and its bed closure."""
    case = run.case.set(method=named["method"])
    case = case.set(upwind=named["upwind"]) if named.get("upwind", OWN) != OWN else case
    locate, before, name = partial(_locate, run), Row(), parameter_range(case)[0]
    ladder = ice_family_of(case).ladder
    for model, point, seconds in ladder(
        case, run.comm, named["degree"], run.arguments["levels"], locate
    ):
        closures.add(model.closure)
        row = named | {
            "cells": model.cells,
            "unknowns": model.unknowns,
            "parameter": point.value if point else math.nan,
            "x_g": model.extent(point.x, {name: point.value}) if point else math.nan,
            "seconds": seconds,
        }
        run.rows.append(before := row | _against(row["parameter"], before))
        yield f"{_label(named)}, {row['cells']} cells: {row['parameter']:.8g}"


def _label(named: Row) -> str:
    name = str(named.get("upwind", named["method"]))
    return name if named["degree"] < 0 else f"{name}, degree {named['degree']}"


def _locate(run: Run[Convergence], model: IceSheet) -> Located:
    """The point, and the time from no knowledge at all to it."""
    kind, number, glacier = run.arguments["type"], run.arguments["number"], model.glacier
    may_be_hopf = kind == "hopf" or (kind is None and glacier.can_oscillate)
    needs_modes = may_be_hopf or bool(model.ripple_length)
    tracer = Tracer(model, stability=needs_modes)
    began, kinds = time.perf_counter(), (kind,) if kind else ("fold", "hopf")
    try:
        found = list(islice((p for p in tracer.points() if p.kind in kinds), number - 1, number))
        cause = "the branch does not have it"
    except SolverError as error:
        found, cause = [], str(error)
    run.note(*tracer.notes)
    if not found:
        run.note(f"no result for {model.case.settings.method} on {model.cells} cells: {cause}")
    return Located(model, found[0] if found else None, time.perf_counter() - began)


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

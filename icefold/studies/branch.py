"""The study behind `icefold continue`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from continuation.steady.branch import Point
from continuation.steady.pieces import GAVE_UP, Piece
from icefold.case import uncertainties
from icefold.case.keys import Several, several
from icefold.datasets.variables import Row, to_rows
from icefold.results.kinds import Branch
from icefold.running import sensitivities
from icefold.running.members import MOST_MEMBERS
from icefold.running.model import Estimator, Extras
from icefold.running.rows import point_row
from icefold.running.run import Run
from icefold.running.tracing import Tracer, itinerary, parameter_range
from icefold.studies.runs import (
    CaseLike,
    family_of,
    ice_family_of,
    prepare,
    split_options,
)
from marine_ice.errors import InputError


def continue_branch(
    case: CaseLike,
    *,
    at: Several = (),
    schoof: bool = False,
    uncertain: Several = (),
    members: int = 0,
    seed: int = 0,
    noise: Several = (),
    sensitivity: bool = False,
    **options: Any,
) -> Branch:
    """Trace the steady states as one parameter changes, with their stability and bifurcations.

    Args:
        case: A built-in name, a path, an xarray dataset, a `Case`, or a `FormProblem`.
        at: Values of the parameter to solve at exactly, each time that the branch passes them.
        schoof: Whether the saved figure shows boundary-layer theory too.
        uncertain: Errors of the data, as in `{"bed": "20 m over 50 km"}`. Each fold then gets
            a standard deviation, and on a flowline each Hopf point too.
        members: How many draws of those errors to trace on a flowline, as a check; 0 for none.
        seed: The seed of those draws.
        noise: Noise in one parameter of a flowline, as in `{"a": "0.06 m/yr memory 20 yr"}`.
            Each stable state then gets its variance and its recovery time.
        sensitivity: Whether each fold gets its derivative by each field, and maps of those.
        **options: Keys of the case, such as `param`, `from_` and `to`, and those of `RunOptions`.

    Returns:
        The branch. Its `events` are the folds and Hopf points, in order.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    case, run_options = split_options(case, options, takes_form=True)
    name, *_ = parameter_range(case)
    uncertain = uncertainties.as_mapping(uncertain)
    asked = {"uncertain": uncertain, "noise": noise, "schoof": schoof, "members": members}
    family_of(case).check(case, Branch.study, asked)
    if members and not (uncertain and 2 <= members <= MOST_MEMBERS and seed >= 0):
        raise InputError(
            f"members needs --uncertain, a count from 2 to {MOST_MEMBERS:,}, and a seed from 0"
        )
    if uncertain:
        case = ice_family_of(case).with_errors(case, uncertain)
    arguments: dict[str, Any] = {
        "at": [case.value(name, value) for value in several(at)],
        "plot": {"schoof": schoof},
    }
    arguments |= {"uncertain": uncertain, "members": members, "seed": seed} if uncertain else {}
    arguments |= {"sensitivity": True} if sensitivity else {}
    if len(noise := uncertainties.as_mapping(noise)) > 1:
        raise InputError("--noise takes one parameter at a time")
    for key, text in noise.items():
        case.noise(key, text)
        arguments["noise"] = [key, text]
    return prepare(Branch, case, arguments, run_options, [name]).execute(compute)


def compute(run: Run[Branch]) -> Iterator[str]:
    is_partitioned = run.comm.size > 1 and run.family.can_partition(run.case)
    mesh = None
    while True:
        model: Any = run.model(mesh, visits=itinerary(run.case), alone=is_partitioned)
        tracer = Tracer(model, run.arguments["at"], quickly=run.arguments.get("quickly", False))
        alike = "parameter_error", "parameter_std", "members_std", "parameter_on_mesh"
        run.describe(tracer.name, "parameter", *alike)
        estimator = model.estimator(tracer.axis)
        extras = run.family.extras(run, model, tracer.axis)
        yield from _trace(run, tracer, estimator, extras, is_partitioned)
        if (mesh := (yield from estimator.review(run))) is None:
            break
        run.rows, run.stored = [], None
    if not run.arguments.get("quickly") and (others := tracer.other_states()):
        run.note(f"other steady states exist, which --all traces: {'; '.join(others)}")
    if run.arguments.get("sensitivity") and all(row["kind"] != "fold" for row in run.rows):
        run.note("the branch has no fold, and so no sensitivity")
    run.note_missed("the branch does not pass", "parameter")
    yield from extras.finish()
    _sort_pieces(run, tracer)


def _trace(
    run: Run[Branch], tracer: Tracer, estimator: Estimator, extras: Extras, is_partitioned: bool
) -> Iterator[str]:
    model, pieces = tracer.model, tracer.diagram.pieces
    _resume(run, tracer)

    def row_of(point: Point) -> Row:
        is_first = not (run.rows or tracer.is_whole_bed or is_partitioned)
        spread = extras.row(point)
        if run.arguments.get("sensitivity"):
            spread |= sensitivities.row_of(run, model, tracer.axis, point)
        point, errors = estimator.checked(point, is_first=is_first)
        return estimator.unestimated(point_row(model, tracer.name, point, errors | spread))

    try:
        if is_partitioned and not pieces:
            for place in ice_family_of(run.case).trace_partitioned(
                tracer, run.comm, row_of, run.rows
            ):
                _describe_pieces(run, tracer)
                yield place
        for point in tracer.points():
            run.rows.append(row_of(point) | {"piece": len(pieces)})
            _describe_pieces(run, tracer)
            yield model.describe(point.x, {tracer.name: point.value})
    finally:
        _describe_pieces(run, tracer)


def _describe_pieces(run: Run[Branch], tracer: Tracer) -> None:
    pieces = tracer.diagram.pieces
    run.note(*tracer.notes)
    run.ending = pieces[-1].ending if pieces else ""
    run.shared.attrs |= {
        "whole_bed": int(tracer.is_whole_bed),
        "pieces": json.dumps([{"beginning": p.beginning, "ending": p.ending} for p in pieces]),
        "gaps": json.dumps([gap.as_row() for gap in tracer.gaps]),
        "unsearched": json.dumps([gap.as_row() for gap in tracer.unsearched]),
    }


def _sort_pieces(run: Run[Branch], tracer: Tracer) -> None:
    """Number and turn them from the divide to the sea, in whatever order they were found."""
    pieces, x_g = tracer.diagram.pieces, tracer.model.extent
    order = sorted(range(len(pieces)), key=lambda k: min(x_g(y[:-1]) for y in pieces[k].states))
    pieces[:] = [pieces[k] for k in order]
    found, run.rows = run.rows, []
    for number, (k, piece) in enumerate(zip(order, pieces, strict=True), 1):
        rows = [row | {"piece": number} for row in found if row["piece"] == k + 1]
        if tracer.wants_all and rows[0]["x_g"] > rows[-1]["x_g"]:
            rows, piece.beginning, piece.ending = rows[::-1], piece.ending, piece.beginning
        run.rows += rows
    _describe_pieces(run, tracer)


def _resume(run: Run[Branch], tracer: Tracer) -> None:
    """Take over what was stored. An unfinished piece goes on from a point that is no event."""
    if run.stored is None:
        return
    if run.stored.attrs["whole_bed"]:
        tracer.cover_whole_bed()
    stored, model = to_rows(run.stored), tracer.model
    for number, ends in enumerate(json.loads(run.stored.attrs["pieces"]), 1):
        rows = [row for row in stored if row["piece"] == number]
        if ends["beginning"].startswith(GAVE_UP):
            break
        if ends["ending"].startswith(GAVE_UP):
            ends["ending"] = ""
        if not ends["ending"]:
            if run.stored.attrs["format_version"] < 3:  # its last may lie on an end, unsaid
                rows = rows[:-1]
            while rows and not (rows[-1]["kind"] == "step" and rows[-1].get("has_fields", 1)):
                rows.pop()
            if len(rows) < 2:
                tracer.first_state = None if run.rows else model.state_of(stored[0])
                break
        run.rows += rows
        ys = [
            tracer.curve.pack(model.state_of(row), row["parameter"])
            for row in rows
            if row.get("has_fields", 1)
        ]
        tracer.diagram.pieces.append(Piece(ys, **ends))
        if not ends["ending"]:
            break

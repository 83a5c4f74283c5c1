"""The study behind `icefold sweep`."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from continuation.problem import SolverError
from icefold.case.case import Case
from icefold.case.functions import describe
from icefold.case.keys import Several, several
from icefold.case.record import functions_of
from icefold.datasets.variables import Row, to_rows
from icefold.results.base import Result, plain
from icefold.results.folder import REQUEST
from icefold.results.kinds import Branch, Sweep
from icefold.running import toolkit
from icefold.running.parallel import Alone
from icefold.running.run import GaveUpError, Run, RunOptions
from icefold.running.tracing import parameter_range
from icefold.studies import branch
from icefold.studies.runs import (
    CaseLike,
    prepare,
    reopen,
    settled,
    split_options,
    stored_in,
)
from marine_ice.errors import InputError

_MOST_CASES = 10_000
_KEPT = ("kind", "piece", "parameter", "x_g", "unstable", "vaf", "parameter_on_mesh", "vaf_on_mesh")


def sweep(
    case: CaseLike,
    vary: Mapping[str, Several],
    *,
    at: Several = (),
    **options: Any,
) -> Sweep:
    """Trace the case's branch for every combination of some values. MPI ranks share the cases.

    Args:
        case: A built-in name, a path, an xarray dataset, or a `Case`.
        vary: The values to try for each key, as in `{"a": [0.2, 0.4]}`.
        at: Values of the branch's parameter to solve at exactly.
        **options: Keys of the case, such as `param`, `from_` and `to`, and those of `RunOptions`.

    Returns:
        All the branches. Their summary has a row in `cases` for each.

    Raises:
        InputError: If no combination can be run.
        GaveUpError: If some cases fail. The others are finished first, and are in its `result`.
    """
    case, run_options = split_options(case, options)
    lists = {key: [plain(value) for value in several(values)] for key, values in vary.items()}
    if not 0 < math.prod(map(len, lists.values())) <= _MOST_CASES or not lists:
        raise InputError(f"a sweep takes from 1 to {_MOST_CASES:,} cases")
    if "param" in lists or any(callable(v) for values in lists.values() for v in values):
        raise InputError("a sweep varies numbers and names, but not param or Python functions")
    changes = [
        dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())
    ]
    _check_some_can_run(case, changes)
    arguments = {"changes": changes, "at": [plain(value) for value in several(at)]}
    return prepare(Sweep, case, arguments, run_options).execute(compute)


def _check_some_can_run(case: Case, changes: list[dict[str, Any]]) -> None:
    """One bad value fails its own case. If all fail, the command itself is wrong."""
    errors = []
    for change in changes:
        try:
            varied = case.set(**change)
            settled(varied, [parameter_range(varied)[0]])
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def compute(run: Run[Sweep]) -> Iterator[str]:
    comm, changes = run.comm, run.arguments["changes"]
    run.describe(parameter_range(run.case)[0], "parameter")
    if any(change.get("method", run.case.settings.method) == "fem" for change in changes):
        toolkit.load_firedrake(comm)
    own = Alone() if comm.size == 1 else comm.Split(comm.rank)
    outcomes = []
    for k in range(comm.rank, len(changes), comm.size):
        run.say(f"case {k + 1} of {len(changes)}: {_label(changes[k])}")
        outcomes.append(_one_case(run, k, own))
    gathered = sorted(itertools.chain(*comm.allgather(outcomes)), key=lambda pair: pair[0]["case"])
    summaries = [summary for summary, _ in gathered]
    run.rows = [row for _, rows in gathered for row in rows]
    run.shared.attrs["cases"] = json.dumps(summaries)
    run.note(*(f"{case['label']}: {note}" for case in summaries for note in case.get("notes", ())))
    run.ending = f"{len(changes)} cases"
    if failed := [case for case in summaries if case["status"] != "complete"]:
        reasons = "; ".join(f"{case['label']}: {case['ending']}" for case in failed[:3])
        raise SolverError(f"{len(failed)} of {len(changes)} cases failed. {reasons}")
    yield run.ending


def _label(change: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in change.items())


def _one_case(run: Run[Sweep], k: int, comm: Any) -> tuple[dict[str, Any], list[Row]]:
    change = run.arguments["changes"][k]
    about = {"case": k + 1, "label": _label(change), "values": change}
    try:
        result = _trace(run, k, comm)
    except GaveUpError as error:
        result = error.result
    except Exception as error:  # whatever it was, the other cases go on
        ending = str(error) if isinstance(error, InputError) else describe(error)
        return about | {"status": "failed", "ending": ending, "events": [], "at": []}, []
    rows = [
        {"case": k + 1, **{key: row[key] for key in _KEPT if key in row}}
        for row in to_rows(result.to_xarray())
    ]
    return about | result.summary(), rows


def _trace(run: Run[Sweep], k: int, comm: Any) -> Result:
    folder = run.folder and run.folder / f"case-{k + 1:03}"
    if run.is_resumed and folder and (folder / REQUEST).exists():
        if (saved := stored_in(folder, Branch)) and saved.status == "complete":
            return saved
        again = reopen(folder, Branch, RunOptions(folder, comm=comm), functions_of(run.case))
        return again.execute(branch.compute)
    case = run.case.set(**run.arguments["changes"][k])
    overwrite = run.options.overwrite
    return branch.continue_branch(
        case, at=run.arguments["at"], out=folder, overwrite=overwrite, comm=comm
    )

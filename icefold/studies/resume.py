"""The study behind `icefold resume`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from icefold.case.record import from_record
from icefold.report.assessment import Assessment
from icefold.results.base import Result
from icefold.results.folder import read_request
from icefold.results.kinds import KINDS, Fit
from icefold.running import parallel
from icefold.running.run import RunOptions
from icefold.studies import (
    assess,
    branch,
    convergence,
    curves,
    ensemble,
    evolution,
    fit,
    lock,
    orbits,
    overshoot,
    sweep,
)
from icefold.studies.runs import (
    comm_of,
    reopen,
    stored_in,
)
from marine_ice.errors import InputError

_STUDIES = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        *(branch, convergence, curves, ensemble, evolution),
        *(fit, lock, orbits, overshoot, sweep),
    )
}


def resume(
    folder: str | os.PathLike[str],
    *,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
    **functions: Callable[..., Any],
) -> Result | Assessment:
    """Finish the run that is stored in a folder. A finished one is returned as it is.

    Args:
        folder: The folder that the study was given as `out`.
        progress: A function that is called with a line of text now and then.
        comm: An mpi4py communicator; by default all ranks.
        **functions: The Python objects that the run was given, under the same keys, since no code
            is stored. A `FormProblem` is passed as `problem`.

    Returns:
        The `Assessment` for the folder of `assess`, and otherwise the study's `Result`.
    """
    path = Path(folder)
    request = read_request(path)
    study = request.get("study")
    if study not in KINDS:
        raise InputError(f"{path} holds nothing that can be resumed")
    comm = comm_of(functions.get("problem"), comm)
    options = RunOptions(path, False, progress, comm)
    result = stored_in(path, KINDS[study])
    if result is None or result.status != "complete":
        result = reopen(path, KINDS[study], options, functions).execute(_STUDIES[study].compute)
    else:
        parallel.on_leader(comm or parallel.world(), partial(_draw_if_missing, result, request))
    if asked := request["arguments"].get("assess"):
        case = from_record(request["case"], functions)
        return assess.finish(Fit(result.to_xarray(), path, case), asked, options)
    return result


def _draw_if_missing(result: Result, request: Mapping[str, Any]) -> None:
    """A run whose figure could not be written has still saved its dataset as complete."""
    figure = Path(result.folder or "", f"{result.study}.png")
    can_draw = result.to_xarray().sizes.get("point") and os.access(figure.parent, os.W_OK)
    if can_draw and not figure.exists():
        result.plot(figure, **request["arguments"].get("plot", {}))

"""The study behind `icefold resume`."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from icefold.case.record import from_record
from icefold.report.assessment import Assessment
from icefold.results.base import Result
from icefold.results.folder import PAGE, read_request
from icefold.results.kinds import KINDS, Fit
from icefold.running.run import RunOptions
from icefold.studies import (
    assess,
    branch,
    convergence,
    curves,
    ensemble,
    evolution,
    fit,
    orbits,
    sweep,
)
from icefold.studies.runs import (
    reopen,
    stored_in,
)
from marine_ice.errors import InputError

_STUDIES = {
    module.__name__.rpartition(".")[2]: module
    for module in (branch, convergence, curves, ensemble, evolution, fit, orbits, sweep)
}


def resume(
    folder: str | os.PathLike[str],
    *,
    progress: Callable[[str], None] | None = None,
    comm: Any = None,
    **functions: Callable[..., Any],
) -> Result | Assessment:
    """Finish the run that is stored in `folder`. A finished one is returned as it is.

    `functions` are those that the case was given as Python objects, under the same keys.
    """
    path = Path(folder)
    request = read_request(path)
    study = request.get("study")
    if study not in KINDS:
        raise InputError(f"{path} holds nothing that can be resumed")
    options = RunOptions(path, False, progress, comm)
    result = stored_in(path, KINDS[study])
    if result is None or result.status != "complete":
        result = reopen(path, KINDS[study], options, functions).execute(_STUDIES[study].compute)
    if (asked := request["arguments"].get("assess")) and not (path / PAGE).exists():
        case = from_record(request["case"], functions)
        return assess.finish(Fit(result.to_xarray(), path, case), asked, options)
    return result

"""The study behind `icefold resume`."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from icefold.results.base import Result
from icefold.results.folder import read_request
from icefold.results.kinds import KINDS
from icefold.running.run import RunOptions
from icefold.studies import branch, convergence, curves, ensemble, evolution, fit, orbits, sweep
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
) -> Result:
    """Finish the run that is stored in `folder`. A finished one is returned as it is.

    `functions` are those that the case was given as Python objects, under the same keys.
    """
    path = Path(folder)
    request = read_request(path)
    study = request.get("study")
    if study not in KINDS:
        raise InputError(f"{path} holds nothing that can be resumed")
    if (saved := stored_in(path, KINDS[study])) and saved.status == "complete":
        return saved
    run = reopen(path, KINDS[study], RunOptions(path, False, progress, comm), functions)
    return run.execute(_STUDIES[study].compute)

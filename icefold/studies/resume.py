"""The study behind `icefold resume`."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from icefold import methods
from icefold.inputs.record import from_record
from icefold.results.base import Result
from icefold.results.folder import read_request
from icefold.results.kinds import KINDS, load
from icefold.studies.run import Run, RunOptions
from marine_ice.errors import InputError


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
    saved = load(path) if (path / f"{study}.nc").exists() else None
    if saved and saved.status == "complete":
        return saved
    case, _ = methods.choose(from_record(request["case"], functions))
    run = Run(KINDS[study], case, request["arguments"], RunOptions(path, False, progress, comm))
    run.is_resumed = True
    if saved and saved.to_xarray().sizes.get("point"):
        run.stored = saved.to_xarray()
    run.take(path, None)
    return run.execute(importlib.import_module(f"icefold.studies.{study}").compute)

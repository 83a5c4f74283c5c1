"""The study behind `icefold paper`."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from icefold.case.case import Case
from icefold.report.experiments import PRINTED_HOPF, THREE_STATES, Experiments
from icefold.report.paper import Report, render
from icefold.results import folder
from icefold.running import parallel
from icefold.studies.branch import continue_branch
from icefold.studies.convergence import converge
from icefold.studies.curves import curve
from icefold.studies.lock import lock
from icefold.studies.runs import settled

_ON_A_PLATE: dict[str, Any] = {"rigidity": 1e22, "from_": 1060, "to": 1085}
_PACED: dict[str, Any] = {"E": 1075, "cells": 24, "forcing": {"E": "sine 5 m period 41 kyr"}}
_TONGUES = {"period": "26.6kyr:141.9kyr:14", "amplitude": [1, 3, 5]}
_FIGURE_CELLS = 128  # fem's modes are drawn at its vertices, so they want more than the numbers do


def paper(
    *,
    method: str | None = None,
    out: str | os.PathLike[str] | bool | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Report:
    """Compute the figures and tables of Mulder, Dijkstra and Wubs again, as one HTML report.

    Args:
        method: "fem" or "fd"; by default both, if Firedrake is installed.
        out: A folder to save to, or True for a new one in `results/`.
        overwrite: Whether to replace an earlier report in that folder.
        progress: A function that is called with a line of text now and then.

    Returns:
        The report, with `html`, `to_xarray()` and `plot()`.
    """
    case, notes = settled(Case.load("mulder-folds", method=method))
    chosen = dict.fromkeys([method or "fd", case.settings.method or "fd"])
    comm = parallel.world()
    with ExitStack() as stack:

        def claim() -> Path | None:
            if not out:
                return None
            held = folder.Claim(folder.fresh("paper") if isinstance(out, bool) else Path(out))
            held.begin({"study": "paper"}, overwrite=overwrite)
            stack.callback(held.release)
            return held.folder / folder.PAGE

        path = parallel.on_leader(comm, claim)
        results = {name: _experiments(method=name, progress=progress) for name in chosen}
        html = parallel.on_leader(comm, lambda: render(results, notes))
        if path:
            parallel.on_leader(comm, lambda: folder.write_whole(path, html.encode()))
    return Report(results, html, notes, path)


def _experiments(**options: Any) -> Experiments:
    is_fem = options["method"] == "fem"
    finely: dict[str, Any] = {**options, "step": 0.3, "cells": _FIGURE_CELLS if is_fem else None}
    return Experiments(
        continue_branch("mulder-folds", at=[THREE_STATES], **finely),
        continue_branch("mulder-hopf", at=[PRINTED_HOPF], **finely),
        converge("mulder-folds", degree=2, **options),
        curve("mulder-hopf", "rigidity", (1e20, 1e25), **_ON_A_PLATE, **options)
        if is_fem
        else None,
        lock("mulder-hopf", vary=_TONGUES, **_PACED, **options) if is_fem else None,
    )

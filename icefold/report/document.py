"""The study behind `icefold paper`."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from icefold.inputs.case import Case
from icefold.report import page
from icefold.report.experiments import PRINTED, Experiments
from icefold.results import folder
from icefold.solving import methods, parallel


@dataclass(frozen=True)
class Report:
    """`results` holds each method's `folds`, `hopf` and `convergence`; `html` is the page."""

    results: dict[str, Experiments]
    html: str
    notes: list[str]
    path: Path | None

    def to_xarray(self) -> xr.Dataset:
        """The paper's numbers beside each method's."""
        columns = {"paper": PRINTED} | {name: r.numbers() for name, r in self.results.items()}
        variables = {name: ("quantity", list(column.values())) for name, column in columns.items()}
        return xr.Dataset(variables, {"quantity": list(PRINTED)})

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The paper's first figure, with the most accurate method."""
        return list(self.results.values())[-1].folds.plot(path)

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        rows = self.to_xarray().to_dataframe().reset_index().to_dict("records")
        return {"comparison": rows, "notes": self.notes, "out": self.path and str(self.path)}


def paper(
    *,
    method: str | None = None,
    out: str | os.PathLike[str] | bool | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Report:
    """Compute the paper's figures and tables, with `method` or with both, as one HTML report."""
    case, notes = methods.choose(Case.load("mulder-folds", method=method))
    chosen = dict.fromkeys([method or "fd", case.settings.method or "fd"])
    comm = parallel.world()
    with ExitStack() as stack:

        def claim() -> Path | None:
            if not out:
                return None
            held = folder.Claim(folder.fresh("paper") if isinstance(out, bool) else Path(out))
            held.begin({"study": "paper"}, overwrite=overwrite)
            stack.callback(held.release)
            return held.folder / "report.html"

        path = parallel.on_leader(comm, claim)
        results = {name: Experiments.run(name, progress=progress) for name in chosen}
        html = parallel.on_leader(comm, lambda: page.render(results, notes))
        if path:
            parallel.on_leader(comm, lambda: folder.write_whole(path, html.encode()))
    return Report(results, html, notes, path)

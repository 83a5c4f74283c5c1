"""What `icefold assess` found, as a page."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from icefold.plots import assessment as figures
from icefold.plots import style
from icefold.plots.fit import surface_error
from icefold.report import pages, provenance, ranges, verdict
from icefold.results.base import save_figure
from icefold.results.kinds import Branch, Fit


@dataclass(frozen=True)
class Assessment:
    """`diagram` is in the fit's scalar, `found` has the numbers, and `path` is any saved page."""

    fit: Fit
    diagram: Branch
    found: dict[str, Any]
    path: Path | None

    @property
    def html(self) -> str:
        name = self.fit.case.name
        name = "this glacier" if name in ("case", "glacier") else name
        summary, case, fitted = self.summary(), self.fit.fitted, self.fit.to_xarray()
        error = abs(surface_error(fitted))
        has_staircase = "warming" in summary.get("forcings", ()) and any(
            member.get("staircases") for member in [summary, *summary["ensemble"]]
        )
        return pages.render(
            "assessment.html",
            title=f"How far is {name} from tipping?",
            found=summary,
            opening=max(1, len(list(ranges.sentences(summary, case)))),
            staircase=figures.staircase(summary, "warming") if has_staircase else None,
            diagram=figures.steady_states(self.to_xarray(), summary),
            profile=figures.profile(fitted),
            misfit=figures.misfit(fitted),
            worst_error=float(error[error["z_h"] > 0.9].max()),
            assumptions=verdict.assumptions(summary, case),
            methods=provenance.methods(summary, case) if "provenance" in summary else None,
        )

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        notes = list(dict.fromkeys([*self.fit.notes, *self.diagram.notes]))
        if self.diagram.status != "complete":
            notes.append(f"the diagram is unfinished: {self.diagram.ending}")
        found = self.found | {"events": self.diagram.summary()["events"], "notes": notes}
        case = self.fit.fitted
        together = list(ranges.sentences(found, case))
        alone = [*verdict.sentences(found, case), *ranges.steps(found, case)]
        alone += [] if together else ranges.ocean(found)
        said = [*together, *["At the case's own values:"] * bool(together), *alone]
        return found | {"verdict": said, "out": self.path and str(self.path.parent)}

    def to_xarray(self) -> xr.Dataset:
        return self.diagram.to_xarray()

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The diagram, with today's state on it."""
        figure = self.diagram.plot()
        figures.mark_today(figure.axes[0], self.found)
        style.legend(figure.axes[0])
        return save_figure(figure, path)

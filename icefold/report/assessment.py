"""What `icefold assess` found, as a page."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from icefold.plots import style
from icefold.report import markup, verdict
from icefold.results.base import save_figure
from icefold.results.kinds import Branch, Fit

_CAPTIONS = {
    "buttressing": "the buttressing: the share of an unconfined shelf's pull that acts on the ice, "
    "so that larger values mean a weaker shelf",
    "lateral_drag_scale": "the multiplier on the drag from the sides, by which the shelf "
    "buttresses: smaller values mean weaker margins",
}


@dataclass(frozen=True)
class Assessment:
    """`diagram` is in the fit's scalar, `found` has the numbers, and `path` is any saved page."""

    fit: Fit
    diagram: Branch
    found: dict[str, Any]
    path: Path | None

    @property
    def html(self) -> str:
        return markup.page(f"How far is {self.fit.case.name} from tipping?", self._sections())

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        notes = list(dict.fromkeys([*self.fit.notes, *self.diagram.notes]))
        if self.diagram.status != "complete":
            notes.append(f"the diagram is unfinished: {self.diagram.ending}")
        found = self.found | {"events": self.diagram.summary()["events"], "notes": notes}
        said = list(verdict.sentences(found, self.fit.fitted))
        return found | {"verdict": said, "out": self.path and str(self.path.parent)}

    def to_xarray(self) -> xr.Dataset:
        return self.diagram.to_xarray()

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The diagram, with today's state on it."""
        figure = self.diagram.plot()
        today = self.found[self.found["scalar"]], self.found["x_g_m"] / 1e3
        figure.axes[0].plot(*today, "*", color=style.THEORY, markersize=14, zorder=6)
        figure.axes[0].annotate(
            "today", today, (-16, -22), textcoords="offset points", color=style.THEORY
        )
        return save_figure(figure, path)

    def _sections(self) -> Iterator[str]:
        summary = self.summary()
        yield from map(markup.text, summary["verdict"])
        yield from (markup.text(f"Note: {note}.") for note in summary["notes"])
        yield markup.heading("The steady states")
        caption = f"The grounding line against {_CAPTIONS[summary['scalar']]}. The star is today."
        yield markup.figure(self.plot(), caption)
        yield markup.heading("The fit")
        misfit = f"The surface is within {summary['surface_rms_m']:.1f} m RMS of the smoothed data."
        yield markup.figure(self.fit.plot(), misfit)
        yield markup.heading("What was read")
        keys = ("key", "file", "variable", "along", "range", "assumed", "unused")
        yield markup.table(
            keys, ([row.get(key) for key in keys] for row in summary["read"]), words=True
        )
        yield markup.heading("What the model assumed")
        yield from map(markup.text, verdict.assumptions(summary, self.fit.fitted))

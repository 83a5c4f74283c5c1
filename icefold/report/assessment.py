"""What `icefold assess` found, as a page."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from icefold.plots import assessment as figures
from icefold.plots import style
from icefold.plots.fit import surface_error
from icefold.report import markup, provenance, ranges, verdict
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
        name = self.fit.case.name
        name = "this glacier" if name in ("case", "glacier") else name
        return markup.page(f"How far is {name} from tipping?", self._sections())

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        notes = list(dict.fromkeys([*self.fit.notes, *self.diagram.notes]))
        if self.diagram.status != "complete":
            notes.append(f"the diagram is unfinished: {self.diagram.ending}")
        found = self.found | {"events": self.diagram.summary()["events"], "notes": notes}
        case = self.fit.fitted
        together = list(ranges.sentences(found, case))
        alone = [*verdict.sentences(found, case), *ranges.steps(found, case)]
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

    def _sections(self) -> Iterator[str]:
        summary = self.summary()
        said, key = summary["verdict"], summary["scalar"]
        opening = max(1, len(list(ranges.sentences(summary, self.fit.fitted))))
        yield from map(markup.text, said[:opening])
        caption = f"The grounding line against {_CAPTIONS[key]}. The star is today."
        if summary.get("members") and any(row["key"] == key for row in summary["tipping"]):
            caption += " The band is where 5 to 95 % of the members begin a large retreat."
        yield markup.figure(figures.steady_states(self.to_xarray(), summary), caption)
        yield from map(markup.text, said[opening:])
        yield from (markup.text(f"Note: {note}.") for note in summary["notes"])
        yield from _steps(summary)
        yield markup.heading("The fit")
        fitted = self.fit.to_xarray()
        yield markup.figure(figures.profile(fitted), "Today's state in the model, on its bed.")
        error = abs(surface_error(fitted))
        yield markup.figure(
            figures.misfit(fitted),
            f"The surface is within {summary['surface_rms_m']:.1f} m RMS of the smoothed data. In "
            "the last tenth before the grounding line, where smoothing rounds off a corner, it is "
            f"up to {float(error[error['z_h'] > 0.9].max()):.0f} m off.",
        )
        yield markup.heading("What was read")
        keys = ("key", "file", "variable", "along", "range", "assumed", "unused")
        yield markup.table(
            keys, ([row.get(key) for key in keys] for row in summary["read"]), words=True
        )
        yield markup.heading("What the model assumed")
        yield from map(markup.text, verdict.assumptions(summary, self.fit.fitted))
        if "provenance" in summary:
            yield from _members(summary)
            yield markup.heading("Methods")
            yield markup.text(provenance.methods(summary, self.fit.fitted))
            made = summary["provenance"]
            rows = [(key, made[key]) for key in ("version", "date", "command")]
            rows += [(f"SHA-256 of {name}", digest) for name, digest in made["sha256"].items()]
            yield markup.table(("this run", ""), rows, words=True)


def _steps(summary: Mapping[str, Any]) -> Iterator[str]:
    rows = [
        [
            key,
            f"{step['value']:.4g}",
            f"{step['x_g_m'] / 1e3:.1f}",
            "not known" if step["rest_x_g_m"] is None else f"{step['rest_x_g_m'] / 1e3:.1f}",
            f"{'≥ ' * (step['rest_x_g_m'] is None)}{100 * step['lost']:.1f}",
            "not known" if step["back"] is None else f"{step['back']:.4g}",
        ]
        for key, stairs in summary.get("staircases", {}).items()
        for step in stairs["steps"]
    ]
    if rows:
        yield markup.heading("The steps of a retreat")
        titles = (
            "forcing",
            "at",
            "from (km)",
            "to (km)",
            "ice above flotation lost (%)",
            "undone at",
        )
        yield markup.table(titles, rows)


def _members(summary: Mapping[str, Any]) -> Iterator[str]:
    def found(member: Mapping[str, Any]) -> str:
        if "failure" in member:
            return f"failed: {member['failure']}"
        words = {True: "tips at", False: "holds to", None: "not known past"}
        stairs = [
            f"{key} from {one['today']:.3g} {words[one['tips']]} {one['reached']:.3g}"
            for key, one in member["staircases"].items()
        ]
        return "; ".join(["unstable" if member["unstable"] else "stable", *stairs])

    if members := summary["ensemble"]:
        rows = (
            [member["member"] + 1, *(f"{v:.3g}" for v in member["chosen"].values()), found(member)]
            for member in members
        )
        yield markup.heading("The members")
        yield markup.table(["", *summary["choices"], "found"], rows, words=True)

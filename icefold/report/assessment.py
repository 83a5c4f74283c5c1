"""What `icefold assess` found, as a page."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from icefold.case.case import Case
from icefold.datasets.staircases import upgraded_assessment
from icefold.datasets.variables import model_of
from icefold.report import pages
from icefold.report.flowline import content as of_a_flowline
from icefold.report.plan import content as in_plan_view
from icefold.report.verdict import Content
from icefold.results.base import save_figure
from icefold.results.kinds import Branch, Fit

_CONTENT: dict[str, Content] = {"flowline": of_a_flowline, "plan": in_plan_view}


@dataclass(frozen=True)
class Assessment:
    """How far a glacier is from tipping, as `assess` found it.

    Attributes:
        fit: The fit to today's glacier.
        diagram: Its steady states: against the fitted scalar on a flowline, and against the
            warming in plan view.
        found: The numbers, which `summary` gives with their sentences.
        path: The saved report, if there is one.
    """

    fit: Fit
    diagram: Branch
    found: dict[str, Any]
    path: Path | None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "html"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "growing_modes" in (found := state["found"]) and "losses" not in found:
            found = upgraded_assessment(found, state["fit"].case.values["rho_i"])
        vars(self).update(state, found=found)

    @property
    def status(self) -> str:
        """Always "complete": an assessment that fails raises an error."""
        return "complete"

    @property
    def notes(self) -> list[str]:
        """Warnings, and what else the reader of the numbers should know."""
        return list(self.summary()["notes"])

    @property
    def folder(self) -> Path | None:
        """Where it is stored, if it is."""
        return self.fit.folder

    @property
    def case(self) -> Case:
        """The case that it was computed for."""
        return self.fit.case

    @property
    def fitted(self) -> Case:
        """The case that starts from today's glacier."""
        return self.fit.fitted

    @property
    def _title(self) -> str:
        name = self.found.get("glacier") or self.fit.case.name
        return f"How far is {'this glacier' if name in ('case', 'glacier') else name} from tipping?"

    @property
    def _content(self) -> Content:
        return _CONTENT[model_of(self.fit.to_xarray())]

    @cached_property
    def html(self) -> str:
        """The report, as one page that needs no other file."""
        found, case, content, diagram = self.summary(), self.fitted, self._content, self.to_xarray()
        return pages.render(
            "assessment.html",
            title=self._title,
            found=found,
            verdict=content.verdict(found, case),
            headline=content.headline(found, diagram),
            sections=content.sections(found, self.fit.to_xarray(), diagram),
            assumptions=content.assumptions(found, case),
            of_member=content.of_member,
            methods=content.methods(found, case) if "provenance" in found else None,
        )

    def summary(self) -> dict[str, Any]:
        """Return the object that `--json` prints, whose `verdict` is a list of sentences."""
        case, content = self.fitted, self._content
        notes = [*self.fit.notes, *self.diagram.notes, *content.notes(self.found, case)]
        if self.diagram.status != "complete":
            notes.append(f"the diagram is unfinished: {self.diagram.ending}")
        events = self.diagram.summary()["events"]
        found = self.found | {"events": events, "notes": list(dict.fromkeys(notes))}
        said = content.verdict(found, case).sentences
        return found | {"verdict": said, "out": self.path and str(self.path.parent)}

    def to_xarray(self) -> xr.Dataset:
        """Return the dataset of the `diagram`."""
        return self.diagram.to_xarray()

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Return the main figure, and save it if there is a `path`."""
        return save_figure(self._content.plot(self._title, self.found, self.diagram), path)


PlanAssessment = Assessment  # the name in pickles of release 8d83efe

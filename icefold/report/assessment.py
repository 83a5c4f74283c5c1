"""The study behind `icefold assess`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from continuation.problem import SolverError
from icefold.datasets import states
from icefold.datasets.variables import to_rows
from icefold.inputs import doubts
from icefold.inputs.case import Case
from icefold.inputs.keys import Several
from icefold.plots import style
from icefold.report import markup, verdict
from icefold.results import folder
from icefold.results.base import save_figure
from icefold.results.kinds import Branch, Fit
from icefold.solving import margins, parallel
from icefold.solving.model import AGROUND, Model
from icefold.solving.run import CaseLike, GaveUpError, Run, RunOptions, split_options
from icefold.studies import branch
from icefold.studies.fit import POOR, fit
from marine_ice.errors import InputError

_USUAL_ERROR = {"bed": "20 m over 50 km"}
_SPAN = 2.5  # the diagram's range, as a factor either way
_PAST = 1e-3  # how far beyond a fold the ice is left to settle
_POOREST_FIT = 50.0  # m RMS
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


def assess(case: CaseLike, *, uncertain: Several = (), **options: Any) -> Assessment:
    """Fit `case`, which may be a data file, and find how far that glacier is from tipping.

    `uncertain` is as for `continue_branch`; by default the bed is unsure by 20 m over 50 km.
    `options` are keys of the case and those of `RunOptions`.
    """
    case, run_options = split_options(case, options)
    stated = doubts.as_mapping(uncertain) or _USUAL_ERROR
    doubts.parse(case.set(param="buttressing"), stated)
    result = fit(case, **vars(run_options))
    found, dataset = result.summary(), result.to_xarray()
    if found["surface_rms_m"] > _POOREST_FIT:
        poor = next(note for note in result.notes if note.startswith(POOR))
        raise InputError(f"these data support no verdict, as {poor}")
    if flaw := dataset.attrs.get("beyond_limit"):
        cure = "more melt or a shorter shelf" if flaw == AGROUND else "another smoothing or A"
        raise InputError(f"these data support no verdict: in the fitted state {flaw}; try {cure}")
    fitted = result.fitted
    errors = doubts.parse(fitted, stated)
    comm = run_options.comm or parallel.world()
    model = Model(doubts.with_fields(fitted, errors), comm, dataset["z_mesh"].values)
    try:
        found |= {"uncertain": stated, "has_width": "width" in case.keys} | _distance(
            model, states.state_of(model.layout, to_rows(dataset)[0]), found, errors
        )
    except SolverError as error:
        raise GaveUpError(f"gave up on the distance from tipping: {error}", result) from error
    diagram = _diagram(fitted, stated, RunOptions(progress=run_options.progress, comm=comm))
    assessment = Assessment(result, diagram, found, result.folder and result.folder / "report.html")
    if path := assessment.path:
        parallel.on_leader(comm, lambda: folder.write_whole(path, assessment.html.encode()))
    return assessment


def _distance(
    model: Model, x: Any, found: dict[str, Any], errors: list[doubts.Doubt]
) -> dict[str, Any]:
    length, today = model.layout.length, found["x_g_m"]
    distances, inland, seaward = [], margins.Side(None, []), margins.Side(None, [])
    if found["unstable"]:
        inland, seaward = margins.stable_beside(model, {}, today)
    else:
        names = [found["scalar"], "a_scale", *_melt_parameter(model.case)]
        distances = [
            margins.margin(model, x, name, [e for e in errors if e.name != name]) for name in names
        ]
        if (first := distances[0]).ends == "fold":
            beyond = first.limit * (1 + _PAST * np.sign(first.limit - first.today))
            inland, _ = margins.stable_beside(model, {first.parameter: beyond}, first.x_g_m)
    lost: tuple[float | None, float | None] = None, None
    if found["unstable"] or distances[0].ends == "fold":
        lost = margins.loss(model, x, inland.state)
    is_known = inland.state is not None or not inland.unknown
    return {
        "margins": [asdict(distance) for distance in distances],
        "rest_x_g_m": None if inland.state is None else length(inland.state),
        "stable_seaward_m": None if seaward.state is None else length(seaward.state),
        "unknown_inland": [gap.as_row() for gap in inland.unknown],
        "unknown_seaward": [gap.as_row() for gap in seaward.unknown],
        "ice_lost_m3": lost[0] if is_known else None,
        "sea_level_equivalent_m": lost[1] if is_known else None,
    }


def _melt_parameter(case: Case) -> list[str]:
    """None without side drag, for then the shelf does not act on the sheet."""
    is_felt = case.glacier.calving and case.glacier.lateral_drag
    names = ("thermal_forcing", "melt", "melt_scale") if is_felt else ()
    return [n for n in names if case.glacier.uses(n) and n not in case.glacier.profiles][:1]


def _diagram(fitted: Case, stated: dict[str, str], options: RunOptions) -> Branch:
    today = fitted.values[name := fitted.settings.param]
    case = fitted.set(from_=today / _SPAN, to=today * _SPAN, all=True)
    case = doubts.with_fields(case, doubts.parse(case, stated))
    arguments = {"at": [], "quickly": True, "uncertain": stated}
    try:
        return Run.prepare(Branch, case, arguments, options, [name]).execute(branch.compute)
    except GaveUpError as error:
        if not isinstance(error.result, Branch) or not error.result.pieces:
            raise
        return error.result  # its figure says that it is unfinished

"""The study behind `icefold assess`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from continuation.problem import SolverError
from icefold.case import uncertainties
from icefold.case.case import Case
from icefold.case.keys import Several
from icefold.datasets.variables import to_rows
from icefold.report.assessment import Assessment
from icefold.results import folder
from icefold.results.kinds import Branch
from icefold.running import margins, parallel
from icefold.running.model import Model
from icefold.running.run import GaveUpError, RunOptions
from icefold.studies import branch
from icefold.studies.fit import fit
from icefold.studies.runs import (
    CaseLike,
    family_of,
    prepare,
    split_options,
)
from marine_ice.errors import InputError

_USUAL_ERROR = {"bed": "20 m over 50 km"}
_SPAN = 2.5  # the diagram's range, as a factor either way
_PAST = 1e-3  # how far beyond a fold the ice is left to settle
_POOREST_FIT = 50.0  # m RMS


def assess(case: CaseLike, *, uncertain: Several = (), **options: Any) -> Assessment:
    """Fit `case`, which may be a data file, and find how far that glacier is from tipping.

    `uncertain` is as for `continue_branch`; by default the bed is unsure by 20 m over 50 km.
    `options` are keys of the case and those of `RunOptions`.
    """
    case, run_options = split_options(case, options)
    stated = uncertainties.as_mapping(uncertain) or _USUAL_ERROR
    uncertainties.parse(case.set(param="buttressing"), stated)
    result = fit(case, **vars(run_options))
    found, dataset = result.summary(), result.to_xarray()
    if found["surface_rms_m"] > _POOREST_FIT:
        raise InputError(f"these data support no verdict, as {dataset.attrs['poor_fit']}")
    if flaw := dataset.attrs.get("beyond_limit"):
        cure = dataset.attrs["cure"]
        raise InputError(f"these data support no verdict: in the fitted state {flaw}; try {cure}")
    fitted = result.fitted
    errors = uncertainties.parse(fitted, stated)
    comm = run_options.comm or parallel.world()
    family = family_of(fitted)
    model = family.build(
        uncertainties.with_fields(fitted, errors), comm, family.stored_mesh(dataset)
    )
    try:
        found |= {"uncertain": stated, "has_width": "width" in case.keys} | _distance(
            model, model.state_of(to_rows(dataset)[0]), found, errors
        )
    except SolverError as error:
        raise GaveUpError(f"gave up on the distance from tipping: {error}", result) from error
    diagram = _diagram(fitted, stated, RunOptions(progress=run_options.progress, comm=comm))
    assessment = Assessment(result, diagram, found, result.folder and result.folder / "report.html")
    if path := assessment.path:
        parallel.on_leader(comm, lambda: folder.write_whole(path, assessment.html.encode()))
    return assessment


def _distance(
    model: Model, x: Any, found: dict[str, Any], errors: list[uncertainties.Uncertainty]
) -> dict[str, Any]:
    length, today = model.extent, found["x_g_m"]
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
    names = ("thermal_forcing", "melt", "melt_scale") if case.glacier.shelf_buttresses else ()
    return [n for n in names if case.glacier.uses(n) and n not in case.glacier.profiles][:1]


def _diagram(fitted: Case, stated: dict[str, str], options: RunOptions) -> Branch:
    today = fitted.values[name := fitted.settings.param]
    case = fitted.set(from_=today / _SPAN, to=today * _SPAN, all=True)
    case = uncertainties.with_fields(case, uncertainties.parse(case, stated))
    arguments = {"at": [], "quickly": True, "uncertain": stated}
    try:
        return prepare(Branch, case, arguments, options, [name]).execute(branch.compute)
    except GaveUpError as error:
        if not isinstance(error.result, Branch) or not error.result.pieces:
            raise
        return error.result  # its figure says that it is unfinished

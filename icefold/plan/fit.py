"""From a glacier's grids to a steady state: a mesh, an inversion, a relaxation and a correction."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

from continuation.problem import SolverError
from icefold.case.case import Case
from icefold.plan import balance, fit_record, meshing, survey_mesh
from icefold.plan.inversion import Inversion, Minimum
from icefold.plan.model import PlanView
from icefold.plan.sampling import Sampler
from icefold.plan.survey import Survey
from icefold.results.kinds import Fit
from icefold.running.run import Run
from marine_ice.errors import InputError
from marine_ice.glacier import CORRECTION

_USUAL_YEARS, _MOST_YEARS = 20.0, 1e3


def observing(case: Case) -> dict[str, Any]:
    if case.domain.is_fitted:
        raise InputError("this case is fitted already; give fit and assess the data themselves")
    if not case.glacier.uses("C"):
        raise InputError("a fit needs a sliding law that takes the friction C")
    _years(case), meshing.zone_of(case, survey_mesh.mesh_of(Survey(case)).resolution)
    return {"keys": list(case.keys)}


def fit(run: Run[Fit]) -> Generator[str, None, Case]:
    """Each rank does all of it, since the optimiser has whole vectors."""
    # A stored case spells out its defaults, which would then pass for the user's.
    survey = Survey(run.case.set(**dict.fromkeys(set(run.case.keys) - set(run.arguments["keys"]))))
    mesh = survey_mesh.mesh_of(survey)
    run.note(*survey.notes)
    if "a" not in survey.case.keys and survey.case.glacier.uses("a"):
        run.note(f"no snowfall is given, so it is {survey.case.values['a']:g} m/yr; set a=FILE")
    yield f"a mesh of {len(mesh.cells):,} cells"
    sampler = Sampler(survey, mesh)
    model = sampler.model()
    data = sampler.state(model), sampler.controls(model), sampler.target(model)
    run.note(sampler.weights_used)
    try:
        minima = yield from Inversion(model, *data).search(run.case.settings.regularisation)
    except SolverError as error:
        raise SolverError(f"the inversion failed: {error}") from None
    tried: list[tuple[Case, dict[str, Any]]] = []
    for minimum in minima:  # a rough one may fit only until the ice moves
        yield f"letting the thickness relax, for a regularisation of {minimum.weight:.2g}"
        model = model if minimum is minima[0] else sampler.model()  # relaxing changes it
        try:
            tried.append(_relaxed(survey, sampler, model, minimum, _years(run.case)))
        except SolverError as error:
            if minimum is minima[-1] and not tried:
                raise
            run.note(f"a regularisation of {minimum.weight:.2g} was given up, as {error}")
        if tried and tried[-1][1]["speed_rms"] <= fit_record.GOOD_FIT:
            break
    fitted, numbers = min(tried, key=lambda one: one[1]["speed_rms"])
    fit_record.record(run, fitted, sampler.observed_speed(), numbers)
    return fitted


def _relaxed(
    survey: Survey, sampler: Sampler, model: PlanView, minimum: Minimum, years: float
) -> tuple[Case, dict[str, Any]]:
    x, fields = minimum.flow.x, minimum.flow.fields
    numbers = {"regularisation": minimum.weight, "relaxation_yr": years}
    numbers["speed_rms_before_relaxing"] = fit_record.checked_misfit(survey, model, x)
    found = fields | {"C": balance.friction_beyond(model, x, fields["C"])}
    model.problem.assign(found)
    steady, found[CORRECTION] = balance.made_steady(model, x, years)
    numbers |= fit_record.compared(survey, model, x, steady)
    return sampler.fitted(model, steady, found), numbers


def _years(case: Case) -> float:
    given = case.settings.relaxation
    years = _USUAL_YEARS if given is None else case.measure("relaxation", given, "yr")
    if not 0 <= years <= _MOST_YEARS:
        raise InputError(f"relaxation must be from 0 to {_MOST_YEARS:g} years, not {years:g}")
    return years

"""From a glacier's grids to a steady state: a mesh, an inversion, a relaxation and a correction."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from typing import Any, NamedTuple

from continuation.problem import SolverError, Values, Vector
from icefold.case.case import Case
from icefold.case.ocean import fits_each_shelf, has_warm_law
from icefold.plan.fit import balance, decade, failure, ocean, record, survey_mesh
from icefold.plan.fit.inversion import PRIOR_LENGTH, Inversion, Minimum
from icefold.plan.fit.sampling import Sampler
from icefold.plan.fit.shared_model import SharedModel
from icefold.plan.fit.survey import Survey
from icefold.plan.meshes import meshing
from icefold.plan.model import PlanView
from icefold.readers.layers import FittedMesh
from icefold.results.kinds import Fit
from icefold.running.family import Observing
from icefold.running.run import Run
from marine_ice import sea_level
from marine_ice.errors import InputError
from marine_ice.glacier import CORRECTION

_USUAL_YEARS, _MOST_YEARS = 20.0, 1e3
_DRIFTED = 1.1  # the factor by which relaxing may raise the misfit without a second inversion
_SECOND_SHARE = 0.1  # of the years, for which the ice relaxes after that
_KEPT_DEFAULTS = "upwind", "degree", "time_tol", "time_order", "melt_follows"  # the plan view's own


def observing(case: Case, given: Mapping[str, Any], for_a_verdict: bool) -> Observing:
    """`given` may have the places that the mesh must be `fine_at`, each with its tier."""
    if case.domain.is_fitted:
        raise InputError("this case is fitted already; give fit and assess the data themselves")
    if not case.glacier.uses("C"):
        raise InputError("a fit needs a sliding law that takes the friction C")
    surveyed = _surveyed(case, given.get("fine_at"), for_a_verdict=for_a_verdict)
    _years(case), _prior_length(case), meshing.zone_of(case, surveyed[1].resolution)
    fits_each_shelf(case)
    return Observing({"keys": list(case.keys)}, surveyed)


def _surveyed(
    case: Case, fine_at: Any = None, *, for_a_verdict: bool = False
) -> tuple[Survey, FittedMesh]:
    survey = Survey(case)
    return survey, survey_mesh.mesh_of(survey, fine_at, for_a_verdict=for_a_verdict)


def fit(run: Run[Fit], surveyed: tuple[Survey, FittedMesh] | None) -> Generator[str, None, Case]:
    # A stored case spells out its defaults, which would then pass for the user's.
    defaults = set(run.case.keys) - {*run.arguments["keys"], *_KEPT_DEFAULTS}
    case = run.case.set(**dict.fromkeys(defaults))
    survey, mesh = surveyed or _surveyed(case)
    survey.case = case  # which has been settled since
    sampler = Sampler(survey, mesh, run.arguments.get("inland_softness", 1.0))
    run.note(*survey.notes)
    if "a" not in survey.case.keys and survey.case.glacier.uses("a"):
        run.note(f"no snowfall is given, so it is {survey.case.values['a']:g} m/yr; set a=FILE")
    yield f"a mesh of {len(mesh.cells):,} cells"
    model = sampler.model(run.comm)
    run.note(*sampler.lost_troughs(), sampler.weights_used)
    data = sampler.state(model), sampler.controls(), sampler.target(model)
    observed, inversion = sampler.observed(model), None
    try:
        inversion = Inversion(model, *data, _prior_length(run.case))
        best = yield from _best_fit(run, survey, sampler, inversion)
        run.note(*best.fallbacks)
        fitted, x, loss = _thinning_as_observed(run, best.case)
        record.record(run, fitted, x, observed, best.numbers | loss | {"fallbacks": best.fallbacks})
    except SolverError as error:
        last = inversion.latest.x if inversion else None
        raise failure.explained(run, error, model, observed, last) from None
    return fitted.case


def _thinning_as_observed(run: Run[Fit], case: Case) -> tuple[PlanView, Vector, dict[str, Any]]:
    """Return the final model with today's state, and the numbers of its first ten years."""
    model, x = record.todays(case)
    found, to_gt = decade.matched(model, x), sea_level.gt_per_m3(case.values["rho_i"])
    run.note(*filter(None, [found.note]))
    if found.factor != 1:
        model, x = record.todays(decade.thinning_faster(case, found.factor))
    numbers = {
        "thinning_gt_per_yr": to_gt * found.observed,
        "first_decade_gt_per_yr": found.loss and to_gt * found.loss,
        "thinning_factor": found.factor,
    }
    return model, x, numbers


def _best_fit(
    run: Run[Fit], survey: Survey, sampler: Sampler, inversion: Inversion
) -> Generator[str, None, _Relaxed]:
    try:
        minima = yield from inversion.search(run.case.settings.regularisation)
    except SolverError as error:
        raise SolverError(f"the inversion failed: {error}") from None
    tried: list[_Relaxed] = []
    fallbacks = inversion.fallbacks
    for minimum in minima:  # a rough one may fit only until the ice moves
        yield f"letting the thickness relax, for a regularisation of {minimum.weight:.2g}"
        inversion.model.problem.surround(sampler.state(inversion.model))  # relaxing changes that
        try:
            tried.append(_relaxed(run, survey, sampler, inversion, minimum))
        except SolverError as error:
            if minimum is minima[-1] and not tried:
                raise
            fallbacks.append(f"a regularisation of {minimum.weight:.2g} was given up, as {error}")
        if tried and tried[-1].misfit <= record.GOOD_FIT:
            break
    best = min(tried, key=lambda one: one.misfit)
    if best is not tried[0]:
        fallbacks.append(
            f"a regularisation of {tried[0].numbers['regularisation']:.2g} left a misfit of "
            f"{tried[0].misfit:.0%} once the thickness had relaxed, so a smoother fit is used"
        )
    return best._replace(fallbacks=[*fallbacks, *best.fallbacks])


class _Relaxed(NamedTuple):
    case: Case
    numbers: dict[str, Any]
    fallbacks: list[str]

    @property
    def misfit(self) -> float:
        return self.numbers["speed_rms"]


def _relaxed(
    run: Run[Fit], survey: Survey, sampler: Sampler, inversion: Inversion, minimum: Minimum
) -> _Relaxed:
    model, x, years = inversion.model, minimum.flow.x, _years(run.case)
    numbers: dict[str, Any] = {"regularisation": minimum.weight, "relaxation_yr": years}
    numbers["prior_length_m"] = _prior_length(run.case)
    numbers["speed_rms_before_relaxing"] = record.checked_misfit(survey, model.snapshot(x))
    # A law whose forcing is yet to be fitted must not shape the ice.
    unmelted = {"melt_scale": 0.0} if has_warm_law(survey.case) else {}
    steady, found = _steadied(model, minimum, years, unmelted)
    fallbacks, numbers["inversions"] = [], 1

    def misfit(x: Vector) -> float:
        return record.speed_misfit(survey, model.snapshot(x))

    if (drifted := misfit(steady)) > _DRIFTED * numbers["speed_rms_before_relaxing"]:
        try:
            second = inversion.again(minimum, steady, found)
            again = _steadied(model, second, _SECOND_SHARE * years, unmelted)
            if misfit(again[0]) < drifted:
                (steady, found), numbers["inversions"] = again, 2
        except SolverError as error:
            fallbacks.append(f"a second inversion failed ({error}), so the first is used")
        model.assign(found)
        model.problem.surround(steady)
    offset = run.arguments.get("forcing_offset", 0.0)
    sea = ocean.fitted(model, steady, survey.case, sampler.shelves, offset)
    model.assign(sea.fields)
    found |= sea.fields | {CORRECTION: balance.corrected(model, steady, sea.values)}
    numbers |= record.compared(survey, model, (x, steady))
    fitted = sampler.fitted(model.snapshot(steady), found, sea.values)
    return _Relaxed(fitted, numbers, fallbacks + sea.fallbacks)


def _steadied(
    model: SharedModel, minimum: Minimum, years: float, values: Values
) -> tuple[Vector, dict[str, Vector]]:
    """The state after relaxing, and the fields under which it is steady."""
    x, fields = minimum.flow.x, minimum.flow.fields
    found = fields | {"C": balance.friction_beyond(model, x, fields["C"])}
    model.assign(found)
    steady, found[CORRECTION] = balance.made_steady(model, x, years, values)
    return steady, found


def _prior_length(case: Case) -> float:
    given = case.settings.prior_length
    length = PRIOR_LENGTH if given is None else case.measure("prior_length", given, "m")
    if not 100 <= length <= 1e6:
        raise InputError(f"prior_length must be from 100 m to 1000 km, not {length:g} m")
    return length


def _years(case: Case) -> float:
    given = case.settings.relaxation
    years = _USUAL_YEARS if given is None else case.measure("relaxation", given, "yr")
    if not 0 <= years <= _MOST_YEARS:
        raise InputError(f"relaxation must be from 0 to {_MOST_YEARS:g} years, not {years:g}")
    return years

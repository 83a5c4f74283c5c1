"""The flowline's part in an assessment: the distance from tipping, and the range of an ensemble."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import xarray as xr

from continuation.problem import SolverError, Vector
from icefold.case import choices, uncertainties
from icefold.case.case import Case
from icefold.case.checks import OCEAN_KEYS
from icefold.datasets.outcome import Member
from icefold.datasets.variables import to_rows
from icefold.flowline import rows
from icefold.flowline.assessment import margins, ranges
from icefold.flowline.assessment.kicks import kick
from icefold.flowline.assessment.staircase import staircase
from icefold.flowline.model import Flowline
from icefold.results import folder
from icefold.results.kinds import Branch, Fit
from icefold.running.assessor import Assessor, Found, Studies
from icefold.running.journal import Journal
from icefold.running.model import ExplicitExtent
from icefold.running.parallel import Alone
from icefold.running.run import GaveUpError
from marine_ice.errors import InputError
from marine_ice.glacier import arguments

_USUAL_ERROR = {"bed": uncertainties.USUAL_BED}
_ERRBED = {"bed": f"{uncertainties.ERRBED} over 50 km"}
_SPAN = 2.5  # the diagram's range, as a factor either way
_KICK = 100.0  # m: small enough for the mode to describe it
_POOREST_FIT = 50.0  # m RMS
_KEPT = ("unstable", "growth_per_yr", "surface_rms_m", "shelf_rms_m", "no_ocean", "x_g_m")


class FlowlineAssessor(Assessor):
    usual_members = 20  # the fewest that have a 5th percentile are 19
    stored_as, ranges = folder.DIAGRAM, choices.CHOICES

    def __init__(self, fit: Fit, request: Mapping[str, Any], studies: Studies) -> None:
        super().__init__(fit, request, studies)
        _check_supports_a_verdict(fit)
        found, glacier = self.found, self.fitted.glacier
        has_ocean = glacier.shelf_buttresses and glacier.warms
        # With balance=discharge the accumulation is made up, and is nobody's forcing.
        snow = ["a_scale"] * (found["balance"] == "snowfall")
        found["forcings"] = ["warming" if has_ocean else found["scalar"], *snow]
        found["choices"] = [k for k in found["choices"] if has_ocean or k not in OCEAN_KEYS]

    @classmethod
    def open_questions(cls, case: Case, stated: dict[str, str]) -> Found:
        has_errbed = not stated and "errbed" in case.observed
        stated = stated or _USUAL_ERROR
        uncertainties.parse(case.set(param="buttressing"), stated)
        drawn = choices.drawn_in(case, _ERRBED if has_errbed else stated)
        return {"uncertain": stated, "choices": choices.open_on_a_flowline(case), "drawn": drawn}

    def own_run(self, journal: Journal) -> xr.Dataset:
        found, errors = self.found, uncertainties.parse(self.fitted, self.found["uncertain"])
        model, x = fitted_state(self.fit, uncertainties.with_fields(self.fitted, errors))
        try:
            own = _distance(model, x, found, errors)
            own["staircases"] = (
                {} if found["unstable"] else self._staircases(model, x, to_rest=True)
            )
            own["kicks"] = _kicks(model, x, own) if found["unstable"] else []
        except SolverError as error:
            raise SolverError(f"gave up on the distance from tipping: {error}") from error
        return self._diagram().to_xarray().assign_attrs(found=json.dumps(own))

    def member(self, chosen: Mapping[str, Any], number: int) -> Found:
        case, seed = self._for_members(), [self.found["seed"], number]
        fit = self.studies.fit(choices.member(case, chosen, self.found["drawn"], seed), {})
        _check_supports_a_verdict(fit)
        model, x = fitted_state(fit, choices.after_the_fit(fit.fitted, chosen))
        found = fit.summary()
        if (
            "warming" in self.found["forcings"]
            and found["no_ocean"]
            and not found["shelf_is_slack"]
        ):
            raise SolverError(found["no_ocean"])
        return {key: found[key] for key in (*_KEPT, found["scalar"])} | {
            "staircases": {} if found["unstable"] else self._staircases(model, x, to_rest=False),
            "notes": [note for note in fit.notes if note not in case.notes],
        }

    def together(self, own: Found, members: Sequence[Member], finer: Sequence[Member]) -> Found:
        found = self.found | own
        found |= ranges.together(found, members, found["forcings"], self.fitted)
        tipping = [row | {"melt_ratio": self._melt_ratio(row)} for row in found["tipping"]]
        return found | {"tipping": tipping}

    def _melt_ratio(self, row: Found) -> float | None:
        """Return the melt of today's shelf at that threshold of the warming, over today's melt."""
        if row["key"] != "warming" or row["value"] is None:
            return None
        model, x = fitted_state(self.fit, self.fitted)
        today, then = (
            rows.state_row(model, x, {"warming": row[key]})["melt_flux"]
            for key in ("today", "value")
        )
        return float(then / today) if today > 0 else None

    def _staircases(self, model: ExplicitExtent, x: Vector, *, to_rest: bool) -> Found:
        large, keys = model.case.large_retreat_of(model.volumes(x)[1]), self.found["forcings"]
        return {key: asdict(staircase(model, x, key, large, to_rest=to_rest)) for key in keys}

    def _for_members(self) -> Case:
        """Return the case as it was asked for, with a resolved shelf if its own fit has one."""
        if "shelf" not in self.arguments:
            return self.as_asked
        if self.fitted.settings.shelf:
            return self.as_asked.set(shelf=True)
        return self.as_asked.set(**dict.fromkeys(OCEAN_KEYS), shelf=False, lateral_drag=False)

    def _diagram(self) -> Branch:
        """With a fitted shelf it has only today's branch, as each of the others takes minutes."""
        fitted, stated = self.fitted, self.found["uncertain"]
        today = fitted.values[fitted.settings.param]
        case = fitted.set(from_=today / _SPAN, to=today * _SPAN, all=True)
        case = fitted.set(from_=today, to=today / _SPAN**2) if self.found["melt_fitted"] else case
        case = uncertainties.with_fields(case, uncertainties.parse(case, stated))
        try:
            return self.studies.branch(case, {"at": [], "quickly": True, "uncertain": stated})
        except GaveUpError as error:
            if not isinstance(error.result, Branch) or not error.result.pieces:
                raise
            return error.result  # its figure says that it is unfinished


def _check_supports_a_verdict(fit: Fit) -> None:
    about = fit.to_xarray().attrs
    if fit.summary()["surface_rms_m"] > _POOREST_FIT:
        raise InputError(f"these data support no verdict, as {about['poor_fit']}")
    if flaw := about.get("beyond_limit"):
        raise InputError(
            f"these data support no verdict: in the fitted state {flaw}; try {about['cure']}"
        )


def fitted_state(fit: Fit, case: Case) -> tuple[Flowline, Vector]:
    """Return the model of a fitted `case` on the fit's mesh, and the fit's state."""
    dataset = fit.to_xarray()
    model = Flowline(case, Alone(), Flowline.mesh_of(dataset))
    return model, model.state_of(to_rows(dataset)[0])


def _distance(
    model: ExplicitExtent, x: Any, found: dict[str, Any], errors: list[uncertainties.Uncertainty]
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
            beyond = margins.just_past(first.limit, first.today)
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


def _kicks(model: ExplicitExtent, x: Any, found: dict[str, Any]) -> list[dict[str, Any]]:
    inland = kick(model, x, -_KICK, found["sea_level_equivalent_m"])
    return [asdict(inland), asdict(kick(model, x, _KICK, None))]


def _melt_parameter(case: Case) -> list[str]:
    """Return the key that sets the melt, unless the shelf has no side drag and so no effect."""
    names = ("thermal_forcing", "melt", "melt_scale") if case.glacier.shelf_buttresses else ()
    used = {*arguments(case.glacier.melting), "melt_scale"} - set(case.glacier.profiles)
    used -= {"thermal_forcing"} if case.glacier.ocean else set()
    return [name for name in names if name in used][:1]

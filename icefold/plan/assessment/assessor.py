"""The plan view's part in an assessment: a search in warming, for the case and for each member."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from continuation.problem import SolverError
from icefold.case import choices, uncertainties
from icefold.case.case import Case
from icefold.datasets import mesh_errors
from icefold.datasets.outcome import Member
from icefold.datasets.staircases import upgraded
from icefold.plan.assessment import bed_errors, ensemble, retreat, tipping
from icefold.results import folder
from icefold.results.kinds import Fit
from icefold.running import pool
from icefold.running.assessor import MOST_LEVELS, Assessor, Found, Studies
from icefold.running.journal import Journal
from icefold.running.run import GaveUpError

_KEPT = ("speed_rms", "resolution_m", "degree", "regularisation", "thermal_forcing")
_MEMBERS_SHARPNESS, _FINER_SHARPNESS = 0.15, 0.03  # of a bracket, as a share of the warming


class PlanAssessor(Assessor):
    usual_members, usual_levels, stored_as = 12, 2, folder.STAIRCASE

    def __init__(self, fit: Fit, request: Mapping[str, Any], studies: Studies) -> None:
        super().__init__(fit, request, studies)
        self._probes = retreat.probes_of(self.fitted)
        self.ranges = choices.ranges_in_plan(self.found)
        if self.found.get("is_made_steady", True):  # the data's dhdt may all be zero
            self.found["choices"] = [k for k in self.found["choices"] if k != "thinning_scale"]

    @classmethod
    def open_questions(cls, case: Case, stated: dict[str, str]) -> Found:
        drawn = uncertainties.of_the_bed(case, stated)
        asked = {"uncertain": stated, "drawn": {"bed": drawn}, "bed_moves": case.glacier.moving_bed}
        return asked | choices.open_in_plan(case)

    def own_run(self, journal: Journal) -> xr.Dataset:
        bed_error = self.found["drawn"].get("bed", uncertainties.USUAL_BED)
        arguments = {"at": [], "probes": self._probes, "bed_error": bed_error}
        run = self.studies.new_run(self.fitted, arguments)
        try:
            return run.execute(partial(tipping.of_case, journal=journal)).to_xarray()
        except GaveUpError as error:
            raise SolverError(f"gave up on today's stability: {error}") from error

    def member(self, chosen: Mapping[str, Any], number: int) -> Found:
        case = choices.member_in_plan(self._same_method(), chosen, self.found)
        arguments = {
            "forcing_offset": chosen.get("thermal_forcing", 0.0),
            "inland_softness": chosen.get("inland_softness", 1.0),
        }
        drawn = {}
        if "bed" in chosen:
            error, seed = self.found["drawn"]["bed"], [self.found["seed"], number]
            case, drawn["bed_change_m"] = bed_errors.drawn(case, error, seed, self._probes)
        # The correction would take up any other snowfall in the fit, so it changes after that.
        later = {key: value for key, value in chosen.items() if key == "a_scale"}
        return self._repeated(case, arguments, _MEMBERS_SHARPNESS, later) | drawn

    def finer_meshes(self, own: Found, done: Sequence[Member]) -> list[int]:
        """Those that were asked for, and then one more at a time until a given `tol` is met."""
        numbers = {run["level"] for run in done}
        asked = range(1, self.found.get("finer_levels", 0) + 1)
        if waiting := [k for k in asked if k not in numbers]:
            return waiting
        if not (self._tol and 0 < len(done) < MOST_LEVELS) or "failure" in done[-1]:
            return []
        is_met = all(row["is_converged"] for row in self._thresholds(self.found | own, done))
        return [] if is_met else [len(done) + 1]

    def on_finer_mesh(self, own: Found, number: int) -> Found:
        """Each has a quadratic velocity, and twice the cells of any before it with that."""
        doublings = number - (self.found["degree"] == 1)
        resolution = self.found["resolution_m"] / 2 ** (doublings / 2)
        pool.say(f"finer mesh {number}, with cells of {resolution / 1e3:.2g} km")
        keys = {"resolution": resolution, "regularisation": self.found["regularisation"]}
        case = self._same_method().set(degree=2, **keys)
        return self._repeated(case, {"fine_at": own["fine_at"]}, _FINER_SHARPNESS, {})

    def together(self, own: Found, members: Sequence[Member], finer: Sequence[Member]) -> Found:
        density = self.fitted.values["rho_i"]
        own = upgraded(own, self.found, density)
        found = self.found | {key: value for key, value in own.items() if key != "fine_at"}
        found["fallbacks"] = [*self.found.get("fallbacks", ()), *own["fallbacks"]]
        members = [m if "failure" in m else upgraded(m, found, density) for m in members]
        ranges = ensemble.together(found, members)
        pairs = zip(ranges["tipping"], self._thresholds(found, finer), strict=True)
        rows = [ensemble.corrected(*pair, found) for pair in pairs]
        found |= {"finer_meshes": ensemble.cleared(list(finer)), "tol": self._tol}
        found["earlier_retreat_on_finer_mesh"] = mesh_errors.missed_retreat(finer, rows)
        found.pop("melt_ratios", None)
        return found | ranges | {"tipping": rows}

    @property
    def _tol(self) -> float | None:
        return self.as_asked.settings.tol

    def _thresholds(self, own: Found, finer: Sequence[Member]) -> list[Found]:
        steps = own["staircases"][retreat.KEY]["steps"]
        return [mesh_errors.of_retreat(step, own, finer, self._tol) for step in steps]

    def _same_method(self) -> Case:
        """Return the case as it was asked for, with the scheme and the elements of its fit."""
        settings, domain = self.as_asked.settings, self.fitted.domain
        method = {"upwind": settings.upwind or domain.scheme, "degree": domain.degree}
        return self.as_asked.set(**method, melt_follows=domain.melt_follows)

    def _repeated(self, case: Case, arguments: Found, sharpness: float, later: Found) -> Found:
        """Fit that `case`, and return what its staircase finds with the `later` values."""
        fit = self.studies.fit(case, arguments | {"skips_stability": True})
        fitted, numbers = fit.fitted.set(**later), fit.summary()
        staircase = tipping.of_member(fitted, self._probes, sharpness)
        fallbacks = [*numbers["fallbacks"], *staircase["fallbacks"]]
        notes = [one for one in (*fit.notes, *staircase["notes"]) if one not in self.found["notes"]]
        said = {"fallbacks": fallbacks, "notes": list(dict.fromkeys([*notes, *fallbacks]))}
        return {key: numbers[key] for key in _KEPT} | staircase | said

"""The plan view's part in an assessment: a search in warming, for the case and for each member."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from continuation.problem import SolverError
from icefold.case import choices
from icefold.case.case import Case
from icefold.datasets import matching, mesh_errors, outcome
from icefold.datasets.outcome import Member
from icefold.datasets.staircases import upgraded
from icefold.plan.assessment import retreat, tipping
from icefold.results import folder
from icefold.results.kinds import Fit
from icefold.running import pool
from icefold.running.assessor import MOST_LEVELS, Assessor, Found, Studies
from icefold.running.journal import Journal
from icefold.running.run import GaveUpError

_KEPT = ("unstable", "growth_per_yr", "speed_rms", "resolution_m", "degree", "regularisation")
_MEMBERS_SHARPNESS, _FINER_SHARPNESS = 0.15, 0.03  # of a bracket, as a share of the warming
_POORER, _POOREST_FIT = 1.5, (0.15, 0.25)
"""A member votes unless its misfit is so many times the case's; that limit stays in this range."""


class PlanAssessor(Assessor):
    usual_members, stored_as, ranges = 6, folder.STAIRCASE, choices.IN_PLAN
    usual_levels = 2

    def __init__(self, fit: Fit, request: Mapping[str, Any], studies: Studies) -> None:
        super().__init__(fit, request, studies)
        self._probes = retreat.probes_of(self.fitted)

    @classmethod
    def open_questions(cls, case: Case, stated: dict[str, str]) -> Found:
        return {"uncertain": {}, "choices": choices.open_in_plan(case), "drawn": {}}

    def own_run(self, journal: Journal) -> xr.Dataset:
        run = self.studies.new_run(self.fitted, {"at": [], "probes": self._probes})
        try:
            return run.execute(partial(tipping.of_case, journal=journal)).to_xarray()
        except GaveUpError as error:
            raise SolverError(f"gave up on today's stability: {error}") from error

    def member(self, chosen: Mapping[str, Any], number: int) -> Found:
        case = choices.member_in_plan(self._same_method(), chosen, self.found)
        offset = {"forcing_offset": chosen.get("thermal_forcing", 0.0)}
        return self._repeated(case, offset, _MEMBERS_SHARPNESS)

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
        """The first has a quadratic velocity, and each of the others twice as many cells."""
        doublings = number - (self.found["degree"] == 1)
        resolution = self.found["resolution_m"] / 2 ** (doublings / 2)
        pool.say(f"finer mesh {number}, with cells of {resolution / 1e3:.2g} km")
        keys = {"resolution": resolution, "regularisation": self.found["regularisation"]}
        case = self._same_method().set(degree=2, **keys)
        return self._repeated(case, {"fine_at": own["fine_at"]}, _FINER_SHARPNESS)

    def together(self, own: Found, members: Sequence[Member], finer: Sequence[Member]) -> Found:
        own = upgraded(own, self.found)
        found = self.found | {key: value for key, value in own.items() if key != "fine_at"}
        found["fallbacks"] = [*self.found.get("fallbacks", ()), *own["fallbacks"]]
        ensemble = _ensemble(found, [m if "failure" in m else upgraded(m, found) for m in members])
        pairs = zip(ensemble["tipping"], self._thresholds(found, finer), strict=True)
        rows = [_corrected(*pair) for pair in pairs]
        found |= {"finer_meshes": [_without_probes(run) for run in finer], "tol": self._tol}
        missed = mesh_errors.missed_retreat(finer, rows)
        return found | ensemble | {"tipping": rows, "earlier_retreat_on_finer_mesh": missed}

    @property
    def _tol(self) -> float | None:
        return self.as_asked.settings.tol

    def _thresholds(self, own: Found, finer: Sequence[Member]) -> list[Found]:
        steps = own["staircases"][retreat.KEY]["steps"]
        return [mesh_errors.of_retreat(step, own, finer, self._tol) for step in steps]

    def _same_method(self) -> Case:
        """Return the case as it was asked for, with the scheme and the elements of its fit."""
        settings, domain = self.as_asked.settings, self.fitted.domain
        return self.as_asked.set(upwind=settings.upwind or domain.scheme, degree=domain.degree)

    def _repeated(self, case: Case, arguments: Found, sharpness: float) -> Found:
        """Fit that `case`, and return what its staircase finds."""
        fit = self.studies.fit(case, arguments)
        numbers, staircase = fit.summary(), tipping.of_member(fit.fitted, self._probes, sharpness)
        fallbacks = [*numbers["fallbacks"], *staircase["fallbacks"]]
        notes = [one for one in (*fit.notes, *staircase["notes"]) if one not in self.found["notes"]]
        said = {"fallbacks": fallbacks, "notes": list(dict.fromkeys([*notes, *fallbacks]))}
        return {key: numbers[key] for key in _KEPT} | staircase | said


def _corrected(row: Found, threshold: Found) -> Found:
    """Members have the case's own mesh, so their range is scaled as the finer ones move it."""
    today, on_mesh = row["today"], threshold["value_on_mesh"]
    factor = (threshold["value"] - today) / (on_mesh - today) if on_mesh > today else 1.0
    scaled = (key for key in ("low", "median", "high") if row[key] is not None)
    return row | {key: today + factor * (row[key] - today) for key in scaled} | threshold


def _ensemble(own: Member, members: list[Member]) -> dict[str, Any]:
    """Return the outcome and the ranges. The case has a vote, and a poor member has none.

    A growing mode counts only if it leads to a large retreat.
    """
    poorest = float(np.clip(_POORER * own["speed_rms"], *_POOREST_FIT))
    members = [m if "failure" in m else {**m, "votes": m["speed_rms"] <= poorest} for m in members]
    counted = [member for member in members if member.get("votes", True)]
    done = [member for member in counted if "failure" not in member]
    votes = [m if "failure" in m else {"unstable": m["retreats_today"]} for m in (own, *counted)]
    ((key, stairs),) = own["staircases"].items()
    others = [member["staircases"][key] for member in done]
    first = [matching.loses(one, s["ground"])[0] for s in stairs["steps"][:1] for one in others]
    return outcome.outcome(votes) | {
        "forcings": [key],
        "members": len(members),
        "members_failed": len(counted) - len(done),
        "members_poor": len(members) - len(counted),
        "poorest_speed_rms": poorest,
        "tipping": matching.tipping(stairs, others),
        "matters_most": outcome.most_telling(counted, first) if first else None,
        "ensemble": [_without_probes(member) for member in members],
        "staircases": _without_probes(own)["staircases"],
    }


def _without_probes(run: Member) -> Member:
    def cleared(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {k: cleared(v) for k, v in part.items() if k not in ("afloat", "ground")}
        return [cleared(item) for item in part] if isinstance(part, list) else part

    return cleared(run)

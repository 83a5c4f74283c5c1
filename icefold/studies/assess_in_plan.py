"""`icefold assess` in plan view. The case and its members run side by side."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from continuation.problem import SolverError
from icefold.case import choices
from icefold.case.case import Case
from icefold.datasets import matching, outcome
from icefold.datasets.outcome import Member
from icefold.report.assessment import PlanAssessment
from icefold.results import folder
from icefold.results.kinds import Branch, Fit
from icefold.running import parallel, pool
from icefold.running.run import GaveUpError, Run, RunOptions
from icefold.studies.assess_members import Members, as_asked
from icefold.studies.fit import fit
from icefold.studies.runs import family_of, plan_view, settled
from marine_ice.errors import InputError

USUAL_MEMBERS = 6
_OWN = -1  # among the numbers of the members
_KEPT = ("unstable", "growth_per_yr", "speed_rms", "resolution_m", "regularisation")


def assessment(result: Fit, request: Mapping[str, Any], options: RunOptions) -> PlanAssessment:
    """What the fit's folder holds already is not run again."""
    comm, fitted, path = options.comm, result.fitted, result.folder
    found = {k: v for k, v in {**result.summary(), **request}.items() if k != "keys"}
    probes, members = plan_view.probes_of(fitted), Members(path, request["members"], options)
    stored = path and path / folder.STAIRCASE
    own = parallel.on_leader(comm, lambda: _stored(stored))
    waiting = [_OWN] * (own is None) + members.waiting
    task = partial(_task, as_asked(result), fitted, found, probes)
    members.say()
    for done in pool.spread(task, waiting, comm, options.progress):
        if isinstance(done, str):
            raise GaveUpError(f"gave up on today's stability: {done}", result)
        if isinstance(done, xr.Dataset):
            own = done
            if stored:
                parallel.on_leader(comm, partial(folder.write_dataset, stored, done))
        else:
            members.add(done)
    assert own is not None
    found |= json.loads(own.attrs["found"])
    found |= _together(found, members.done)
    return PlanAssessment(result, Branch(own, None, fitted), found, path and path / folder.PAGE)


def _stored(path: Path | None) -> xr.Dataset | None:
    return folder.read_dataset(path) if path and path.exists() else None


def _task(
    case: Case, fitted: Case, found: Mapping[str, Any], probes: Any, number: int
) -> xr.Dataset | Member | str:
    """The case's own staircase or why there is none, or a member."""
    if number != _OWN:
        return _member(case, found, probes, number)
    options = RunOptions(progress=pool.say, comm=parallel.Alone())
    try:
        run = Run(
            Branch, family_of(fitted), settled(fitted)[0], {"at": [], "probes": probes}, options
        )
        return run.execute(plan_view.staircase_of_case).to_xarray()
    except GaveUpError as error:
        return str(error)


def _member(case: Case, found: Mapping[str, Any], probes: Any, number: int) -> Member:
    ranks = choices.ranks(found["choices"], found["members"], found["seed"])[number]
    chosen = {key: choices.IN_PLAN[key][1](rank) for key, rank in ranks.items()}
    about = {"member": number, "chosen": chosen}
    try:
        result = fit(choices.member_in_plan(case, chosen, found), comm=parallel.Alone())
        fitted, numbers = choices.after_the_fit(result.fitted, chosen), result.summary()
        return (
            about | {k: numbers[k] for k in _KEPT} | plan_view.staircase_of_member(fitted, probes)
        )
    except (InputError, SolverError) as error:
        return about | {"failure": str(error)}


def _together(own: Member, members: list[Member]) -> dict[str, Any]:
    """The case itself has a vote. A growing mode counts only if it leads to a large retreat."""
    done = [member for member in members if "failure" not in member]
    votes = [m if "failure" in m else {"unstable": m["retreats_today"]} for m in (own, *members)]
    ((key, stairs),) = own["staircases"].items()
    others = [member["staircases"][key] for member in done]
    first = [matching.loses(one, s["ground"])[0] for s in stairs["steps"][:1] for one in others]
    return outcome.outcome(votes) | {
        "forcings": [key],
        "members": len(members),
        "members_failed": len(members) - len(done),
        "tipping": matching.tipping(stairs, others),
        "matters_most": outcome.most_telling(members, first) if first else None,
        "ensemble": [_without_probes(member) for member in members],
        "staircases": _without_probes(own)["staircases"],
    }


def _without_probes(run: Member) -> Member:
    def cleared(part: Any) -> Any:
        if isinstance(part, Mapping):
            return {k: cleared(v) for k, v in part.items() if k not in ("afloat", "ground")}
        return [cleared(item) for item in part] if isinstance(part, list) else part

    return cleared(run)

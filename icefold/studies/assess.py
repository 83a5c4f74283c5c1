"""The study behind `icefold assess`."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from continuation import interrupts
from continuation.problem import SolverError
from icefold.case import choices, uncertainties
from icefold.case.case import Case
from icefold.case.keys import Several
from icefold.datasets.outcome import Member
from icefold.report import provenance
from icefold.report.assessment import Assessment
from icefold.results import folder
from icefold.results.kinds import Branch, Fit
from icefold.running import parallel, pool
from icefold.running.assessor import MOST_LEVELS, Assessor, Found, Studies
from icefold.running.journal import Journal
from icefold.running.members import MOST_MEMBERS, Finished
from icefold.running.run import GaveUpError, Run, RunOptions
from icefold.studies import branch
from icefold.studies.fit import begin
from icefold.studies.runs import CaseLike, ice_family_of, prepare, settled, split_options
from marine_ice.errors import InputError

_MEMBERS_BESIDE_OWN = 6  # take about as long as the case's own run
_OWN, _MEMBER, _LEVEL = "own", "member", "level"
Job = tuple[str, int]


def assess(
    case: CaseLike,
    *,
    uncertain: Several = (),
    members: int | None = None,
    seed: int = 0,
    levels: int | None = None,
    **options: Any,
) -> Assessment:
    """Fit a glacier, and find how far it is from tipping, with a range from an ensemble.

    Args:
        case: A data file, an xarray dataset, or a case that names its data.
        uncertain: Errors of the data, as for `continue_branch`; in plan view, only of the bed.
            By default the bed is uncertain by its `errbed`, or else by 20 m, over 50 km.
        members: The size of the ensemble, which varies what the case leaves open. By default
            it is 20 on a flowline and 12 in plan view; 0 gives a single run.
        seed: The seed from which the members are drawn.
        levels: In plan view, on how many finer meshes the search is repeated, to give each
            threshold its error. By default 2, and more if the key `tol` needs them; 0 gives none.
        **options: Keys of the case, such as `domain`, and those of `RunOptions`.

    Returns:
        The assessment. With `out`, its report is saved there as `report.html`.

    Raises:
        InputError: If the request is bad. Nothing has been computed then.
        GaveUpError: If a solver gives up. Its `result` holds what was computed until then.
    """
    case, run_options = split_options(case, options)
    family, stated = ice_family_of(case), uncertainties.as_mapping(uncertain)
    family.check(case, Fit.study, {"uncertain": stated})
    members = family.assessor.usual_members if members is None else members
    if not (0 <= members <= MOST_MEMBERS and members != 1 and seed >= 0):
        raise InputError(f"members must be 0 or from 2 to {MOST_MEMBERS:,}, and the seed from 0")
    case.large_retreat_of(math.inf)  # a bad one is refused before the fit
    if levels and not family.assessor.usual_levels:
        raise InputError("levels applies only in plan view; a flowline refines its own mesh")
    levels = family.assessor.usual_levels if levels is None else levels
    if not (levels == 0 or 2 <= levels <= MOST_LEVELS):
        raise InputError(f"levels must be 0 or from 2 to {MOST_LEVELS}, not {levels}")
    pool.processes()  # a bad number of them is refused before the fit
    request = family.assessor.open_questions(case, stated) | {
        "members": members,
        "seed": seed,
        "finer_levels": levels,
        "provenance": provenance.record(case),
        "keys": list(case.keys),
        "has_width": "width" in case.keys,
    }
    fitted = begin(case, run_options, {"assess": request}, for_a_verdict=True)
    return finish(fitted, request, run_options)


def finish(fit: Fit, request: dict[str, Any], options: RunOptions) -> Assessment:
    """Do all that follows the fit. What its folder holds is not run again, and a report stays."""
    comm, page = options.comm or parallel.world(), fit.folder and fit.folder / folder.PAGE
    options = RunOptions(progress=options.progress, comm=comm)
    assessor = ice_family_of(fit.case).assessor(fit, request, Studies(_fit, _branch, _new_run))
    with interrupts.watched(), _holding(fit.folder, comm):
        own, members, finer = _Runs(assessor, fit.folder, options).finished()
        found = assessor.together(json.loads(own.attrs.pop("found")), members, finer)
        assessment = Assessment(fit, Branch(own, None, assessor.fitted), found, page)
        parallel.on_leader(comm, lambda: _save(assessment))
    return assessment


class _Runs:
    """The case's own run, its members, and its finer meshes, which the ranks or the cores share."""

    def __init__(self, assessor: Assessor, path: Path | None, options: RunOptions) -> None:
        self._assessor, self._options, comm = assessor, options, options.comm
        self._stored = path and path / assessor.stored_as
        self._journal = Journal(path and path / folder.JOURNAL)
        self._own = parallel.on_leader(comm, lambda: folder.read_if_stored(self._stored))
        self._members = Finished(path and path / folder.MEMBERS, _MEMBER, comm)
        self._finer = Finished(path and path / folder.FINER, _LEVEL, comm)

    def finished(self) -> tuple[xr.Dataset, list[Member], list[Member]]:
        self._say_members()
        while jobs := self._next_jobs():
            task = partial(_task, self._assessor, self._journal, self._found())
            for done in pool.spread(task, jobs, self._options.comm, self._options.progress):
                self._take(done)
        assert self._own is not None
        return self._own, self._members.done, self._finer.done

    def _found(self) -> Found:
        return {} if self._own is None else dict(json.loads(self._own.attrs["found"]))

    def _next_jobs(self) -> list[Job]:
        """The finer meshes need the case's own run, and take longest. Members fill the gaps."""
        asked = self._assessor.found
        members = [(_MEMBER, k) for k in self._members.waiting(asked["members"])]
        if self._own is None:
            ranks = self._options.comm.size
            beside = ranks - 1 if ranks > 1 else _MEMBERS_BESIDE_OWN * (pool.processes() - 1)
            return [(_OWN, 0), *(members[:beside] if asked.get("finer_levels") else members)]
        levels = self._assessor.finer_meshes(self._found(), self._finer.done)
        return [*((_LEVEL, k) for k in sorted(levels, reverse=True)), *members]

    def _take(self, done: xr.Dataset | Member | str) -> None:
        if isinstance(done, str):
            raise GaveUpError(done, self._assessor.fit)
        if isinstance(done, xr.Dataset):
            self._own = done
            keep = partial(_keep, done, self._stored, self._journal)
            parallel.on_leader(self._options.comm, keep)
        elif _LEVEL in done:
            self._finer.add(done)
        else:
            self._members.add(done)
            self._say_members()

    def _say_members(self) -> None:
        count, options = self._assessor.found["members"], self._options
        if options.progress and options.comm.rank == 0 and count:
            options.progress(f"member {len(self._members.done)} of {count}")


def _task(assessor: Assessor, journal: Journal, own: Found, job: Job) -> xr.Dataset | Member | str:
    """Return the case's own run or why there is none, or else a member or a finer mesh's run."""
    (kind, number), found = job, assessor.found
    if kind == _OWN:
        try:
            return assessor.own_run(journal)
        except SolverError as error:
            return str(error)
    about: Found = {kind: number}
    try:
        if kind == _LEVEL:
            return about | assessor.on_finer_mesh(own, number)
        ranks = choices.ranks(found["choices"], found["members"], found["seed"])[number]
        about["chosen"] = {key: assessor.ranges[key][1](rank) for key, rank in ranks.items()}
        return about | assessor.member(about["chosen"], number)
    except (InputError, SolverError) as error:
        return about | {"failure": str(error)}


def _fit(case: Case, arguments: dict[str, Any]) -> Fit:
    return begin(case, RunOptions(comm=parallel.Alone()), arguments)


def _branch(case: Case, arguments: dict[str, Any]) -> Branch:
    options = RunOptions(progress=pool.say, comm=parallel.Alone())
    return prepare(Branch, case, arguments, options, [case.settings.param]).execute(branch.compute)


def _new_run(case: Case, arguments: dict[str, Any]) -> Run[Branch]:
    options = RunOptions(progress=pool.say, comm=parallel.Alone())
    return Run(Branch, ice_family_of(case), settled(case)[0], arguments, options)


def _keep(own: xr.Dataset, path: Path | None, journal: Journal) -> None:
    if path and not path.with_name(folder.PAGE).exists():
        folder.write_dataset(path, own)
    journal.discard()


@contextmanager
def _holding(path: Path | None, comm: Any) -> Iterator[None]:
    with ExitStack() as stack:

        def claim() -> None:
            if path:
                stack.callback(folder.Claim(path).release)

        parallel.on_leader(comm, claim)
        yield


def _save(assessment: Assessment) -> None:
    """The page goes last, since it says that the run is complete."""
    if (page := assessment.path) and not page.exists():
        numbers = json.dumps(assessment.summary(), indent=1)
        folder.write_whole(page.with_name(folder.NUMBERS), numbers.encode())
        folder.write_whole(page, assessment.html.encode())

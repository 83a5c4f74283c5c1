"""See `icefold.running.family.Family`: this module is the flowline's."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

import fd_reference.upwind
from icefold.case import diagnosis, uncertainties
from icefold.case.case import Case
from icefold.case.record import to_record
from icefold.case.settings import MAX_CELLS
from icefold.datasets.variables import VARIABLES, Variables
from icefold.flowline import methods
from icefold.flowline.assessment.assessor import FlowlineAssessor
from icefold.flowline.errors.extras import DataErrors
from icefold.flowline.fit import procedure as fitting
from icefold.flowline.model import Flowline
from icefold.flowline.states import partition
from icefold.running.budget import Accounts
from icefold.running.family import Compared
from icefold.running.model import Located, Visit
from marine_ice.errors import InputError

# For each method: how many meshes, and how many times coarser than the case's the first is.
_LADDERS = {"fem": (4, 4), "fd": (6, 32)}
_ADVICE = {
    "branch": "a smaller --step, more --cells, or more smoothing of a rough bed",
    "evolution": "a smaller time_tol, more --cells, or a gentler forcing",
    "ensemble": "a smaller time_tol, more --cells, or weaker noise",
    "fit": "another smoothing, or another A",
}

record, accounts, extras = to_record, Accounts, DataErrors
settle, build, assessor = methods.choose, Flowline, FlowlineAssessor
observing, fit = fitting.observing, fitting.fit
can_partition, trace_partitioned = partition.can_partition, partition.trace_partitioned


def check(case: Case, study: str, arguments: Mapping[str, Any]) -> None:
    if arguments.get("schoof") and case.glacier.shelf_buttresses:
        raise InputError("--schoof does not cover a shelf that drags at its sides")


def with_errors(case: Case, stated: Mapping[str, str]) -> Case:
    return uncertainties.with_fields(case, uncertainties.parse(case, stated))


def followed(run: Any, model: Any, now: Any) -> None:
    return None


def advice(case: Case, study: str, ending: str) -> str:
    return diagnosis.explained(case, ending, _ADVICE.get(study, _ADVICE["branch"]))


def variables(case: Case) -> Variables:
    return VARIABLES


def mesh_for(case: Case, comm: Any, visits: Sequence[Visit], say: Callable[[str], None]) -> None:
    """Its mesh moves with the grounding line."""


def stored_mesh(dataset: xr.Dataset, case: Case, comm: Any) -> Any:
    return Flowline.mesh_of(dataset)


def series(case: Case, name: str, compared: Compared, levels: int | None) -> list[list[Any]]:
    if compared.upwinds:
        raise InputError("--upwinds applies only in plan view; on a flowline, set upwind")
    method, found = settle(case, [name])[0].settings.method, list[list[Any]]()
    if method == "fem":
        given = compared.degrees or ([case.settings.degree] if "degree" in case.keys else (1, 2))
        found = [["fem", case.set(degree=degree).settings.degree] for degree in given]
    if method == "fd" or (case.settings.method is None and _suits_fd(case, name)):
        found.append(["fd", -1])
    levels = levels or max(_LADDERS[one][0] for one, _ in found)
    if (finest := (case.settings.cells or 1) * 2 ** (levels - 1)) > MAX_CELLS:
        raise InputError(f"the finest mesh would have more than {MAX_CELLS:,} cells")
    settle(case.set(cells=finest), [name])
    return found


def _suits_fd(case: Case, name: str) -> bool:
    try:
        settle(case.set(method="fd"), [name])
    except InputError:
        return False
    return "degree" not in case.keys


def ladder(
    case: Case, comm: Any, degree: int, count: int | None, locate: Callable[[Any], Located]
) -> Iterator[Located]:
    case = case.set(degree=max(degree, 0))
    usual, coarser = _LADDERS[case.settings.method or ""]
    if case.settings.method == "fd" and methods.flux_of(case) is not fd_reference.upwind.paper:
        coarser = 8  # its grounding-line rows need a few points in the boundary layer
    first = case.settings.cells or max(Flowline(case, comm).usual_cells // coarser, 4)
    for level in range(count or usual):
        model = Flowline(case, comm, first << level)
        model.problem.jacobian(1 + model.problem.weights, {})  # compiling is no part of solving
        yield locate(model)

"""See `icefold.running.family.Family`: this module is the plan view's."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from continuation.dynamics.timestepping import Instant
from icefold.case import diagnosis, schemes, uncertainties
from icefold.case.case import Case
from icefold.case.record import to_record
from icefold.datasets.variables import VARIABLES, Variables
from icefold.install.build import has_firedrake
from icefold.plan.assessment.assessor import PlanAssessor
from icefold.plan.discretised import Mesh
from icefold.plan.errors.data_errors import DataErrors
from icefold.plan.errors.finer import Finer
from icefold.plan.fit import procedure as fitting
from icefold.plan.meshes import first_state, meshing
from icefold.plan.model import PlanView
from icefold.plan.snapshot import Snapshot
from icefold.running.budget import Accounts
from icefold.running.family import Compared
from icefold.running.model import Located
from icefold.running.toolkit import INSTALL_HINT, petsc_options
from icefold.running.tracing import Tracer, itinerary
from marine_ice.errors import InputError
from meshes import ugrid

_IN_TIME = {"time_tol": 1e-4, "time_order": 2}  # far below the error of the mesh
_FOR_OVERSHOOTS = 1e-3  # whose durations are bracketed only to a few per cent
_FLOWLINE_STUDIES = {"ensemble": "evolve --members"}
_FLOWLINE_OPTIONS = ("noise", "schoof", "members")
_ADVICE = "a wider grounding_zone, a finer resolution, or another state to start from"
_USUAL_LEVELS = 3
_IN_TIME_STUDIES = "evolution", "overshoot"

record, accounts, extras = to_record, Accounts, DataErrors
mesh_for, build = first_state.meshed, PlanView
observing, fit = fitting.observing, fitting.fit
assessor = PlanAssessor


def settle(case: Case, varied: Sequence[str] = (), study: str = "") -> tuple[Case, list[str]]:
    """A branch needs the wide zone, and extrapolates its bias away. A run in time cannot."""
    if not has_firedrake():
        raise InputError(f"the plan view needs Firedrake with SLEPc; {INSTALL_HINT}")
    petsc_options(case)
    in_time = _IN_TIME | ({"time_tol": _FOR_OVERSHOOTS} if study == "overshoot" else {})
    usual: dict[str, Any] = {key: value for key, value in in_time.items() if key not in case.keys}
    is_zone_unset = not {"subgrid", "grounding_zone", "speed"} & set(case.keys)
    if study in _IN_TIME_STUDIES and is_zone_unset and case.domain.outline is None:
        usual["subgrid"] = meshing.thins_gently(case)
    return case.set(method="fem", **usual), schemes.notes(case, case.domain)


def check(case: Case, study: str, arguments: Mapping[str, Any]) -> None:
    asked = [
        _FLOWLINE_STUDIES.get(study),
        *(f"--{key}" for key in _FLOWLINE_OPTIONS if arguments.get(key)),
    ]
    if refused := next(filter(None, asked), None):
        raise InputError(f"there is no {refused} in plan view; it is for a case without a domain")
    if study == "evolution" and case.settings.settled_below is not None:
        raise InputError("settled_below does not apply in plan view, which has no one x_g")
    if study == "fit":
        return
    if case.domain.outline is not None:
        raise InputError(
            "an outline has no state to start from; fit it, and use the fit's case.toml"
        )
    meshing.level_of(case, {})
    if study not in (*_IN_TIME_STUDIES, "lock") and case.settings.to is None:
        raise InputError(f"in plan view, say with --to where {case.settings.param} should end")


def with_errors(case: Case, stated: Mapping[str, str]) -> Case:
    uncertainties.of_a_branch_in_plan(case, stated)
    return case


def advice(case: Case, study: str, ending: str) -> str:
    return diagnosis.explained(case, ending, _ADVICE)


def variables(case: Case) -> Variables:
    return VARIABLES


def stored_mesh(dataset: xr.Dataset, case: Case, comm: Any) -> Mesh:
    zone, reach = (float(dataset.attrs.get(f"grounding_zone_{k}", 0)) for k in ("m", "cells"))
    level = replace(meshing.level_of(case, {}), zone=zone, reach=reach)
    start = Snapshot.of_fit(case) if case.domain.is_fitted else None
    return Mesh(level, ugrid.triangles_of(dataset), start) if comm.rank == 0 else Mesh(level, None)


def series(case: Case, name: str, compared: Compared, levels: int | None) -> list[list[Any]]:
    """Each scheme with each degree that suits it. By default, only the case's own."""
    finest = meshing.level_of(case, {}).resolution / 2 ** ((levels or _USUAL_LEVELS) - 1)
    meshing.level_of(case.set(resolution=finest, grounding_zone=None), {})
    if any(callable(upwind) for upwind in compared.upwinds):
        raise InputError("give a scheme of your own as upwind, or in upwinds as FILE.py:FUNCTION")
    own, found = schemes.scheme_of(case, case.domain), list[list[Any]]()
    for upwind in schemes.NAMES if list(compared.upwinds) == ["all"] else compared.upwinds or [own]:
        degrees = compared.degrees
        if upwind == schemes.SUPG and len(degrees) > 1:
            degrees = [2]
        scheme = {} if upwind == own else {"upwind": upwind}
        for one in [case.set(**scheme, degree=k) for k in degrees] or [case.set(**scheme)]:
            found.append(
                ["fem", schemes.degree_of(one, one.domain), one.settings.upwind if scheme else own]
            )
    return found


def ladder(
    case: Case, comm: Any, degree: int, count: int | None, locate: Callable[[Any], Located]
) -> Iterator[Located]:
    """The branch is traced once, and its point is then carried to each finer mesh.

    So each mesh's time includes that of the coarser ones.
    """
    is_supg = schemes.scheme_of(case, case.domain) == schemes.SUPG
    case = case if is_supg else case.set(degree=degree)  # format 3 stored that of the thickness
    model = PlanView(case, comm, mesh_for(case, comm, itinerary(case), lambda _: None))
    yield (found := locate(model))
    if not (point := found.point):
        return
    axis = Tracer(model).axis
    if point.kind not in ("fold", "hopf"):
        raise InputError(f"in plan view a {point.kind} cannot be refined; choose another --event")
    values = {axis.name: point.value}
    finer = Finer(model, [axis], point.x, values, point.mode, point.side, point.frequency)
    began = time.perf_counter() - found.seconds
    for _ in range((count or _USUAL_LEVELS) - 1):
        finer = finer.refined()
        point = replace(point, x=finer.x, value=finer.values[axis.name])
        point = replace(point, eigenvalue=1j * finer.frequency) if finer.frequency else point
        yield Located(finer.model, point, time.perf_counter() - began)


def followed(run: Any, model: PlanView, now: Instant) -> tuple[PlanView, Instant] | None:
    from icefold.plan.meshes import following  # which needs PETSc

    return following.followed(run, model, now)


def can_partition(case: Case) -> bool:
    return False

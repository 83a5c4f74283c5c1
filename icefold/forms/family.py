"""See `icefold.running.family.Family`: this module is that of a user's own form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import xarray as xr

from icefold.case.record import as_json
from icefold.datasets.variables import LOCK, OVERSHOOT, VARIABLES, Variables
from icefold.forms.case import FormCase
from icefold.forms.model import FormModel
from icefold.running.model import Extras, Visit
from icefold.running.toolkit import petsc_options
from marine_ice.errors import InputError

ITS_STUDIES = (
    "a FormProblem can be given to continue_branch, evolve, curve, orbits, overshoot and lock"
)
_USUAL = (
    *("kind", "parameter", "second", "unstable", "growth", "frequency", "period", "piece", "curve"),
    *("curve_type", "side", "multiplier", "trivial_error", "multipliers_real", "multipliers_imag"),
    "has_fields",
)
_TAKEN = {
    *(*_USUAL, "year", "time", "amplitude", "type", "index", "tips", "point", "state"),
    *("state_point", "phase", "crs", "inflow_flux"),
}

build, extras = FormModel, Extras


def settle(
    case: FormCase, varied: Sequence[str] = (), study: str = ""
) -> tuple[FormCase, list[str]]:
    petsc_options(case)
    return case, []


def check(case: FormCase, study: str, arguments: Mapping[str, Any]) -> None:
    for key in ("uncertain", "noise", "schoof", "members"):
        if arguments.get(key):
            raise InputError(f"{key} is for a flowline, and not for a FormProblem")
    if study not in ("evolution", "overshoot", "lock") and case.settings.to is None:
        raise InputError(f"say with to= where {case.settings.param} should end")
    coordinates = {f"{name}_{axis}" for name in case.problem.names for axis in "xyz"}
    for name in (*case.problem.names, *case.problem.observe):
        if name in _TAKEN | coordinates or not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{name!r} cannot name a variable of a result; choose another name")


def mesh_for(
    case: FormCase, comm: Any, visits: Sequence[Visit], say: Callable[[str], None]
) -> Sequence[Visit]:
    """The form has its own mesh. What its model needs to know is where the study goes."""
    return visits


def stored_mesh(dataset: xr.Dataset, case: FormCase, comm: Any) -> None:
    """It is the form's."""


def can_partition(case: FormCase) -> bool:
    return False


def accounts(model: FormModel, rows: Any) -> Callable[..., dict[str, Any]]:
    return lambda *_: {}


def followed(run: Any, model: Any, now: Any) -> None:
    return None


def advice(case: FormCase, study: str, ending: str) -> str:
    cure = "time_tol" if study == "evolution" else "step"
    usual = (
        f"{ending}; try a smaller {cure}, a finer mesh, or scales= for a field that starts small"
    )
    return ending if "; try " in ending else usual


def variables(case: FormCase) -> Variables:
    """Return the usual variables without their units, and those that the user has named."""
    from fem.generic import sensitivity
    from fem.generic.observer import observed_names

    problem = case.problem
    found = {name: (VARIABLES[name][0], "", VARIABLES[name][2]) for name in _USUAL}
    found["year"] = None, "", "time, in the form's own unit"
    found["amplitude"] = None, "", "half the range of the first observed number over the cycle"
    found |= {name: (None, "", VARIABLES[name][2]) for name in (*OVERSHOOT, *LOCK)}
    for name in sensitivity.fields_of(problem):
        found[f"sensitivity_map_{name}"] = (
            f"{name}_node",
            "",
            f"density of the derivative by {name}",
        )
    for name in observed_names(problem):
        found[name] = None, "", name
        found[f"cycle_{name}"] = "phase", "", f"{name} through one cycle"
    for k, name in enumerate(problem.names):
        along = f"{name}_node" if k in problem.layout.fields else None
        found[name] = along, "", name
        for part in ("real", "imag"):
            found[f"mode_{name}_{part}"] = (
                along,
                "",
                f"{name} in the leading or critical mode, {part}",
            )
    return found


def record(case: FormCase) -> dict[str, Any]:
    """Return what a resumed run needs, and what tells whether it was given the same problem."""
    layout = case.problem.layout
    sizes = dict(zip(layout.names, layout.counts.tolist(), strict=True))
    form = {"signature": case.problem.F.signature(), "unknowns": sizes, "ranks": layout.comm.size}
    form["firedrake"] = version("firedrake")
    return {"name": case.name, "keys": as_json(case.keys | case.values), "form": form}


def from_record(stored: Mapping[str, Any], problem: Any) -> FormCase:
    """Return the case of a stored run, for the `problem` that the user has passed again."""
    if problem is None:
        raise InputError("this run is of a FormProblem; pass it again: resume(DIR, problem=...)")
    case = FormCase(problem, stored["keys"])
    now, then = record(case)["form"], stored["form"]
    differences = [
        f"it had {then[key]} {key}" for key in ("unknowns", "ranks") if now[key] != then[key]
    ]
    # A signature changes with the version, so it then says nothing.
    if now["firedrake"] == then["firedrake"] and now["signature"] != then["signature"]:
        differences.append("its form differs")
    if differences:
        raise InputError(f"that is not the problem of the stored run: {differences[0]}")
    return case

"""The derivatives of a fold of a user's form, by its parameters and by its given fields."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

from continuation.problem import Values, Vector
from fem.generic.layout import NODAL, Layout
from fem.generic.problem import FormProblem
from fem.generic.system import FormSystem


def fields_of(problem: FormProblem) -> dict[str, Any]:
    """Return the scalar Functions in F that the user has named, other than the state."""
    taken = {problem.z, problem.z_t, *problem.parameters.values()}
    return {
        name: one
        for one in problem.F.coefficients()
        if one not in taken
        and not one.ufl_shape
        and one.ufl_element().family() in NODAL
        and (name := one.name()).isidentifier()
        and not name.startswith("function_")
        and name not in (*problem.parameters, *problem.names)
    }


def row(system: FormSystem, x: Vector, values: Values, influence: Vector | None) -> dict[str, Any]:
    """See `icefold.running.model.Model.sensitivity_row`."""
    problem, comm = system.problem, system.layout.comm
    found: dict[str, Any] = dict.fromkeys(problem.parameters, math.nan)
    if influence is not None:
        columns = system.jacobian(x, values, parameters=list(found)).columns
        found = dict(zip(found, system.backend.dot(columns, influence).tolist(), strict=True))
    for name, field in fields_of(problem).items():
        space = field.function_space()
        shares = np.full(len(field.dat.data_ro), math.nan)
        density = shares
        if influence is not None:
            shares, cofunction = (
                system.pulled_back(field, space, influence),
                fd.Cofunction(space.dual()),
            )
            cofunction.dat.data_wo[:] = shares
            density = cofunction.riesz_representation("L2").dat.data_ro
        found[name] = float(comm.allreduce(shares.sum()))
        found[f"map_{name}"] = Layout(space, [name]).gathered(density)[name]
    return {f"sensitivity_{name}": value for name, value in found.items()}

"""The derivatives of a fold by each field, against folds that are found again."""

import numpy as np
import pytest
from helpers import relative, schoof_bed

import icefold
from icefold.case.uncertainties import USUAL_BED
from icefold.plan.errors import surveys


def first_fold(**keys):
    found = icefold.continue_branch("mulder-folds", from_=1e-25, to=3e-25, state="largest", **keys)
    return found, found.events[0]


def test_on_a_flowline_they_agree_with_a_uniform_change_and_with_a_bump(method):
    keys = {"method": method, "bed": schoof_bed} | ({"cells": 200} if method == "fd" else {})
    found, fold = first_fold(**keys, sensitivity=True)
    assert fold.sensitivity["A"] == relative(-1, 1e-3)
    for name, value in (("a", 0.3), ("C", 7.624e6)):
        shift = first_fold(**keys, **{name: 1.001 * value})[1].parameter - fold.parameter
        assert shift == relative(1e-3 * value * fold.sensitivity[name], 0.01)
    at_fold = found.to_xarray().isel(point=fold.index)
    x, density = at_fold["sensitivity_x"].values, at_fold["sensitivity_line_bed"].values
    assert np.trapezoid(density, x) == relative(fold.sensitivity["bed"], 0.01)

    def bump(x):
        return np.exp(-(((x - 1200e3) / 300e3) ** 2))

    shift = (
        first_fold(**keys | {"bed": lambda x: schoof_bed(x) + bump(x)})[1].parameter
        - fold.parameter
    )
    assert shift == relative(np.trapezoid(density * bump(x), x), 0.05)
    assert found.plot_sensitivity().axes


@pytest.mark.fem
def test_a_form_has_them_by_its_parameters_and_its_named_fields():
    """Bratu's fold is at 3.5138 D/k, for a uniform k."""
    import firedrake as fd

    space = fd.FunctionSpace(fd.UnitIntervalMesh(20, comm=fd.COMM_SELF), "CG", 2)
    u, u_t, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    lam, D, k = fd.Constant(1.0), fd.Constant(2.0), fd.Function(space, name="k").assign(1.0)
    F = (u_t * v + D * fd.inner(fd.grad(u), fd.grad(v)) - lam * k * fd.exp(u) * v) * fd.dx
    problem = icefold.FormProblem(
        F, u, u_t, {"lam": lam, "xi": D}, fd.DirichletBC(space, 0, "on_boundary")
    )
    found = icefold.continue_branch(problem, param="lam", from_=5, to=9, sensitivity=True)
    fold = found.events[0]
    assert fold.sensitivity == relative({"lam": -1, "xi": 3.51383, "k": -2 * 3.51383}, 1e-3)
    density = found.to_xarray()["sensitivity_map_k"].values[fold.index]
    assert np.trapezoid(density, dx=1 / 40) == relative(fold.sensitivity["k"], 0.01)
    for refused in (lambda: found.to_vtk("fold.pvd"), found.plot_sensitivity):
        with pytest.raises(icefold.InputError, match=r"no fields in plan view|are not drawn"):
            refused()


def test_the_error_of_a_field_and_the_best_places_to_survey_it():
    """Two places, far apart, move the threshold by 3 and by 4 for one deviation of the bed."""
    case, points = (
        icefold.Case.load("mismip-wide"),
        np.array([[0.0, 0], [5e3, 0], [6e5, 0], [3e5, 0]]),
    )
    found = surveys.of_field(case, "bed", USUAL_BED, points, np.array([3, 0, -4, 0]) / 20)
    assert found.deviation == relative(5, 1e-6) and found.gain[[0, 2]] == relative([0.2, 0.4], 1e-6)
    assert [place["x_m"] for place in found.places[:2]] == [6e5, 0]
    assert [place["parameter_std_after"] for place in found.places[:2]] == pytest.approx(
        [3, 0], abs=1e-3
    )

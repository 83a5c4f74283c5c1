"""Error estimates against true errors."""

import pytest
from helpers import FIRST_FOLD, SECOND_FOLD, relative

import icefold

pytestmark = pytest.mark.fem


@pytest.mark.parametrize(("degree", "cells"), [(0, 128), (1, 16), (1, 64), (2, 8), (2, 16)])
def test_estimate_bounds_the_error_of_a_fold_closely(degree, cells):
    first = icefold.continue_branch("mulder-folds", degree=degree, cells=cells, from_=3e-25).events[
        0
    ]
    assert 1 < first.parameter_error / abs(first.parameter - FIRST_FOLD) < 4


@pytest.mark.parametrize("cells", [16, 32])
def test_estimate_bounds_the_error_of_a_hopf_point(cells):
    (point,) = icefold.continue_branch("mulder-hopf", cells=cells, from_=1000, to=1100).events
    assert 1 < point.parameter_error / abs(point.parameter - 1063.293) < 10


def test_only_an_under_resolved_run_warns(folds):
    (note,) = icefold.continue_branch("mulder-folds", degree=0).notes
    assert note.startswith("under-resolved")
    assert folds("fem").notes == []


def test_tol_refines_until_it_is_met():
    result = icefold.continue_branch("mulder-folds", degree=1, cells=16, tol=1e-5)
    assert result.to_xarray().attrs["cells"] > 16
    assert [fold.parameter for fold in result.events] == relative([FIRST_FOLD, SECOND_FOLD], 1e-5)
    assert all(fold.parameter_error < 1e-5 * fold.parameter for fold in result.events)


def test_special_points_get_the_mesh_that_they_need():
    linear = {"m": 1, "C": 7.2082e10}
    exact = icefold.continue_branch("mulder-folds", cells=256, grading=10, **linear).events
    adapted, fixed = (
        icefold.continue_branch("mulder-folds", cells=n, **linear) for n in (None, 32)
    )
    assert [e.parameter for e in adapted.events] == relative([e.parameter for e in exact], 1e-6)
    assert adapted.notes == [] and all(
        e.parameter_error < 1e-6 * e.parameter for e in adapted.events
    )
    assert (
        max(abs(a.parameter / b.parameter - 1) for a, b in zip(fixed.events, exact, strict=True))
        > 1e-4
    )

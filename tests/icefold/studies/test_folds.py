"""The paper's first experiment, against its printed values and converged ones."""

import numpy as np
import pytest
from helpers import FIRST_FOLD, SECOND_FOLD, orders, relative
from pytest import approx
from scipy.interpolate import CubicSpline

import icefold

PRINTED = ["2.61941e-26", "3.48732e-26", "4.14983e-26", "4.56744e-26", "4.80250e-26", "4.92741e-26"]


def levels(**options):
    return icefold.converge("mulder-folds", **options).to_xarray()


def test_fd_gives_the_papers_table_and_extrapolates_to_the_converged_fold():
    table = levels(method="fd", cells=50, levels=8)
    values = table["parameter"].values
    assert [f"{value:.5e}" for value in values[:6]] == PRINTED
    assert table["difference"][5] == relative(4.92741e-26 - 4.80250e-26, 1e-4)
    assert table["ratio"][5] == approx((4.80250 - 4.56744) / (4.92741 - 4.80250), rel=1e-3)
    assert table["order"][-1] == approx(1, abs=0.05)
    misses = np.abs(table["extrapolated"].values[-3:] / FIRST_FOLD - 1)
    assert (orders(misses) > 1.5).all()
    assert misses[-1] < 3e-4


def test_fd_gives_the_papers_second_fold(folds):
    assert [f"{fold.parameter:.4e}" for fold in folds("fd").events] == ["4.9274e-26", "2.0450e-25"]


def test_second_order_upwinding_has_order_two():
    table = levels(method="fd", upwind="second-order", cells=1600, levels=3)
    assert orders(table["parameter"].values - FIRST_FOLD) == approx([2, 2], abs=0.1)


@pytest.mark.fem
def test_fem_defaults_give_the_converged_folds(folds):
    first, second = folds("fem").events
    assert [first.parameter, second.parameter] == relative([FIRST_FOLD, SECOND_FOLD], 1e-6)
    assert [first.x_g_m, second.x_g_m] == approx([943_700, 1_271_810], abs=1)


@pytest.mark.fem
@pytest.mark.parametrize(("degree", "cells"), [(0, 128), (1, 32), (2, 8)])
def test_fem_has_order_2p_plus_1(degree, cells):
    table = levels(method="fem", degree=degree, cells=cells, levels=4)
    assert table["order"][-1] == approx(2 * degree + 1, abs=0.2)
    assert table["extrapolated"][-1] == relative(FIRST_FOLD, 10.0 ** -(3 + 2 * degree))


@pytest.mark.fem
@pytest.mark.parametrize("degree", [3, 4])
def test_high_degrees_need_few_cells(degree):
    table = levels(method="fem", degree=degree, cells=16, levels=1)
    assert table["parameter"][0] == relative(FIRST_FOLD, 3e-8)


def test_three_states_of_which_the_middle_one_is_unstable(folds, method):
    states = folds(method).at
    assert [state.parameter for state in states] == [8.5014e-26] * 3
    assert [state.unstable for state in states] == [0, 1, 0]
    assert [state.growth_per_yr > 0 for state in states] == [False, True, False]


def test_leading_eigenvalue_vanishes_at_the_folds(folds, method):
    branch, (first, second) = folds(method).to_xarray(), folds(method).events
    growth = branch["growth"].values
    assert np.abs(growth[[first.index, second.index]]).max() < 1e-7 * np.abs(growth).max()
    assert np.flatnonzero(branch["unstable"]).tolist() == list(range(first.index + 1, second.index))


@pytest.mark.fem
def test_fem_steady_states_conserve_mass(folds):
    branch = folds("fem").to_xarray()
    assert branch["discharge"].values == relative(0.3 * 1e5 * branch["x_g"].values, 1e-9)


def test_fd_steady_states_conserve_mass(folds):
    # The printed scheme's first cell reaches half a cell beyond the divide.
    branch = folds("fd").to_xarray()
    assert branch["discharge"].values == relative(0.3 * 1e5 * branch["x_g"].values, 1 / 1600)


def test_the_same_folds_from_the_other_end_and_in_another_parameter(folds, method):
    forward = [fold.parameter for fold in folds(method).events]
    back = icefold.continue_branch("mulder-folds", method=method, from_=1e-26, to=1e-24)
    assert [fold.parameter for fold in back.events] == relative(forward[::-1], 1e-9)
    snow = icefold.continue_branch(
        "mulder-folds", method=method, A=forward[0], param="a", from_="10 cm/yr", to=0.6
    )
    assert snow.events[0].parameter == approx(0.3, rel=1e-8)


@pytest.mark.parametrize(("state", "index"), [("smallest", 0), (2, 1), ("largest", 2)])
def test_each_state_is_found_unaided(folds, method, state, index):
    short = {"from_": 8.5014e-26, "to": 8.6e-26}
    branch = icefold.continue_branch("mulder-folds", method=method, state=state, **short)
    assert branch.to_xarray()["x_g"][0] == approx(folds(method).at[index].x_g_m, rel=1e-8)


def test_the_parts_of_the_flux_cancel_at_the_folds(folds, method):
    result = folds(method)
    branch, (first, second) = result.to_xarray(), result.events
    # An advance is unstable just where it gains more snow than it loses ice.
    gain = (branch["accumulation_change"] - branch["discharge_change"]).values / (0.3 * 1e5)
    assert gain[[first.index, second.index]] == approx([0, 0], abs=2e-3)
    assert (gain[first.index + 1 : second.index] > 0).all()
    assert (gain[: first.index] < 0).all()
    for point in (*result.events, *result.at):
        mode = result.mechanism(point.index, "x")
        inland = mode.where((mode["z"] > 0.2) & (mode["z"] < 0.9), drop=True)
        assert abs(inland["remainder"]).max() < 0.05 * abs(inland["by_velocity"]).max()


def test_the_papers_bed_slopes(folds):
    slopes = [1e6 * folds("fd").to_xarray()["bed_slope"][f.index] for f in folds("fd").events]
    assert slopes == approx([-195, -65], abs=5)  # mm/km; the paper rounds to 5


def test_modes_at_fixed_x_and_fixed_z_differ_by_the_stretching(folds, method):
    at_x, at_z = (folds(method).mechanism(folds(method).at[1].index, frame) for frame in "xz")
    slope = CubicSpline(at_x["x"], at_x["h"])(at_x["x"], 1)
    stretching = at_x["z"] * at_x["x_g_hat"] * slope
    assert (at_z["h_hat"] - at_x["h_hat"])[3:-3].values == approx(stretching[3:-3].values, rel=0.1)
    assert at_x["b_hat"].values == approx(0, abs=1e-9)
    assert at_z.attrs["frame"] == "perturbations at fixed z"

"""Ice sheets in time."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import ROUGH, model_of, orders, write_table
from pytest import approx
from scipy.interpolate import CubicSpline

import icefold
from continuation.problem import TimeOptions
from continuation.timestepping import Instant, Leg, integrate
from icefold.steady import steady_state

fem = pytest.mark.fem


def mesh(method):
    return {"method": method, "cells": 200 if method == "fd" else None}


@fem
def test_mass_is_conserved():
    options = {"forcing": {"a": "sine 0.2 period 8 kyr"}, "years": "6 kyr", "time_tol": 1e-8}
    history = icefold.evolve("mulder-folds", **options).to_xarray().drop_isel(point=0)
    years, x_g = history["year"].values, history["x_g"].values
    # Beside the ice that flows out, a moving grounding line gains or loses what it passes over.
    depth = -icefold.Case.load("mulder-folds").glacier.profiles["bed"](x_g)
    swept = 1e5 * np.trapezoid(depth / 0.9, x_g)
    net = CubicSpline(years, history["accumulation"] - history["discharge"]).integrate(0, 6000)
    assert history["volume"][-1] - history["volume"][0] == approx(net + swept, rel=1e-4)


def test_order_in_time(method):
    model = model_of("mulder-folds", **mesh(method))
    start = Instant(0.0, steady_state(model, {"a": 0.3}), {"a": 0.3})
    leg = Leg(lambda time: {"a": 0.3 + 0.1 * np.sin(time / 4) ** 2}, [16.0])
    ends = [
        list(integrate(model.problem, start, [leg], TimeOptions(order=2, fixed_step=step)))[-1].x[
            -1
        ]
        for step in (0.5, 0.25, 0.125, 0.0625)
    ]
    assert orders(np.diff(ends)) == approx([2, 2], abs=0.25)


@pytest.mark.parametrize("state", [1, 2])
def test_small_perturbations_follow_the_eigenvalue(folds, method, state):
    steady = folds(method).at[state - 1]
    rate = float(folds(method).mechanism(steady.index)["eigenvalue"])
    years = 1 / abs(rate)
    options = {"A": steady.parameter, "state": state, "kick": 10, "years": years, "at": [years]}
    (end,) = icefold.evolve("mulder-folds", method=method, **options).at
    assert end.x_g_m - steady.x_g_m == approx(10 * np.exp(rate * years), rel=0.01)


@fem
@pytest.mark.parametrize(
    ("name", "A", "kyr", "is_advanced"),
    [
        (
            "mismip-3a",
            [3, 2.5, 2, 1.5, 1, 0.5, 0.25, 0.5, 1, 1.5, 2, 2.5, 3],
            [30, 15, 15, 15, 15, 30, 30, 15, 15, 30, 30, 30, 15],
            "0000011111100",
        ),
        (
            "mismip-3b",
            [16, 14, 12, 10, 8, 6, 4, 2, 4, 6, 8, 10, 12, 14, 16],
            [30, 15, 15, 15, 15, 15, 15, 30, 15, 15, 15, 15, 15, 30, 15],
            "000000011111100",
        ),
    ],
)
def test_mismip_3_has_its_hysteresis_loop(name, A, kyr, is_advanced):
    result = icefold.evolve(name, at=1e3 * np.cumsum(kyr))
    values = result.to_xarray()["forcing_A"][[row.index for row in result.at]].values
    assert 1e25 * values == approx(A)
    branch = icefold.continue_branch(name, at=set(values), from_=2e-24, to=1e-26)
    folds = [fold.parameter for fold in branch.events]
    for value, row, advanced in zip(values, result.at, is_advanced, strict=True):
        stable = [p.x_g_m for p in branch.at if p.parameter == value and not p.unstable]
        # Just past a fold the sheet creeps, for longer than the experiment waits.
        if all(abs(value / fold - 1) > 0.2 for fold in folds):
            assert row.x_g_m == approx(stable[-int(advanced)], rel=0.005)


def test_each_kind_of_forcing():
    table = write_table("sea.csv", "time (kyr),sea level (m)", [0, 0.5, 2], [0, 10, -20])
    forcing = {
        "A": "step 3e-24 at 200, 2e-24 at 700",
        "C": "ramp 8e6 over 400 yr after 100 yr",
        "a": "sine 10 cm/yr period 1 kyr",
        "sea_level": f"table {table}",
    }
    result = icefold.evolve("mulder-folds", forcing=forcing, years=1000, at=[250, 750], **ROUGH)
    rows = result.to_xarray().isel(point=[row.index for row in result.at])
    assert 1e24 * rows["forcing_A"].values == approx([3, 2])
    assert rows["forcing_C"].values == approx([7.765e6, 8e6])
    assert rows["forcing_a"].values == approx([0.4, 0.2])
    assert rows["forcing_sea_level"].values == approx([5, 5])


def test_a_sheet_that_leaves_the_model_keeps_its_history(method):
    slope = write_table("bed.csv", "x (km),bed (m)", [0, 1100], [720, -421.8])
    options = {"bed": slope, "start": {"A": 1e-23}, "A": 1e-25, "years": "50 kyr", "out": "run"}
    icefold.evolve("mulder-folds", **options, **mesh(method))
    result = icefold.load("run")
    history = result.to_xarray()
    assert result.ending == "the grounding line reaches the end of the bed table"
    assert history["x_g"][-1] == approx(1100e3)
    assert all(a <= b < 5e4 for a, b in pairwise(history["year"].values))

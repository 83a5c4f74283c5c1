"""Ice sheets in time."""

import re
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from helpers import ROUGH, model_of, orders, write_table
from pytest import approx
from scipy.interpolate import CubicSpline

import icefold
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.problem import TimeOptions
from icefold.running.states import steady_state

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
    ends = []
    for step in (0.5, 0.25, 0.125, 0.0625):
        *_, last = integrate(model.problem, start, [leg], TimeOptions(order=2, fixed_step=step))
        ends.append(model.layout.length(last.x))
    assert orders(np.diff(ends)) == approx([2, 2], abs=0.25)


@pytest.mark.parametrize("state", [1, 2])
def test_small_perturbations_follow_the_eigenvalue(folds, method, state):
    steady = folds(method).at[state - 1]
    rate = float(folds(method).mechanism(steady.index)["eigenvalue"])
    years = 1 / abs(rate)
    options = {"A": steady.parameter, "state": state, "kick": 10, "years": years, "at": [years]}
    (end,) = icefold.evolve("mulder-folds", method=method, **options).at
    assert end.x_g_m - steady.x_g_m == approx(10 * np.exp(rate * years), rel=0.01)


A_3A = [3, 2.5, 2, 1.5, 1, 0.5, 0.25, 0.5, 1, 1.5, 2, 2.5, 3]
KYR_3A = [30, 15, 15, 15, 15, 30, 30, 15, 15, 30, 30, 30, 15]
A_3B = [16, 14, 12, 10, 8, 6, 4, 2, 4, 6, 8, 10, 12, 14, 16]
KYR_3B = [30, 15, 15, 15, 15, 15, 15, 30, 15, 15, 15, 15, 15, 30, 15]


def branches_reached(name, A, kyr, **keys):
    """For the end of each step: on the inland branch (i), the outer (o), or between them (-)."""
    result = icefold.evolve(name, at=1e3 * np.cumsum(kyr), **keys)
    values = result.to_xarray()["forcing_A"][[row.index for row in result.at]].values
    assert 1e25 * values == approx(A)
    branch = icefold.continue_branch(name, at=set(values), from_=2e-24, to=1e-26)
    letters = ""
    for value, row in zip(values, result.at, strict=True):
        stable = [p.x_g_m for p in branch.at if p.parameter == value and not p.unstable]
        is_settled = row.x_g_m in [approx(x_g, rel=0.005) for x_g in stable]
        letters += "io"[row.x_g_m > 1100e3] if is_settled else "-"
    return letters


@fem
@pytest.mark.long
def test_mismip_3a_has_its_hysteresis_loop():
    # The sixth step lies 1 % beyond the fold, where the sheet creeps.
    assert branches_reached("mismip-3a", A_3A, KYR_3A) == "iiiii-oooooii"


@fem
@pytest.mark.long
def test_mismip_3b_has_its_loop_only_if_the_stiffest_step_is_longer():
    assert branches_reached("mismip-3b", A_3B, KYR_3B) == "iiiiiii--iiiiii"
    kyr = [*KYR_3B[:7], 130, *KYR_3B[8:13], 130, 15]
    steps = ", ".join(f"{A}e-25 at {t} kyr" for A, t in zip(A_3B[1:], np.cumsum(kyr), strict=False))
    longer = {"forcing": {"A": f"step {steps}"}, "years": 1e3 * sum(kyr)}
    assert branches_reached("mismip-3b", A_3B, kyr, **longer) == "iiiiiiiooooooii"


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


def test_a_short_ramp_does_the_same_after_a_long_rest(method):
    def advance(after):
        forcing = {"a": f"ramp 0.6 over 10 yr after {after} yr"}
        result = icefold.evolve("mulder-folds", forcing=forcing, years=after + 10, method=method)
        return np.ptp(result.to_xarray()["x_g"].values)

    assert [advance(0), advance(10_000)] == approx([36.2, 36.2], abs=0.1)


def test_a_spike_of_snow_arrives_whole(method):
    spike = write_table("a.csv", "year,a", [0, 3e4, 30_001, 30_002, 4e4], [0.3, 0.3, 5.3, 0.3, 0.3])
    result = icefold.evolve(
        "mulder-folds", forcing={"a": f"table {spike}"}, years=30_002, **mesh(method)
    )
    h = result.to_xarray()["h"]
    # At the divide, since the other nodes slide down the ice as x_g advances.
    assert h[-1, 0] - h[0, 0] == approx(5, abs=0.01)


def test_times_within_rounding_are_one_time():
    keys = {"forcing": {"a": "step 0.5 at 16100 yr"}, "years": "16.2 kyr", **ROUGH}
    result = icefold.evolve("mulder-folds", at=["16.1kyr", 16200], **keys)
    values = result.to_xarray()["forcing_a"][[row.index for row in result.at]]
    assert list(values) == [0.3, 0.5]


@fem
def test_mismip_says_which_steps_end_unsteady():
    (note,) = icefold.evolve("mismip-1b").notes
    assert "steps end unsteady" in note and "in year 270000" in note and "year 30000" not in note


@pytest.mark.parametrize("at", ["25", 25, np.array(25.0), xr.DataArray(25), xr.DataArray([25])])
def test_one_value_is_one_value(at):
    assert [row.year for row in icefold.evolve("mulder-folds", years=30, at=at, **ROUGH).at] == [25]


@fem
def test_options_for_ts_and_snes_take_effect(capfd):
    def steps(petsc):
        result = icefold.evolve("mulder-folds", kick=5e3, years=200, petsc=petsc)
        assert result.notes == []
        return result.to_xarray().sizes["point"]

    assert steps("-ts_atol 1e-10 -ts_rtol 1e-10") > 1.5 * steps("-snes_rtol 1e-9 -snes_atol 1e-14")
    with pytest.raises(icefold.GaveUpError, match="ts_max_steps"):
        steps("-ts_max_steps 3 -ts_monitor")
    assert re.search(r"^3 TS .*dt", capfd.readouterr().out, re.MULTILINE)

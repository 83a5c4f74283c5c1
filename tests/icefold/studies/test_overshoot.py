"""How long a parameter may stay past its threshold: against known answers and plain runs."""

import json

import numpy as np
import pytest
from helpers import ROOT, interrupt_at, relative

import icefold
from icefold.cli.exits import run


def scalar_problem(rate, first):
    """The equation ẋ = rate(x, μ), on one cell."""
    import firedrake as fd

    space = fd.FunctionSpace(fd.UnitIntervalMesh(1, comm=fd.COMM_SELF), "DG", 0)
    x, x_t, mu = fd.Function(space).assign(first), fd.Function(space), fd.Constant(0.0)
    return icefold.FormProblem(
        (x_t - rate(x, mu)) * fd.TestFunction(space) * fd.dx, x, x_t, {"mu": mu}
    )


@pytest.mark.fem
def test_the_normal_form_has_its_known_answer():
    problem = scalar_problem(lambda x, mu: mu + x**2, -1.0)
    found = icefold.overshoot(problem, from_=-1, at=[4, 0.1, -0.2])
    short, *past = found.at
    assert short.longest_yr is None and abs(found.summary()["threshold"]) < 1e-6
    for row in past:
        exact = 2 / row.parameter**0.5 * np.arctan(row.parameter**-0.5)
        assert row.safe < exact < row.tips and row.longest_yr == relative(exact, 0.03)
        assert row.runs <= 8 and row.estimate == relative(exact, 1e-4)
    assert found.summary()["rate_threshold"] is None


@pytest.mark.fem
def test_a_sudden_change_tips_short_of_the_fold():
    """With y = x + 2μ, ẏ = μ + y². A step from −1 starts at y = 1 + 2μ, past √−μ if μ > −1/4."""
    problem = scalar_problem(lambda x, mu: mu + (x + 2 * mu) ** 2, 1.0)
    found = icefold.overshoot(problem, from_=-1, to=-0.1, at=-0.5)
    assert found.summary()["rate_threshold"] == pytest.approx(-0.25, abs=0.02)
    assert [row.longest_yr is None for row in found.at] == [True, False]


FLOWLINE = {"method": "fd", "cells": 200, "state": "largest", "time_tol": 1e-5}


@pytest.fixture(scope="module")
def on_ice():
    return icefold.overshoot("mulder-folds", **FLOWLINE, from_=1e-25, to=6e-25, at=[3e-25])


def test_on_ice_a_shorter_stay_recovers_and_a_longer_one_tips(on_ice):
    for row in on_ice.at:
        ends = []
        for share in (0.9, 1.1):
            steps = f"step {row.parameter} at 0, 1e-25 at {share * row.longest_yr}"
            plain = icefold.evolve(
                "mulder-folds", **FLOWLINE, A=1e-25, forcing={"A": steps}, years=3e5
            )
            ends.append(plain.to_xarray()["x_g"].values[[0, -1]])
        assert ends[0][1] == relative(ends[0][0], 1e-3) and ends[1][1] < 0.7 * ends[1][0]
        assert row.runs <= 8


def test_it_resumes_and_prints(on_ice, capfd):
    with pytest.raises(KeyboardInterrupt):
        icefold.overshoot(
            "mulder-folds",
            **FLOWLINE,
            from_=1e-25,
            to=6e-25,
            at=[3e-25],
            out="run",
            progress=interrupt_at(2),
        )
    assert len(icefold.load("run").at) == 1 and run(["resume", "run", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["at"] == on_ice.summary()["at"]
    assert run(["resume", "run"]) == 0 and "longest safe stay" in capfd.readouterr().out


def test_a_return_from_beyond_the_other_fold_is_always_safe():
    found = icefold.overshoot("mulder-folds", **FLOWLINE, from_=1e-25, to=6e-25, back=1e-26)
    assert found.at[0].longest_yr is None


@pytest.mark.parametrize(
    "keys", [{"to": None}, {"to": 1e-25}, {"to": 3e-25, "at": 1e-26}, {"to": 3e-25, "back": 4e-25}]
)
def test_peaks_that_make_no_overshoot_are_refused(keys):
    with pytest.raises(icefold.InputError, match="peaks of A"):
        icefold.overshoot("mulder-folds", **FLOWLINE, from_=1e-25, **keys)


@pytest.mark.fem
@pytest.mark.long
def test_in_plan_view_a_higher_peak_must_be_shorter():
    twin, keys = ROOT / "docs" / "twin.nc", {"thermal_forcing": 1, "melt_follows": False}
    fitted = icefold.fit(twin, domain=twin.with_suffix(".csv"), resolution=8e3, **keys).fitted
    found = icefold.overshoot(fitted, from_=0.7, to=4, at=2.5, out="run")
    low, high = found.at
    assert 0 < high.longest_yr < low.longest_yr and 0.7 < found.summary()["threshold"] < 2.5

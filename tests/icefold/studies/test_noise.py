"""A noisy climate: the linear estimate, and ensembles in time."""

import numpy as np
import pytest
from helpers import ROUGH, interrupt_at, orders, relative
from pytest import approx

import icefold

SNOW = "a=0.06 m/yr memory 20 yr"
COARSE = {"method": "fd", "cells": 50, "time_tol": 1e-4}


@pytest.mark.fem
def test_the_spread_of_x_g_and_its_spectrum():
    result = icefold.continue_branch("mulder-folds", noise=SNOW, at=1e-25)
    stable, unstable, _ = result.at
    assert (stable.x_g_std_m, unstable.x_g_std_m) == (approx(2006.5, abs=0.5), None)
    state = result.to_xarray().isel(point=stable.index)
    assert np.trapezoid(state["x_g_spectrum"], state["noise_frequency"]) == relative(
        2006.5**2, 0.02
    )
    assert len(result.plot().axes) == 5


def test_the_variance_grows_as_one_over_the_root_of_the_distance_from_a_fold():
    fold = icefold.continue_branch("mulder-folds", **ROUGH).events[0].parameter
    result = icefold.continue_branch(
        "mulder-folds", noise=SNOW, at=fold * (1 + 1e-4 / 2.0 ** np.arange(3)), **ROUGH
    )
    near = result.at[:3]
    assert orders([row.x_g_std_m**2 for row in near]) == approx([-0.5, -0.5], abs=0.02)
    assert orders([row.recovery_time_yr for row in near]) == approx([-0.5, -0.5], abs=0.02)
    assert not near[-1].noise_is_linear and "does not hold within about" in result.notes[0]


@pytest.mark.fem
@pytest.mark.long
def test_an_ensemble_has_the_variance_of_the_linear_estimate():
    noise, keys = "0.01 memory 1 kyr", {"A": 4e-24, "cells": 8, "time_tol": 1e-3, "time_order": 2}
    (linear,) = icefold.continue_branch(
        "mulder-folds", noise={"a": noise}, at=4e-24, to=3e-24, **keys
    ).at
    result = icefold.evolve(
        "mulder-folds", forcing={"a": f"noise {noise}"}, years="50 kyr", members=8, **keys
    )
    ensemble = result.to_xarray()
    spread = np.sqrt(((ensemble["member_x_g"][:, 25:] - linear.x_g_m) ** 2).mean())
    assert spread == relative(
        linear.x_g_std_m, 0.2
    )  # three standard errors of 130 independent samples
    assert (result.summary()["chance"], result.summary()["chance_high"]) == (
        0,
        approx(0.324, abs=1e-3),
    )


def test_a_seed_gives_the_same_forcing_whatever_the_step():
    def snow(**keys):
        forcing = {"a": "ramp 0.4 over 300 yr + noise 0.02 memory 50 yr"}
        result = icefold.evolve("mulder-folds", forcing=forcing, at=[77, 123], **COARSE | keys)
        return list(result.to_xarray()["forcing_a"].values[[row.index for row in result.at]])

    assert snow(years=200, seed=1) == approx(snow(years=400, seed=1, time_tol=1e-7), abs=1e-12)
    assert snow(years=200, seed=1) != approx(snow(years=200, seed=2), abs=1e-4)


@pytest.mark.fem
def test_members_tip_and_survive_an_interruption():
    forcing = {"a": "ramp 0.15 over 5 kyr + noise 0.01 memory 2 kyr"}
    keys = {
        "A": 1.5e-25,
        "state": "largest",
        "forcing": forcing,
        "years": "60 kyr",
        "at": 1000,
        "members": 3,
    }
    with pytest.raises(KeyboardInterrupt):
        icefold.evolve(
            "mulder-folds", out="run", progress=interrupt_at(2), cells=8, time_tol=1e-3, **keys
        )
    saved = icefold.load("run").to_xarray()["tipped_year"].values
    result = icefold.resume("run")
    assert len(saved) == 2 and list(result.to_xarray()["tipped_year"].values[:2]) == list(saved)
    assert (result.at[0].chance, result.summary()["chance"]) == (0, 1)


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ("-1 memory 5", "cannot be negative"),
        ("0.01 memory -5", "must be positive"),
    ],
)
def test_bad_noise_gets_one_line(noise, cause):
    with pytest.raises(icefold.InputError, match=cause):
        icefold.continue_branch("mulder-folds", noise={"a": noise})
    with pytest.raises(icefold.InputError, match=cause):
        icefold.evolve("mulder-folds", forcing={"a": f"noise {noise}"}, years=500)


def test_the_linear_estimate_needs_no_path():
    weak, strong = (
        icefold.continue_branch("mulder-folds", at=2e-25, noise=f"a={size} memory 500", **ROUGH)
        for size in (0.05, 0.1)
    )
    assert strong.at[0].x_g_std_m == approx(2 * weak.at[0].x_g_std_m)
    assert ["below 0" in "".join(result.notes) for result in (weak, strong)] == [False, True]
    with pytest.raises(icefold.InputError, match="drives a out of its range"):
        icefold.evolve("mulder-folds", forcing={"a": "noise 0.4 memory 5"}, years=100)

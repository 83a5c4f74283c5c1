"""Branches on tabulated beds."""

import numpy as np
import pytest
from helpers import ROUGH, relative, schoof_bed, write_table
from pytest import approx

import icefold
from marine_ice.profiles import Table


def sampled(until_km):
    x = np.arange(until_km + 1.0)
    return write_table("bed.csv", "x (km),bed (m)", x, schoof_bed(1e3 * x))


def rough_bed():
    """A trough under noise with a red spectrum, as real beds have."""
    x, random = np.arange(0, 150.5, 0.5), np.random.default_rng(3)
    wavelengths = np.geomspace(3, 120, 30)[:, None]
    waves = 0.7 * wavelengths**0.8 * np.sin(2 * np.pi * (x / wavelengths + random.random((30, 1))))
    bed = -500 - 0.8 * x + waves.sum(axis=0)
    return write_table("rough.csv", "x (km),bed (m),width (km)", x, bed, 120 - 0.2 * x)


def test_a_sampled_polynomial_has_the_same_folds(folds, method):
    result = icefold.continue_branch("mulder-folds", method=method, bed=sampled(1600))
    expected = [fold.parameter for fold in folds(method).events]
    assert [fold.parameter for fold in result.events] == relative(expected, 1e-5)


def test_a_branch_stops_at_the_end_of_its_table(method):
    result = icefold.continue_branch("mulder-folds", method=method, bed=sampled(1100))
    assert result.ending == "the grounding line reaches the end of the bed table"
    assert result.to_xarray()["x_g"].max() == approx(1100e3)
    assert len(result.events) == 1


def test_a_multiplier_on_a_table_can_be_continued():
    snow = write_table("snow.csv", "x (km),smb (cm/yr)", [0, 900, 1800], [30, 30, 30])
    options = {"A": 1e-25, **ROUGH}
    scaled = icefold.continue_branch("mulder-folds", a=snow, param="a_scale", to=10, **options)
    plain = icefold.continue_branch("mulder-folds", param="a", to=3, **options)
    assert 0.3 * scaled.events[0].parameter == approx(plain.events[0].parameter, rel=1e-8)


def test_smoothing_is_a_gaussian_of_the_stated_length():
    x, k = np.linspace(0, 200e3, 801), 2 * np.pi / 20e3
    smooth = Table(x, np.sin(k * x) + x / 1e4, 3e3)
    assert smooth(x) == approx(np.exp(-((3e3 * k) ** 2) / 2) * np.sin(k * x) + x / 1e4, abs=1e-5)


@pytest.mark.fem
@pytest.mark.long
def test_folds_of_a_rough_bed_depend_on_neither_step_nor_mesh():
    case = icefold.Case.load("mulder-folds", bed=rough_bed(), smoothing="3 km", whole_bed=True)
    result = icefold.continue_branch(case)
    branch, expected = result.to_xarray(), [fold.parameter for fold in result.events]
    assert len(expected) >= 6
    assert branch["x_g"][0] < 20e3 and branch["x_g"][-1] == approx(150e3)
    for change in ({"step": 0.1}, {"cells": 2 * branch.attrs["cells"]}):
        events = icefold.continue_branch(case, **change).events
        assert [fold.parameter for fold in events] == relative(expected, 1e-3)
    kinds = branch["kind"].values
    for change in np.flatnonzero(np.diff(branch["unstable"])):
        assert "fold" in kinds[change : change + 2]
    assert "bed, smoothed over 3 km" in result.plot().axes[1].get_legend_handles_labels()[1]

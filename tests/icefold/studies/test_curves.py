"""Folds and Hopf points in two parameters, against runs in one."""

import numpy as np
import pytest
from helpers import ROUGH, relative

import icefold


def assert_matches_separate_runs(case, second, span, at, **keys):
    result = icefold.curve(case, second, span, at=at, **keys)
    for value in at:
        events = icefold.continue_branch(case, **keys, **{second: value}).events
        rows = [row for row in result.at if row.second == value]
        assert len(rows) == len(events) > 0
        for name in ("parameter", "x_g_m", "period_yr"):
            found, expected = ([getattr(p, name, 0) for p in points] for points in (rows, events))
            assert sorted(found) == relative(sorted(expected), 1e-6)
    return result


def labels(result):
    return result.plot().axes[0].get_legend_handles_labels()[1]


def test_folds_in_snowfall(method):
    keys = ROUGH if method == "fd" else {}
    result = assert_matches_separate_runs("mulder-folds", "a", (0.15, 0.6), [0.15, 0.5], **keys)
    assert {"one steady state", "three steady states"} < set(labels(result))


@pytest.mark.fem
def test_folds_in_buttressing():
    assert_matches_separate_runs("mulder-folds", "buttressing", (0.5, 1), [0.6])


def test_hopf_point_in_relaxation_time(method):
    keys = {"method": method, "cells": 200 if method == "fd" else 24, "from_": 950}
    result = assert_matches_separate_runs("mulder-hopf", "tau_a", (8e3, 13e3), [12e3], **keys)
    assert "growing oscillation" in labels(result)


def test_the_folds_meet_in_a_cusp():
    def snow(x, a, dip=0.0):
        """Melting over the overdeepening, which steadies the sheet."""
        return a - dip * np.exp(-(((x - 1100e3) / 200e3) ** 2))

    case = icefold.Case.load("mulder-folds", accumulation=snow, **ROUGH)
    (cusp,) = icefold.curve(case, "dip", (0, 1)).events
    assert cusp.type == "cusp"
    for factor, count in ((0.99, 2), (1.01, 0)):
        assert len(icefold.continue_branch(case, dip=factor * cusp.second).events) == count


@pytest.mark.fem
def test_a_cusp_under_friction_that_fades_seaward():
    def fading(u, x, C, m, k=0.0):
        return C * np.exp(-k * (x / 1e6 - 1)) * u**m

    (cusp,) = icefold.curve("mulder-folds", "k", (0, 10), sliding=fading).events
    assert cusp.second == pytest.approx(7.5659, abs=1e-4)


def test_a_narrow_range_has_both_its_ends():
    second = icefold.curve("mulder-folds", "a", (0.2999999, 0.3000001), **ROUGH).to_xarray()[
        "second"
    ]
    assert (second.min(), second.max()) == (0.2999999, 0.3000001)

"""The glacial cycle, against time stepping."""

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

import icefold

pytestmark = pytest.mark.fem
COARSE = {"cells": 24, "from_": 1000}


def test_a_stable_orbit_matches_evolve():
    result = icefold.orbits("mulder-hopf", to=1075, at=[1075, 1100], out="run", **COARSE)
    (orbit,) = result.at
    assert result.lyapunov < 0 and "the cycles do not reach E = 1100" in result.notes
    assert (orbit.unstable, orbit.multiplier < 0.9, orbit.trivial_error < 0.01) == (0, True, True)
    assert icefold.load("run").summary() == result.summary()

    options = {"E": 1075, "kick": orbit.amplitude_m, "years": 12 * orbit.period_yr}
    history = icefold.evolve("mulder-hopf", **options, **COARSE).to_xarray().drop_isel(point=0)
    x_g = CubicSpline(history["year"], history["x_g"])
    last_cycle = x_g(x_g.x[-1] - np.linspace(0, 1.05 * orbit.period_yr, 2000))
    crossings = x_g.solve(last_cycle.mean(), extrapolate=False)
    assert np.ptp(last_cycle) / 2 == approx(orbit.amplitude_m, rel=0.01)
    assert crossings[-1] - crossings[-3] == approx(orbit.period_yr, rel=0.01)


def test_a_branch_without_a_hopf_point_says_so():
    with pytest.raises(icefold.SolverError, match="no Hopf point"):
        icefold.orbits("mulder-folds", to=3e-24)

"""Overshoots from a state that drifts, for ẋ = μ + drift + x − x³."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from toys import Toy

from continuation.backends.scipy_backend import ScipyBackend
from continuation.dynamics.overshoot import Overshoots
from continuation.dynamics.settling import Settler
from continuation.dynamics.watersheds import RoughBranch
from continuation.problem import TimeOptions
from continuation.steady.stability import StabilityOptions


def longest(start, drift, peak, back):
    toy = Toy(
        ScipyBackend(), 1, lambda x, mu, drift: [mu + drift + x - x**3], mu=start, drift=drift
    )
    x = toy.state(np.roots([-1, 0, 1, start]).real.min())
    settler = Settler(toy, (1e-2, 1e4), StabilityOptions(), lambda mode: 1e-3 * mode.real)

    def separation(a, b):
        return abs(a[0] - b[0]) / 0.05

    landscape = RoughBranch(settler, "mu", x, separation)
    trials = Overshoots(settler, "mu", x, start, landscape, separation, TimeOptions(), {})
    return trials.from_a_drift(peak, back, {"drift": 0.0}).duration


def test_a_large_drift_that_can_be_undone_is_not_a_loss():
    assert longest(-1.0, 0.4, peak=2.0, back=-1.0) == math.inf


def test_a_committed_state_is_saved_by_a_large_change_in_time_and_never_by_a_small_one():
    saddle = np.sort(np.roots([-1, 0, 1, 0.2]).real)[1]
    exact = quad(lambda x: 1 / (0.6 + x - x**3), -1, saddle)[0]
    assert longest(0.0, 0.6, peak=0.0, back=-0.4) == pytest.approx(exact, rel=0.06)
    assert longest(0.0, 0.6, peak=0.0, back=-0.1) == 0

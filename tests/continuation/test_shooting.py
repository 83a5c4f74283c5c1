"""Cycles and Hopf points by the methods for a mesh that ripples, on the normal form."""

import numpy as np
import pytest
from helpers import relative
from pytest import approx
from toys import Toy

from continuation.backends.scipy_backend import ScipyBackend
from continuation.dynamics import shooting
from continuation.problem import SolverError
from continuation.singular import rippled
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import SteadyStates
from continuation.steady.ripples import merging_hopf_points


def normal_form(cubic, ripple=0.0, at_rest=0.0):
    """Its steady state is at x = μ, and its mode there has the rate μ/10 + 2i, and any ripple."""

    def rate(x, y, mu):
        x, growth = x - mu, mu / 10 + ripple * np.sin(300 * mu)
        growth = growth + cubic * (x**2 + y**2) / 10 + at_rest * np.exp(-1e3 * (x**2 + y**2))
        return growth * x - 2 * y, 2 * x + growth * y

    curve = SteadyStates(Toy(ScipyBackend(), 2, rate, mu=0.0), [Axis("mu")])
    return curve, Point(np.zeros(3), 0.0, "hopf", 0, 2j, np.array([1, -1j, 2]))


@pytest.mark.parametrize("cubic", [-1, 1])
def test_stable_and_unstable_cycles_have_their_amplitude(cubic):
    curve, hopf = normal_form(cubic)
    at = [-0.25 * cubic, -0.64 * cubic]
    for orbit in shooting.orbits(curve, hopf, BranchOptions(at=at), 0.04):
        assert np.ptp(orbit.states[:, 1]) / 2 == relative(
            abs(orbit.value) ** 0.5, shooting.ACCURACY
        )
        assert orbit.period == relative(np.pi, 0.01) and orbit.unstable == (cubic > 0)
        assert abs(orbit.multipliers[0]) == relative(np.exp(-np.pi * orbit.value / 5), 0.03)
        at.remove(orbit.value)
    assert not at


def test_a_growth_rate_that_only_a_tiny_motion_has_does_not_close_a_cycle():
    (orbit,) = shooting.orbits(*normal_form(-1, at_rest=0.6), BranchOptions(at=[0.64]), 0.04)
    assert np.ptp(orbit.states[:, 1]) / 2 == relative(0.8, shooting.ACCURACY)


def test_unasked_cycles_lie_where_the_mode_grows_and_a_lack_of_them_is_said():
    options = BranchOptions({-0.6: "", 0.6: ""})
    found = shooting.orbits(*normal_form(-1), options, 0.04)
    assert [orbit.value for orbit in found] == approx([0.2, 0.4, 0.6])
    with pytest.raises(SolverError, match="no cycle was found"):
        list(shooting.orbits(*normal_form(1), options, 0.04))


def test_a_hopf_point_is_found_through_ripples_and_its_doubt_covers_the_miss():
    curve, _ = normal_form(-1, ripple=2e-3)
    found = rippled.hopf(curve, np.array([0.4, 0, 0.8, 0.4]), np.array([1.0, 0, 0]), 2.1, 0.04)
    assert abs(found.y[-1]) < found.ripple < 0.02
    assert (found.frequency, found.side) == (approx(2), 1)


@pytest.mark.parametrize("start", [-0.3, 0.0, 0.1, 0.4])
def test_deep_ripples_widen_the_line(start):
    """Over seven states they are deeper than the growth rate's whole change."""
    curve, _ = normal_form(-1, ripple=1e-2)
    guess = np.array([start, 0, 2 * start, start])
    found = rippled.hopf(curve, guess, np.array([1.0, 0, 0]), 2.1, 0.02)
    assert abs(found.y[-1]) < found.ripple < 0.1 and found.side == 1


def test_crossings_far_apart_are_one_while_the_growth_rate_stays_within_its_ripples():
    def kept(slope):
        values = np.arange(-60.0, 60)
        rates, points = slope * values + np.sin(1.1 * values + 0.5), []
        for k, value in enumerate(values):
            points += [Point(np.zeros(1), value, "hopf", 0, 1j)] * int(
                rates[k - 1] * rates[k] < 0 < k
            )
            points.append(Point(np.zeros(1), value, "step", 0, rates[k] + 1j))
        return [p.value for p in merging_hopf_points(points, lambda p: p.value) if p.kind == "hopf"]

    assert kept(0.05) == approx([0], abs=4) == kept(2)


def test_crossings_that_repeat_are_one_hopf_point_or_none():
    def kept(*crossings):
        points = [Point(np.zeros(1), at, "hopf", 0, 1j * rate) for at, rate in crossings]
        return [p.value for p in merging_hopf_points(points, lambda p: p.value) if p.kind == "hopf"]

    assert kept((0, 1), (1, 1), (2, 1), (9, 1)) == [1, 9]
    assert kept((0, 1), (1, 1)) == [] and kept((0, 1), (1, 3)) == [0, 1]

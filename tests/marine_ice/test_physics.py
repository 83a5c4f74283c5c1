"""Other physics, against boundary-layer theory."""

from pathlib import Path

import numpy as np
import pytest
from helpers import ROUGH, model_of, orders, relative
from pytest import approx

import icefold
from icefold.running.states import steady_state

fem = pytest.mark.fem
WEIGHT, R = 900 * 9.8, 0.9


def schoof_flux(depth, A, C, m, buttressing=1.0):
    factor = A * WEIGHT**4 * (buttressing * (1 - R)) ** 3 / (4**3 * C)
    return factor ** (1 / (m + 1)) * (depth / R) ** ((m + 6) / (m + 1))


def flux_and_depth(**keys):
    """In SI, at the grounding line of MISMIP 1a's steady state."""
    model = model_of("mismip-1a", **keys)
    state = steady_state(model, {})
    depth = float(model.depth(np.array(model.layout.length(state)), {}))
    return model.problem.outflow(state) / model.glacier.values["year"], depth


@fem
@pytest.mark.parametrize("buttressing", [1.0, 0.5])
def test_schoofs_flux_is_the_limit_of_a_thin_boundary_layer(buttressing):
    misses = []
    # The theory neglects 1 − r, and the snow and the slope within the layer. Halve all three.
    for k in (1, 2, 4):
        r, bed = 1 - 0.1 / k, {"polynomial": [720, -778.5], "scale": k * 750e3}
        keys = {"A": 1e-25 * k**3, "rho_w": 900 / r, "a": 0.3 / k, "bed": bed, "length": k * 2e6}
        flux, depth = flux_and_depth(buttressing=buttressing, cells=48, grading=9, **keys)
        misses.append(flux / schoof_flux(depth * R / r, 1e-25, 7.624e6, 1 / 3, buttressing) - 1)
    assert abs(misses[-1]) < 0.01
    assert orders(misses) == approx([1, 1], abs=0.15)


@fem
@pytest.mark.parametrize("sliding", ["coulomb", "smooth-coulomb"])
def test_tsais_flux_is_the_limit_of_a_rough_bed(sliding):
    flux, depth = flux_and_depth(A=1e-25, C=1e8, sliding=sliding, cells=128, grading=9)
    tsai = 8 * 0.61 * 1e-25 * WEIGHT**3 * (1 - R) ** 2 * (depth / R) ** 5 / (4**3 * 0.6)
    assert flux == relative(tsai, 0.05)


@fem
@pytest.mark.parametrize(
    ("name", "C", "m"),
    [("1a", 7.624e6, 1 / 3), ("1b", 7.2082e10, 1), ("3a", 7.624e6, 1 / 3), ("3b", 7.2082e10, 1)],
)
def test_mismip_follows_schoofs_theory(name, C, m):
    result = icefold.continue_branch(f"mismip-{name}")
    branch, year = result.to_xarray(), 31_556_925.9747
    x_g, A = branch["x_g"].values, branch["parameter"].values

    def balancing_A(x):
        depth = -result.case.glacier.profiles["bed"](x)
        return (0.3 * x / year / schoof_flux(depth, 1.0, C, m)) ** (m + 1)

    assert result.schoof() == relative(balancing_A(x_g), 1e-5)
    if name.startswith("1"):  # the theory's x_g is within 0.5 %
        assert ((balancing_A(1.005 * x_g) < A) & (balancing_A(0.995 * x_g) > A)).all()
    else:  # at a fold it is A that is sharp; on the steep outer slope, x_g
        at_folds = [fold.index for fold in result.events]
        assert relative(balancing_A(x_g[at_folds]), 0.05) == A[at_folds]
        is_outer = x_g > 1350e3
        assert relative(balancing_A(x_g[~is_outer]), 0.1) == A[~is_outer]
        assert (balancing_A(1.005 * x_g) < A)[is_outer].all()
        assert (balancing_A(0.995 * x_g) > A)[is_outer].all()
    assert len(result.events) == (0 if name.startswith("1") else 2)


@fem
def test_width_and_lateral_drag_obey_their_equations():
    width = {"polynomial": [4e4, 2e4], "scale": "1000 km"}
    model = model_of("mulder-folds", width=width, lateral_drag=True, A=1e-24, cells=96)
    state, edges = steady_state(model, {}), model.problem.sample_points
    z = ((edges[1:] + edges[:-1]) / 2)[5:30]  # differences must not span a jump between cells
    x_g, year = model.layout.length(state), 365 * 86400

    def at(name, shift=0.0):
        return model.layout.evaluate(state, name, z + shift / x_g)

    x, h, u = z * x_g, at("h"), at("u") / year
    W = 4e4 + 0.02 * x
    assert W * at("u") * h == approx(0.3 * (4e4 * x + 0.01 * x**2), rel=1e-4)
    stretching, thickening = ((at(name, 500) - at(name, -500)) / 1e3 for name in "Th")
    slope = thickening + model.glacier.profiles["bed"].slope(x)
    sides = 2 * h / W * (5 * u / (1e-24 * W)) ** (1 / 3)
    assert stretching - WEIGHT * h * slope - 7.624e6 * u ** (1 / 3) == approx(sides, rel=0.02)


def test_sea_level_is_the_same_as_a_lower_bed(method):
    lower = {"polynomial": [679, 0, -2184.8, 0, 1031.72, 0, -151.72], "scale": "750 km"}
    risen, sunk = (
        icefold.continue_branch("mulder-folds", method=method, **keys).events
        for keys in ({"sea_level": 50}, {"bed": lower})
    )
    assert [fold.parameter for fold in risen] == relative([fold.parameter for fold in sunk], 1e-8)


@fem
def test_a_users_laws_and_their_parameters(folds):
    Path("laws.py").write_text(
        "import numpy as np\n"
        "def drag(u, C, grip=1.0):\n    return grip * C * np.exp(np.log(u) / 3)\n"
        "def snow(s):\n    return np.where(s > -1e4, 0.3, 0.0)\n"
    )
    laws = {"sliding": "laws.py:drag", "accumulation": "laws.py:snow"}
    first = folds("fem").events[0].parameter
    result = icefold.continue_branch("mulder-folds", **laws, A=first, param="grip", from_=0.5, to=2)
    assert result.events[0].parameter == approx(1, rel=1e-8)


def test_a_users_flux_and_accumulation_in_fd():
    def fromm(h, u):
        return (h(0) + (h(1) - h(-1)) / 4) * u(0)

    options = {"method": "fd", "cells": 800, "levels": 3, "accumulation": lambda a: a}
    table = icefold.converge("mulder-folds", upwind=fromm, **options).to_xarray()
    assert table["order"][-1] == approx(2, abs=0.3)


@fem
def test_another_flux_in_fem(folds):
    result = icefold.continue_branch("mulder-folds", upwind="upwind-biased")
    assert result.events[0].parameter != folds("fem").events[0].parameter
    assert result.events[0].parameter == relative(folds("fem").events[0].parameter, 1e-6)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"sliding": "coulomb"}, "sliding"),
        ({"buttressing": 0.5}, "buttressing"),
        ({"param": "buttressing", "to": 0.5}, "buttressing"),
        ({"width": lambda x: 1e4 + x}, "width"),
        ({"width": 1e4, "lateral_drag": True}, "lateral_drag"),
    ],
)
def test_fd_refuses_by_name(keys, name):
    with pytest.raises(icefold.InputError, match=f"does not model.*{name}"):
        icefold.continue_branch("mulder-folds", **ROUGH, **keys)

"""A bed that flexes, against exact deflections and values from a separate prototype."""

from functools import partial

import numpy as np
import pytest
from helpers import model_of, orders, relative
from pytest import approx

import icefold
from icefold.running.states import steady_state

fem = pytest.mark.fem
ALPHA = (4 * 1e23 / (9.8 * 3300)) ** 0.25


def deflection(load, cells, **keys):
    """Under a sheet 1000 km long with a `load` in m of mantle. The water weighs nothing."""
    keys |= {"rigidity": 1e23, "rho_w": 1e-8, "rho_i": 1e-9, "bed": {"polynomial": [-1]}}
    model = model_of("mulder-hopf", cells=cells, **keys)
    layout, problem = model.layout, model.problem
    fields = {name: np.ones(len(nodes.z)) for name, nodes in layout.nodes.items()}
    x = layout.pack(fields | {"h": 3300e9 * load(1e6 * layout.nodes["h"].z)}, 1e6)
    plate = np.concatenate(
        [np.arange(len(x))[at] for name, at in layout.slices.items() if name[0] in "vem"]
    )
    with np.errstate(all="ignore"):
        matrix, defect = (
            problem.jacobian(x, {}).tocsr()[plate][:, plate],
            problem.residual(x, {})[plate],
        )
    x[plate] -= np.linalg.solve(matrix.toarray(), defect)
    return partial(layout.evaluate, x, "v")


@fem
def test_a_cosine_load():
    z, k, errors = np.linspace(0, 0.1, 200), 2 * np.pi / 250e3, []
    for cells in (24, 48):
        v = deflection(lambda x: np.cos(k * x), cells, grading=0)
        errors.append(np.abs(v(z) - np.cos(1e6 * k * z) / (1 + (ALPHA * k) ** 4 / 4)).max())
    assert orders(errors) > 3.5 and errors[-1] < 1e-4


@fem
def test_a_line_load_with_its_forebulge():
    width, x = 1e6 / 200, np.linspace(30e3, 400e3, 100)
    v = deflection(lambda x: 1.0 * (x < width), 200, grading=0)
    exact = width / ALPHA * np.exp(-x / ALPHA) * (np.cos(x / ALPHA) + np.sin(x / ALPHA))
    assert v(x / 1e6) == approx(exact, abs=2e-3 * exact.max()) and exact.min() < 0


@fem
def test_a_limp_plate_is_the_local_bed():
    def x_g(**keys):
        model = model_of("mulder-hopf", **keys)
        return model.layout.length(steady_state(model, {}))

    misses = [x_g(rigidity=D, grading=13) - x_g(grading=13) for D in (16e8, 1e8, 1e8 / 16)]
    assert (orders(misses) > 0.8).all() and abs(misses[-1]) < 200


@fem
def test_a_usual_lithosphere_damps_the_oscillation_wherever_it_ends():
    for far in ("3000 km", "9000 km"):
        keys = {"rigidity": 1e25, "far_field": far, "from_": 990, "to": 1000, "at": 1000}
        result = icefold.continue_branch("mulder-hopf", **keys)
        state = result.to_xarray().isel(point=result.at[0].index)
        assert state["x_g"] == approx(484_205, abs=10)
        assert (state["growth"], state["frequency"]) == relative((-4.181e-5, 4.619e-5), 2e-3)


@fem
def test_a_thin_lithosphere_keeps_it():
    (hopf,) = icefold.continue_branch("mulder-hopf", rigidity=1e22, from_=1060, to=1085).events
    assert (hopf.parameter, hopf.x_g_m) == (approx(1075.24, abs=0.05), approx(523e3, abs=30))
    assert hopf.period_yr == approx(101_610, abs=30)


@pytest.mark.parametrize(
    ("case", "keys", "cause"),
    [
        ("mulder-folds", {"rigidity": 1e24}, "rigidity needs moving_bed"),
        ("mulder-hopf", {"rigidity": -1}, "must be positive"),
        ("mulder-hopf", {"param": "rigidity", "to": 1e24}, "only among values above 0"),
        ("mulder-hopf", {"rigidity": 1e24, "method": "fd"}, r"does not model.*\(rigidity\)"),
    ],
)
def test_bad_input_names_its_key(case, keys, cause):
    with pytest.raises(icefold.InputError, match=cause):
        icefold.continue_branch(case, **keys)

"""`lock` on ice and on a form, its map, and the tables that it can be forced with."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import interrupt_at, relative, write_table
from pytest import approx

import icefold
from icefold.cli.exits import run

CYCLE = {"cells": 24, "E": 1075}
SINE = {"E": "sine 5 m period 41 kyr"}


@pytest.fixture(scope="module")
def obliquity(tmp_path_factory):
    out = tmp_path_factory.mktemp("lock") / "run"
    words = f"lock mulder-hopf --cells 24 --set E=1075 --out {out} --force"
    assert run([*words.split(), "E=sine 5 m period 41 kyr"]) == 0
    return icefold.load(out)


@pytest.mark.fem
def test_the_papers_cycle_does_not_lock_to_the_obliquity(obliquity):
    found = json.loads(json.dumps(obliquity.summary(), allow_nan=False))
    assert (found["locked"], found["converges"], found["responses"]) == (False, False, 5)
    assert found["free_period_yr"] == relative(106.4e3, 0.01)
    assert found["ratio"] == relative(found["free_period_yr"] / 41e3, 0.01)
    assert abs(found["lyapunov_per_yr"]) < 1e-7
    assert obliquity.to_xarray()["course"].shape[0] == 5


@pytest.mark.fem
@pytest.mark.long
def test_the_tongue_is_as_wide_as_the_phase_response_says(obliquity, monkeypatch):
    """The map is stopped after one point, and then finished by two processes."""
    free = obliquity.summary()
    half = 0.2 * free["tongues"][0]["half_width_per_amplitude"]
    periods = free["free_period_yr"] * np.exp(half * np.array([-1.1, -0.9, 0.9, 1.1]))
    keys = {"vary": {"period": periods, "amplitude": 0.2}, "forcing": SINE, **CYCLE}
    monkeypatch.setenv("ICEFOLD_PROCESSES", "1")
    with pytest.raises(KeyboardInterrupt):
        icefold.lock("mulder-hopf", out="map", progress=interrupt_at(2), **keys)
    assert len(icefold.load("map").points) == 1
    monkeypatch.setenv("ICEFOLD_PROCESSES", "2")
    points = icefold.resume("map").points
    assert [point.locked for point in points] == [False, True, True, False]
    assert points[1].ratio == 1 and points[1].lyapunov_per_yr < 0


def mathieu_form(first=0.5):
    import firedrake as fd

    space = fd.VectorFunctionSpace(fd.UnitIntervalMesh(1, comm=fd.COMM_SELF), "DG", 0, dim=2)
    z, z_t, force = fd.Function(space), fd.Function(space), fd.Constant(0.0)
    z.dat.data_wo[:] = first, 0
    rate = fd.as_vector([z[1], -(1 + force) * z[0]]) + (1 - fd.dot(z, z)) * z
    form = fd.dot(z_t - rate, fd.TestFunction(space)) * fd.dx
    return icefold.FormProblem(form, z, z_t, {"force": force}, observe={"x": z[0] * fd.dx})


@pytest.mark.fem
def test_a_form_locks_to_a_sine_and_to_a_table():
    times = np.linspace(0, 60, 1201)
    table = write_table("t.csv", "time,sun (W/m2)", times, 480 + 20 * np.sin(2 * times))
    for forcing in (f"sine 0.6 period {np.pi}", f"table {table} mean 0 std {0.6 / 2**0.5}"):
        found = icefold.lock(mathieu_form(), forcing={"force": forcing}, out=True)
        assert found.locked and found.ratio == relative(2, 0.01)
        assert found.lyapunov_per_yr == relative(-0.6 / 2, 0.06)  # for a weak forcing, −ε/2


@pytest.mark.fem
def test_a_form_that_starts_at_rest_is_kicked_onto_its_cycle():
    found = icefold.lock(mathieu_form(0.0), forcing={"force": "sine 0.3 period 3.14"}).summary()
    assert found["locked"] and found["free_period_yr"] == relative(2 * np.pi, 1e-3)


def test_a_table_is_scaled_to_a_mean_and_a_deviation():
    ages = np.arange(401.0)
    write_table("sun.csv", "age (kyr BP),insolation (W/m2)", ages, 480 + 30 * np.sin(ages / 4))
    for keys, moments in (
        ({"forcing.E": "table sun.csv mean 1.075 km std 5 m"}, (1075, 5)),
        ({"forcing.E": "table sun.csv", "forcing.E.std": 2, "E": 1080}, (1080, 2)),
    ):
        forcing = icefold.Case.load("mulder-hopf", **keys).forcings["E"]
        values = np.interp(np.linspace(0, 400e3, 40_000), forcing.times, forcing.values)
        assert (values.mean(), values.std()) == approx(moments, abs=1e-3)
        assert np.corrcoef(forcing.values, np.sin(ages / 4)[::-1])[0, 1] > 0.9999
    header, *rows = Path("sun.csv").read_text().splitlines()
    Path("sun.csv").write_text(
        "\n".join([f"{header},Remarks,", *(f"{row},checked," for row in rows)])
    )
    assert icefold.Case.load("mulder-hopf", **keys).forcings["E"].values == approx(forcing.values)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs a forcing"),
        ({"forcing": {"width": "sine 5 period 41 kyr"}}, "does not use width"),
        ({"forcing": SINE, "vary": {"phase": [1]}}, "period and amplitude"),
        ({"forcing": SINE, "vary": {"period": "10kyr:20kyr"}}, "FIRST:LAST:COUNT"),
        ({"forcing": SINE, "vary": {"period": [0]}}, "period cannot be 0"),
        ({"forcing": SINE, "vary": {"period": "1:2:200", "amplitude": "1:2:200"}}, "10,000"),
        ({"forcing": {"tau_a": "sine 5 period 9 kyr"}, "vary": {"amplitude": 2e4}}, "positive"),
        ({"forcing": {"E": "ramp 5 over 9 kyr"}, "vary": {"period": 1e4}}, "a sine can vary"),
        ({"forcing": {"E": {"file": "flat.csv", "std": 5}}}, "constant"),
        ({"forcing": {"E": "table flat.csv"}, "years": "1000 kyr"}, "within the table"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    write_table("flat.csv", "time (kyr),E (m)", [0, 900], [1075, 1075])
    with pytest.raises(icefold.InputError, match=cause):
        icefold.lock("mulder-hopf", **options)


def test_a_stable_state_has_no_cycle_to_lock():
    with pytest.raises(icefold.GaveUpError, match="no free cycle"):
        icefold.lock("mulder-hopf", method="fd", cells=100, E=900, forcing=SINE)

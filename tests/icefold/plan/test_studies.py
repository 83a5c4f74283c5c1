"""Each study in plan view, on coarse meshes, against the flowline and against published values."""

import json
import shutil
import sys

import numpy as np
import pytest
from channels import AS_FLOWLINE, FLAT, write_gmsh
from helpers import COMMAND, interrupt_at, launch_on, relative
from pytest import approx

import icefold
from icefold.cli.exits import run

pytestmark = pytest.mark.fem
AT = 1.9e-26


def folds_on_mesh(events):
    return [event["parameter_on_mesh"] for event in events]


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    out = tmp_path_factory.mktemp("flat")
    return icefold.continue_branch("mismip-wide", at=AT, tol=4e-3, out=out, **FLAT)


@pytest.mark.filterwarnings("ignore:numba is not installed")
def test_a_flat_channel_is_the_flowline(flat):
    flowline = icefold.continue_branch("mismip-wide", at=AT, **AS_FLOWLINE)
    assert [(e.type, e.tips) for e in flat.events] == [("fold", "advance"), ("fold", "retreat")]
    for ours, exact in zip(flat.events, flowline.events, strict=True):
        assert abs(ours.parameter - exact.parameter) < ours.parameter_error < 5e-3 * ours.parameter
        assert abs(ours.x_g_m - exact.x_g_m) < max(ours.x_g_error_m, 500)
    assert [p.unstable for p in flat.at] == [p.unstable for p in flowline.at] == [0, 1, 0]
    for ours, exact in zip(flat.at, flowline.at, strict=True):
        assert ours.growth_per_yr == relative(exact.growth_per_yr, 0.05)
        assert ours.x_g_m == approx(exact.x_g_m, abs=1e3)

    import meshio
    import xugrid

    stored = xugrid.open_dataset(flat.folder / "branch.nc", engine="h5netcdf")
    assert stored.ugrid.grid.area.sum() == relative(640e3 * 4e3, 1e-12)
    assert stored["thickness"].ugrid.grid.n_node == stored.sizes["node"]
    kinds = stored["kind"].values[stored["state_point"].values].tolist()
    assert (kinds.count("fold"), kinds.count("at")) == (2, 3) and kinds.count("step") <= 10
    stored.close()
    assert run(["plot", str(flat.folder), "--out", "ice.pvd"]) == 0
    assert run(["plot", str(flat.folder), "--modes", "--out", "modes.png"]) == 0
    first = meshio.read("ice-0.vtu").point_data["thickness"]
    assert first == approx(flat.to_xarray()["thickness"][0].values)


def test_two_ranks_resume_what_one_began(flat):
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch(
            "mismip-wide", out="run", progress=interrupt_at(13), tol=0.5, **FLAT
        )
    assert icefold.load("run").status == "interrupted"
    shutil.copytree("run", "alone")  # which ripple a fold lies on depends on the steps before it
    done = launch_on(2, *COMMAND, "resume", "run", "--json")
    assert done.returncode == 0, done.stderr
    events, serial = json.loads(done.stdout)["events"], flat.summary()["events"]
    assert folds_on_mesh(events) == relative(
        folds_on_mesh(icefold.resume("alone").summary()["events"]), 1e-3
    )
    assert [e["parameter"] for e in events] == relative([e["parameter"] for e in serial], 0.01)


@pytest.mark.long
def test_ranks_that_are_too_many_for_the_coarser_meshes_share_the_finest():
    script = """if True:
        import icefold, icefold.plan.discretised
        icefold.plan.discretised._FEWEST_CELLS = 600  # two ranks then stand for twelve
        print(icefold.evolve("mismip-plus-2d", years=0.1, at=0).at[0].x_g_m)
        icefold.evolve("mismip-plus-2d", resolution="16 km")
    """
    done = launch_on(2, sys.executable, "-m", "mpi4py", "-c", script)
    assert "160 cells are too few for 2 ranks" in done.stderr
    assert float(done.stdout.split()[0]) == approx(457.5e3, abs=6e3)  # an independent prototype's


def test_in_time_the_ice_tips_just_past_the_fold_and_not_short_of_it(flat):
    fold, keys = flat.events[1], FLAT | {"state": "540 km", "years": "300 kyr", "time_tol": 1e-3}
    start = {"A": 0.97 * fold.parameter_on_mesh}
    short, past = (
        icefold.evolve("mismip-wide", start=start, A=factor * fold.parameter_on_mesh, **keys)
        for factor in (0.99, 1.02)
    )
    assert short.to_xarray()["x_g"][-1] > fold.x_g_m and past.to_xarray()["x_g"][-1] < 350e3


@pytest.mark.long
def test_mismip_plus_is_stable_where_the_bed_rises():
    keys = {"resolution": "4 km", "to": 1e-4, "tol": 0.5}
    (point,) = icefold.continue_branch("mismip-plus-2d", at=0, **keys).at
    assert abs(point.x_g_m - 457.5e3) < point.x_g_error_m < 15e3
    assert abs(2 * point.vaf_m3 - 37.1e12) < 2 * point.vaf_error_m3
    assert (point.unstable, point.growth_per_yr) == (0, relative(-7e-4, 0.2))


@pytest.mark.long
def test_ice1r_starts_near_the_converged_line_and_loses_what_other_models_do():
    """The shallow-shelf submissions with this sliding law lose 2,640 to 2,850 km²."""
    start, end = icefold.evolve("mismip-plus-ice1r", at=[0, 100]).at
    assert start.x_g_m == approx(457.5e3, abs=6e3)
    assert 2 * (start.grounded_area_m2 - end.grounded_area_m2) == relative(2800e6, 0.15)


def test_mismip3d_is_reversible():
    keys = {"resolution": "12.5 km", "grounding_zone": 300, "time_tol": 1e-3}
    x_g = [row.x_g_m for row in icefold.evolve("mismip3d", at=[0, 100, 3e4], **keys).at]
    assert x_g[1] > x_g[0] + 2e3 and x_g[2] == approx(x_g[0], abs=100)


def test_a_channel_that_is_turned_is_the_same():
    from marine_ice.maps import mismip_plus_bed

    def volume(degrees):
        def bed(x, y):
            along = (x + 1j * y) * np.exp(-1j * np.radians(degrees))
            return mismip_plus_bed(along.real, along.imag, 48e3)

        mesh = write_gmsh(f"{degrees}.msh", 640e3, 40e3, 13e3, turn=degrees)
        keys = {"domain": mesh, "bed": bed, "to": 1e-3, "out": str(degrees)}
        return icefold.continue_branch("mismip-plus-2d", **keys).to_xarray()["vaf"].values[[0, -1]]

    assert volume(30) == relative(volume(0), 1e-5)


def tilted(x, y, channel_width):
    """The parameter, in km, tilts the bed by so many metres for each 100 km."""
    return np.polyval([-50.57, 343.91, -728.8, -150], (x / 300e3) ** 2) - channel_width * x / 1e8


def test_two_folds_meet_in_a_cusp_where_the_flowlines_do():
    keys = FLAT | {"bed": tilted, "channel_width": 75e3, "from_": 3e-27, "to": 1e-27, "tol": 0.5}
    (cusp,) = icefold.curve("mismip-wide", "channel_width", (75e3, 130e3), out="run", **keys).events
    assert cusp.type == "cusp" and cusp.second_error < 0.1 * cusp.second

    def flowline_folds(width):
        keys = AS_FLOWLINE | {"bed": lambda x: tilted(x, 0, width), "from_": 5e-27, "to": 1e-28}
        return len(icefold.continue_branch("mismip-wide", **keys).events)

    margin = max(2 * cusp.second_error, 0.01 * cusp.second)
    assert (flowline_folds(cusp.second - margin), flowline_folds(cusp.second + margin)) == (2, 0)


def test_a_fold_converges_at_second_order_in_a_flat_channel():
    keys = FLAT | {"from_": 1.9e-26, "out": "run"}
    levels = icefold.converge("mismip-wide", levels=3, **keys).summary()["levels"]
    exact = icefold.continue_branch("mismip-wide", **AS_FLOWLINE).events[0].parameter
    assert levels[-1]["order"] == approx(2, abs=0.5)
    assert levels[-1]["extrapolated"] == relative(exact, 5e-3)


def test_schemes_and_degrees_are_compared_in_one_figure():
    keys = [f"--set={key}={FLAT[key]}" for key in ("domain", "resolution", "grounding_zone")]
    assert run(["converge", "mismip-wide", *keys, "--upwinds", "supg", "--degrees", "1"]) == 2
    compared = {"upwinds": ["cip", "supg"], "degrees": [1, 2], "levels": 2, "from_": 1.9e-26}
    result = icefold.converge("mismip-wide", **FLAT | compared)
    rows, exact = result.summary()["levels"], icefold.continue_branch("mismip-wide", **AS_FLOWLINE)
    assert [(row["upwind"], row["degree"]) for row in rows[1::2]] == [
        ("cip", 1),
        ("cip", 2),
        ("supg", 2),
    ]
    for coarse, fine in zip(rows[::2], rows[1::2], strict=True):
        errors = [abs(row["parameter"] - exact.events[0].parameter) for row in (coarse, fine)]
        assert errors[1] < errors[0] / 2 and fine["seconds"] > coarse["seconds"]
    labels = [text.get_text() for text in result.plot().axes[0].get_legend().get_texts()]
    assert labels == ["cip, degree 1", "cip, degree 2", "supg, degree 2"]


def test_a_sweep_and_options_for_the_linear_solver():
    keys = FLAT | {"to": 2.5e-26, "petsc": "-pc_factor_mat_solver_type umfpack"}
    result = icefold.sweep("mismip-wide", {"a": [0.3, 0.32]}, out="run", **keys)
    states = result.to_xarray()
    less, more = (states["vaf"][states["case"] == k][0] for k in (1, 2))
    assert less < more and not states["unstable"].any()
    assert not [note for note in result.notes if "no solver read" in note]


def test_a_channel_that_is_narrowed_on_the_way_is_the_narrow_one():
    keys = {"resolution": "16 km", "grounding_zone": 200, "param": "channel_width"}
    narrowed, narrow = (
        icefold.continue_branch("mismip-plus-2d", channel_width=width, to=to, **keys).to_xarray()
        for width, to in ((96e3, 80e3), (80e3, 79e3))
    )
    for name in ("vaf", "accumulation"):
        assert float(narrowed[name][-1]) == relative(float(narrow[name][0]), 0.02)
    assert float(narrowed["moved_y"][-1].max()) == approx(56e3)


@pytest.mark.parametrize(("A", "exists"), [(1.8e-26, True), (1.2e-26, False)])
def test_a_start_far_from_the_state_that_was_asked_for_is_said(A, exists):
    result = icefold.evolve("mismip-wide", A=A, state="290 km", years=1, **FLAT)
    assert (result.to_xarray()["x_g"][0] < 350e3) == exists
    assert any("came to rest at" in note for note in result.notes) != exists


def test_a_first_state_is_not_sought_twice(monkeypatch):
    def stop_at_a_point(message):
        if message.startswith("A = "):
            raise KeyboardInterrupt

    keys = FLAT | {"to": 2.5e-26}
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch("mismip-wide", out="run", progress=stop_at_a_point, **keys)
    (saved,) = icefold.load("run").to_xarray()["vaf"].values
    monkeypatch.delattr("icefold.plan.meshes.first_state.stable_state")
    finished = icefold.resume("run").to_xarray()
    assert (finished["vaf"][0], finished["parameter"][-1]) == (relative(saved, 1e-6), 2.5e-26)

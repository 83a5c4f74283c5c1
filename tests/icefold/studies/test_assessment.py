"""From data to a verdict, on twins: glaciers made by the model from a known friction."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, model_of, relative, write_table
from pytest import approx

import icefold
from icefold.flowline.assessment import margins
from icefold.running.states import steady_state
from marine_ice import laws

pytestmark = pytest.mark.fem
X = np.arange(0, 400e3 + 1, 500)
BED = -350 - 350 * np.exp(-(((X - 150e3) / 70e3) ** 2)) - 600 * np.exp((X - 400e3) / 40e3)
TRUTH = {"rho_i": 917, "rho_w": 1028, "g": 9.81, "A": 3e-25, "a": 0.4, "bed": (X, BED)}


def friction(x):
    return 4e6 * np.exp(-x / 500e3) * (1 + 0.3 * np.sin(x / 25e3))


def twin(name, state, **keys):
    model = model_of("mulder-folds", C=friction, cells=200, **TRUTH | {"buttressing": 0.6} | keys)
    x = steady_state(model, {}, state)
    x_g = model.layout.length(x)
    h, u = (model.layout.evaluate(x, field, np.minimum(X / x_g, 1)) for field in "hu")
    h += np.maximum(X - x_g, 0) * (h[x_g > X][-1] - h[-1]) / (X[x_g > X][-1] - x_g)
    h[x_g + 5e3 < X] = np.nan
    return write_table(name, "x,bed,thickness,speed,smb (m/yr)", X, BED, h, u, 0.4 + 0 * X), x_g


def retreat_fold(case, **keys):
    (fold, *_) = icefold.continue_branch(case, param="buttressing", to=1.6, **keys).events
    return fold


def test_a_twin_gives_back_its_friction_and_its_fold():
    data, x_g = twin("twin.csv", "largest")
    result = icefold.fit(data, smoothing=0, out="fitted")
    found, state = result.summary(), result.to_xarray()
    assert (found["x_g_m"], found["unstable"]) == (approx(x_g, abs=30), 0)
    assert (found["buttressing"], found["balance_ratio"]) == approx((0.6, 1), rel=0.01)
    x = state["z_h"].values * x_g
    assert state["C"].values[x > 20e3] == relative(friction(x[x > 20e3]), 0.03)

    shutil.move("fitted", "moved")
    Path(data).unlink()
    true = retreat_fold("mulder-folds", C=friction, from_=0.6, state="largest", **TRUTH)
    assert retreat_fold("moved/case.toml").parameter == relative(true.parameter, 0.005)
    assert icefold.load("moved").summary()["surface_rms_m"] == found["surface_rms_m"] < 0.5


def test_an_unstable_glacier_gets_its_neighbours_and_names_stay_text():
    data, x_g = twin("<script>.csv", "230 km")
    report = icefold.assess(data, smoothing="1 km", balance="discharge", out="run", members=0)
    found, page = report.summary(), Path("run/report.html").read_text()
    assert found["unstable"] == 1 and found["stable_seaward_m"] > x_g
    assert "is unstable" in page and "&lt;script&gt;" in page and "<script" not in page
    assert 0 < found["sea_level_equivalent_m"] * 3.625e14 < 0.917 * found["ice_lost_m3"]
    assert (found["outcome"], found["tipping"]) == ("unstable", [])

    inland, seaward = found["kicks"]
    assert inland["x_g_m"] < found["x_g_m"] < seaward["x_g_m"]
    path = icefold.evolve(
        report.fit.fitted, kick=-100, years=inland["years_to_half_loss"]
    ).to_xarray()
    lost = float(path["volume"][0] - path["volume"][-1]) / found["ice_lost_m3"]
    assert lost == approx(0.5, abs=0.15)  # all the ice, where the kick counts that above flotation
    grown = np.log(abs(seaward["x_g_m"] - found["x_g_m"]) / 100) / seaward["years"]
    assert grown == approx(found["growth_per_yr"], rel=0.1)


@pytest.mark.long
def test_a_twin_with_a_shelf_gives_back_its_side_drag_and_its_margin_in_melt():
    shelf = {"shelf": True, "shelf_length": "30 km", "lateral_drag": True, "width": 40e3, "melt": 1}
    true = shelf | {"lateral_drag_scale": 0.4, "buttressing": 1, "length": "360 km"}
    data, _ = twin("twin.csv", "largest", **true)
    found = icefold.assess(data, smoothing=0, length="360 km", members=0, **shelf).summary()
    assert (found["buttressing"], found["lateral_drag_scale"]) == approx((1, 0.4), rel=0.01)
    sides, snow, melt = found["margins"]
    assert (sides["parameter"], snow["parameter"]) == ("lateral_drag_scale", "a_scale")
    keys = {"param": "melt", "from_": 1, "to": 40, "state": "largest"}
    fold = icefold.continue_branch("mulder-folds", C=friction, **TRUTH | true | keys).events[0]
    assert (melt["ends"], melt["limit"]) == ("fold", relative(fold.parameter, 0.02))


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("x,bed", [], "needs the observed surface or thickness"),
        ("x,bed,surface", [2000 - X / 1e3], "shows no grounding line"),
        ("x,bed,surface", [np.maximum(2000 - X / 150, 20)], "the flux is not known"),
    ],
)
def test_what_is_missing_is_named(header, columns, cause):
    with pytest.raises(icefold.InputError, match=cause):
        icefold.assess(write_table("data.csv", header, X, BED, *columns))


def assess_shape(bed, surface):
    x = X[::4]
    columns = x, bed(x), np.maximum(surface(x), 30), 0.2 + 0 * x
    return icefold.assess(write_table("data.csv", "x,bed,surface,smb (m/yr)", *columns))


def test_ice_that_thickens_towards_the_sea_gets_no_verdict():
    def bed(x):
        return -400 - 300 * np.tanh((x - 320e3) / 30e3)

    with pytest.raises(icefold.InputError, match=r"no verdict.*thickens towards its grounding"):
        assess_shape(bed, lambda x: 1000 * (1 - (x / 330e3) ** 2))


def test_a_line_that_crosses_a_ridge_is_named():
    def surface(x):
        return 1500 * (1 - (x / 350e3) ** 2) + 600 * np.exp(-(((x - 180e3) / 25e3) ** 2))

    with pytest.raises(icefold.InputError, match=r"fit is poor.*climbs 39\d m from 13\d to 17\d"):
        assess_shape(lambda x: -500 + 0 * x, surface)


def test_inflow_stands_in_for_the_ice_inland():
    whole = model_of("mismip-1a", cells=64)
    x = steady_state(whole, {})
    cut = {"polynomial": [720 - 778.5 * 400 / 750, -778.5], "scale": "750 km"}
    part = model_of("mismip-1a", bed=cut, inflow=0.3 * 400e3, cells=64)
    assert part.layout.length(steady_state(part, {})) + 400e3 == approx(
        whole.layout.length(x), abs=1
    )


def test_a_shelf_that_melts_away_is_named():
    with pytest.raises(icefold.SolverError, match=r"melts away within \d+ km.*try less melt"):
        icefold.fit(twin("twin.csv", "largest")[0], shelf=True, melt=5)


def test_the_sea_level_equivalent_of_a_wedge():
    """Worked on paper, for a band 50 km wide and 200 km long on a flat bed 458.5 m deep.

    Ice floats there when 458.5 × 1028/917 = 514 m thick. A wedge from 1514 m down to that holds
    1014 m × 1e10 m² of ice, and 500 m × 1e10 m² = 5e12 m³ of it is above flotation. As fresh water
    on 3.625e14 m² that is 5e12 × 0.917/3.625e14 = 12.648 mm. One half as long holds half of each.
    """
    model = model_of("mulder-folds", **TRUTH | {"bed": {"polynomial": [-458.5]}}, width=50e3)
    fields = {name: 1514 - 1000 * nodes.z for name, nodes in model.layout.nodes.items()}
    whole, half = (model.layout.pack(fields, x_g) for x_g in (200e3, 100e3))
    assert margins.loss(model, whole, None) == relative((1.014e13, 12.648e-3), 1e-4)
    assert margins.loss(model, whole, half) == relative((0.507e13, 6.324e-3), 1e-4)


@pytest.mark.long
def test_a_collapse_comes_to_rest_where_the_assessment_says():
    report = icefold.assess(ROOT / "docs" / "glacier.csv", members=0, shelf=False)
    found = report.summary()
    past = {"start": {"buttressing": found["buttressing"]}, "years": "150 kyr"}
    collapse = icefold.evolve(
        report.fit.fitted, buttressing=1.001 * found["margins"][0]["limit"], **past
    )
    x_g, volume = (collapse.to_xarray()[name].values for name in ("x_g", "volume"))
    assert x_g[-1] == approx(found["rest_x_g_m"], abs=10) and x_g[-1] < x_g[0] / 2
    assert volume[0] - volume[-1] == relative(found["ice_lost_m3"], 1e-3)


@pytest.mark.long
def test_a_twin_gives_back_its_shelf_and_its_margin_in_kelvin():
    truth = runpy.run_path(ROOT / "docs" / "glacier.py")["truth"]().set(thermal_forcing=0.8)
    fold = icefold.continue_branch(truth, param="warming", to=3).events[0]
    fitted = icefold.fit(ROOT / "docs" / "glacier.csv", thermal_forcing=0.8, lateral_drag=True)
    found, state = fitted.summary(), fitted.to_xarray()
    assert found["shelf_rms_m"] < 15 and found["no_ocean"] is None
    assert float(state["x_front"][0]) == approx(305e3, abs=1e3)
    x, melt = state["x_shelf"].values[0], state["melt"].values[0]
    assert np.trapezoid(melt, x) / (x[-1] - x[0]) == approx(2, rel=0.15)
    ours = icefold.continue_branch(fitted.fitted, param="warming", to=3).events[0]
    assert (ours.tips, ours.parameter) == ("retreat", relative(fold.parameter, 0.2))


@pytest.mark.long
def test_a_threshold_in_kelvin_is_also_given_as_a_ratio_of_melt():
    keys = {"thermal_forcing": 0.8, "lateral_drag": True, "members": 0}
    report = icefold.assess(ROOT / "docs" / "glacier.csv", **keys)
    (row, snow), state = report.summary()["tipping"], report.fit.to_xarray().isel(point=0)
    x, melt, base = (state[name].values for name in ("x_shelf", "melt", "shelf_base"))
    today, then = (laws.quadratic(-base, 0.8 + k, 1e4, 917, 1028) for k in (0, row["value"]))
    expected = 1 + np.trapezoid(then - today, x) / np.trapezoid(melt, x)
    assert row["melt_ratio"] == relative(expected, 0.02) and snow["melt_ratio"] is None


def test_the_regularised_coulomb_law_fits_as_well_as_weertmans():
    keys = {"sliding": "smooth-coulomb", "shelf": False}
    assert icefold.fit(ROOT / "docs" / "glacier.csv", **keys).summary()["surface_rms_m"] < 3

"""The inversion and the steady state of a fit in plan view, on coarse meshes."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from channels import CENTRE, TO_DEGREES, TWIN, WEST, twin, write_gmsh, write_outline
from helpers import COMMAND, ROOT, launch_on, orders, relative
from pytest import approx

import icefold
from continuation.numerics.bdf import implicit_step
from continuation.problem import ImplicitSystem, SolverError
from icefold.cli.exits import run
from icefold.plan.fit import balance, survey_mesh
from icefold.plan.fit.inversion import Inversion, Regularised
from icefold.plan.fit.sampling import Sampler
from icefold.plan.fit.survey import Survey
from icefold.plan.meshes import first_state
from icefold.plan.model import PlanView
from icefold.running.parallel import Alone

pytestmark = pytest.mark.fem


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    domain, out = ROOT / "docs" / "twin.csv", tmp_path_factory.mktemp("fit")
    return icefold.fit(TWIN, domain=domain, resolution=5e3, thermal_forcing=1, out=out)


def model_of(case):
    model = PlanView(case, Alone(), first_state.fitted_mesh(case, Alone()))
    return model, next(model.steady_states({}))


def coarse_inversion(data=TWIN):
    survey = Survey(icefold.Case.load(data, domain=write_outline(), resolution=10e3))
    sampler = Sampler(survey, survey_mesh.mesh_of(survey))
    model = sampler.model(Alone())
    return Inversion(model, sampler.state(model), sampler.controls(), sampler.target(model))


def best_minimum(inversion, weight):
    search = inversion.search(weight)
    with pytest.raises(StopIteration) as end:
        while True:
            next(search)
    return end.value.value[0]


def test_the_fit_reaches_the_same_minimum_at_once_as_by_stages():
    inversion = coarse_inversion()
    by_stages = best_minimum(inversion, None)
    at_once = best_minimum(inversion, by_stages.weight)
    ours, theirs = (
        Regularised(inversion, one.weight, one.flow).cost(one.flow.noise)
        for one in (at_once, by_stages)
    )
    assert by_stages.weight < 1 and ours == relative(theirs, 5e-3)


def test_the_smoothest_fit_is_kept_if_the_other_is_poor_once_relaxed(monkeypatch):
    misfits = iter([0.19, 0.2, 0.2, 0.2, 0.11, 0.12, 0.12, 0.12])  # before relaxing, and after
    monkeypatch.setattr("icefold.plan.fit.record.speed_misfit", lambda *_, **__: next(misfits))
    found = icefold.fit(TWIN, domain=write_outline(), resolution=8e3).summary()
    assert (found["regularisation"], found["speed_rms"]) == (1, 0.12)


def test_the_smoothest_fit_is_kept_if_the_other_cannot_relax(monkeypatch):
    made_steady = balance.made_steady

    def fail_once(*_):
        monkeypatch.setattr(balance, "made_steady", made_steady)
        raise SolverError("it is stuck")

    monkeypatch.setattr(balance, "made_steady", fail_once)
    found = icefold.fit(TWIN, domain=write_outline(), resolution=10e3)
    assert found.summary()["regularisation"] == 1 and "as it is stuck" in " ".join(found.notes)


def test_a_fit_that_stops_short_of_its_minimum_says_so(monkeypatch):
    monkeypatch.setattr("icefold.plan.fit.minimiser._MOST_STEPS", 2)
    with pytest.raises(icefold.GaveUpError, match="found no minimum"):
        icefold.fit(TWIN, domain=write_outline(), resolution=10e3)


def test_the_velocity_is_found_from_anywhere_and_is_that_of_the_whole_system():
    inversion = coarse_inversion()
    model, known = inversion.model, inversion.first_flow.x
    space, speeds = model.space, model.space.velocity(known)
    far_off = 100 * speeds * np.random.default_rng(0).standard_normal(speeds.shape)
    found = space.velocity(model.problem.held(space.pack(known, velocity=far_off), {}))
    assert found == approx(speeds, abs=1e-4 * np.abs(found).max())
    system = ImplicitSystem(model.problem, lambda _: {})
    coupled = implicit_step(model.problem.backend, system, 0.0, 1e9, known, known)
    assert space.velocity(coupled) == approx(speeds, abs=1e-4 * np.abs(found).max())


def test_two_ranks_share_a_fit_and_find_what_one_does():
    keys = {"domain": write_outline(), "resolution": 6e3, "regularisation": 0.1}
    line = [f"--set={key}={value}" for key, value in keys.items()]
    done = launch_on(2, *COMMAND, "fit", TWIN, *line, "--json")
    assert done.returncode == 0, done.stderr
    ours, theirs = json.loads(done.stdout), icefold.fit(TWIN, **keys).summary()
    for key in ("speed_rms", "vaf_m3", "correction_gt_per_yr", "thermal_forcing"):
        assert ours[key] == relative(theirs[key], 0.01)


@pytest.mark.long
def test_outliers_move_the_fit_far_less_than_they_would_move_least_squares(monkeypatch):
    data = twin()  # false matches of the tracking, in patches that are too large to be spikes
    is_hit = ((data.x - WEST) % 40e3 < 4e3) & (abs(data.y - CENTRE - 10e3) < 2e3)
    data["vy"] = data.vy.where(~is_hit, 1500)

    def fitted_velocity(data):
        inversion = coarse_inversion(data)
        return inversion.model.space.velocity(best_minimum(inversion, 0.1).flow.x)

    clean, robust = fitted_velocity(TWIN), fitted_velocity(data)
    monkeypatch.setattr("icefold.plan.fit.inversion._OUTLIER", 1e3)
    assert np.linalg.norm(robust - clean) < 0.7 * np.linalg.norm(fitted_velocity(data) - clean)


def test_the_discharge_is_the_snow_that_falls_on_the_twin(fitted):
    found = fitted.summary()
    for key in ("discharge_gt_per_yr", "observed_discharge_gt_per_yr"):
        assert found[key] == relative(found["snowfall_gt_per_yr"], 0.08)
    assert found["area_m2"] == relative(200e3 * 64e3 * 1.026, 0.01)
    place = TO_DEGREES.transform(WEST + 155e3, CENTRE)
    assert (found["longitude"], found["latitude"]) == approx(place, abs=0.4)


def test_a_geotiff_has_each_field_in_its_place(fitted):
    assert run(["plot", str(fitted.folder), "--out", "maps.tif"]) == 0
    place = WEST + 101e3, CENTRE + 5e3
    data = twin().sel(x=place[0], y=place[1])
    with rasterio.open("maps.tif") as file:
        found = dict(zip(file.descriptions, next(file.sample([place])), strict=True))
        assert file.crs.to_epsg() == 3031 and all(file.units)
        assert file.units[file.descriptions.index("speed")] == "m/yr"
    assert found["bed_elevation"] == approx(float(data.bed), abs=25)
    assert found["velocity_x"] == relative(float(data.vx), 0.15)


def test_a_geopackage_has_the_lines_in_their_places(fitted):
    assert run(["plot", str(fitted.folder), "--out", "lines.gpkg"]) == 0

    def layer(name):
        about, _, shapes, _ = pyogrio.raw.read("lines.gpkg", layer=name)
        assert about["crs"] == "EPSG:3031"
        return shapely.from_wkb(shapes[0])

    centre = twin().interp(y=CENTRE)
    x_g = float(centre.x[(centre.thickness * 917 / 1028 + centre.bed > 0).values].max()) + 1e3
    for name, x in (
        ("grounding_lines", x_g),
        ("observed_grounding_line", x_g),
        ("front", WEST + 200e3),
    ):
        assert layer(name).distance(shapely.Point(x, CENTRE)) < 2.5e3
    assert layer("outline").area == relative(200e3 * 64e3, 0.01)


@pytest.mark.parametrize("name", ["fit.nc", "case-mesh.nc"])
def test_stored_maps_have_their_projection_and_units(fitted, name):
    stored = xr.load_dataset(fitted.folder / name, engine="h5netcdf", decode_timedelta=False)
    fields = [field for field in stored.data_vars.values() if "location" in field.attrs]
    assert len(fields) > 5 and all(field.attrs["units"] for field in fields)
    (mapping,) = {field.attrs["grid_mapping"] for field in fields}
    assert pyproj.CRS.from_cf(stored[mapping].attrs).to_epsg() == 3031


def test_the_gradient_passes_a_taylor_test():
    start = (inversion := coarse_inversion()).first_flow
    problem = Regularised(inversion, 1.0, start)
    at, way = 0.02 * np.random.default_rng(0).standard_normal((2, len(start.noise)))
    cost, slope = problem.cost(at), problem.gradient(at) @ way
    rests = [problem.cost(at + step * way) - cost - step * slope for step in (0.4, 0.2, 0.1)]
    assert orders(rests) == approx([2, 2], abs=0.1)
    other = np.roll(way, 1)
    assert other @ problem.curvature(at, way) == relative(way @ problem.curvature(at, other), 1e-5)


def test_the_twin_gives_back_its_friction_and_its_shelf(fitted):
    found, numbers = fitted.to_xarray().isel(state=0), fitted.summary()
    x, y, height = (
        found.node_x.values - WEST,
        found.node_y.values - CENTRE,
        found.above_flotation.values,
    )
    true = 3e6 * (1 + 0.25 * np.sin(x / 14e3)) * (1 + (y / 25e3) ** 2)
    trunk = (np.abs(y) < 15e3) & (x > 40e3) & (height > 100)
    assert np.sqrt(np.mean(np.log(found.C.values / true)[trunk] ** 2)) < 0.2
    assert np.median(found.A.values[height < -100]) == relative(1.5e-24, 0.3)
    assert numbers["speed_rms"] < 0.06 and numbers["unstable"] == 0
    assert numbers["correction_gt_per_yr"] < 0.3 * numbers["snowfall_gt_per_yr"]
    under_the_shelf, aground = found.C.values[height < -250], found.C.values[height > -50]
    assert np.abs(under_the_shelf[:, None] / aground - 1).min(axis=1).max() < 1e-12


def test_an_even_mesh_and_a_graded_one_give_the_same_friction():
    data = twin()
    data = data.assign_coords(
        x=data.x.copy(data=data.x - WEST), y=data.y.copy(data=data.y - CENTRE + 32e3)
    )
    points = np.column_stack([np.linspace(70e3, 140e3, 30), np.full(30, 32e3)])

    def friction(grading):
        mesh = write_gmsh(f"{grading}.msh", 200e3, 64e3, 5e3, grading=grading)
        case = icefold.fit(data, domain=mesh, regularisation=0.03, grounding_zone=50).fitted
        return case.glacier.sampled("C", points, {})

    assert np.sqrt(np.mean(np.log(friction(9 / 11) / friction(0)) ** 2)) < 0.1


def test_the_fitted_case_is_steady_wherever_it_is_moved(fitted):
    shutil.copytree(fitted.folder, "moved")
    today = fitted.summary()["vaf_m3"]
    for case in ("moved/case.toml", pickle.loads(pickle.dumps(icefold.load("moved").fitted))):
        end = icefold.evolve(case, years=1000).to_xarray().isel(point=-1)
        assert end["vaf"] == relative(today, 1e-6)
    gains = ("accumulation", "shelf_accumulation", "correction", "shelf_correction")
    assert sum(float(end[name]) for name in gains) == relative(
        float(end["calving_flux"] + end["melt_flux"]), 1e-3
    )
    with pytest.raises(icefold.InputError, match="fitted already"):
        icefold.fit("moved/case.toml")


def test_two_ranks_continue_it_as_one_does(fitted):
    line = "continue", fitted.folder / "case.toml", "--to", 0.1, "--out", "run"
    done = launch_on(2, *COMMAND, *line)
    assert done.returncode == 0, done.stderr
    ours, theirs = (
        result.to_xarray()["vaf"].values[[0, -1]]
        for result in (icefold.load("run"), icefold.continue_branch(fitted.fitted, to=0.1))
    )
    assert ours == relative(theirs, 1e-6) and ours[1] < 0.998 * ours[0]


def test_a_pocket_melts_only_once_it_joins_the_sea(fitted):
    model, x = model_of(fitted.fitted.set(melt_taper=0))
    (along, across), space = (model.space.vertices - [WEST, CENTRE]).T, model.space
    height = model.problem.above_flotation(x, {})

    def melt(where):
        h = space.thickness(x) - where * np.maximum(height + 60, 0)
        return model.problem.totals(space.pack(x, thickness=h), {"warming": 1})["melt_flux"]

    pocket = np.hypot(along - 110e3, across) < 15e3
    strait = (along > 110e3) & (np.abs(across) < 8e3)
    shore = along > 135e3
    assert melt(pocket) == relative(melt(0), 1e-9)
    assert melt(pocket | strait) > 1.2 * melt(strait & shore)


def test_a_failed_inversion_gives_no_verdict():
    data = twin()
    data["vx"] = data.vx * np.random.default_rng(0).choice([0.1, 1.9], data.vx.shape)
    data["vx"].attrs["units"] = "m/yr"
    with pytest.raises(icefold.GaveUpError, match="the inversion failed") as caught:
        icefold.assess(data, domain=write_outline(), resolution=10e3, out="run")
    assert "\n" not in str(caught.value) and not Path("run/report.html").exists()
    assert "try smoothing=10km" in str(caught.value) and Path("run/failed-fit.png").exists()
    icefold.fit(TWIN, domain=write_outline(), resolution=10e3, out="run")
    assert not Path("run/failed-fit.png").exists()


def test_a_stored_fit_opens_and_its_assessment_resumes():
    shutil.copytree(ROOT / "tests" / "stored" / "format-3-plan", "run")
    assert icefold.load("run").summary()["speed_rms"] < 0.2
    assert icefold.Case.load("run/case.toml").domain.is_fitted
    assert icefold.load("run/staircase.nc").summary()["pieces"]
    assert icefold.resume("run").summary()["members"] == 2
    assert json.loads(Path("run/report.json").read_text())["tipping"][0]["key"] == "warming"


def test_a_fit_stored_in_format_4_opens_and_is_steady():
    shutil.copytree(ROOT / "tests" / "stored" / "format-4-plan", "run")
    stored, case = icefold.load("run").summary(), icefold.Case.load("run/case.toml")
    assert (stored["glacier"], case.domain.name, case.domain.scheme) == ("Twin", "Twin", "cip")
    end = icefold.evolve(case, years=100, at=100).at[0]
    assert end.vaf_m3 == relative(stored["vaf_m3"], 1e-6)
    finer = icefold.evolve(case, resolution=5e3, years=100).to_xarray()["vaf"].values
    assert finer[-1] == relative(finer[0], 1e-4) and finer[0] == relative(stored["vaf_m3"], 2e-3)

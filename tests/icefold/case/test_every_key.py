"""Every documented key, typed on the command line at another value, runs, is stored and opens."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from glaciers import LATITUDE, LONGITUDE, save
from helpers import ROOT, write_table

import icefold
from icefold.case.settings import Settings
from icefold.cli.exits import run
from marine_ice.parameters import PARAMETERS

SHORT = "from=2e-25; to=1.9e-25; method=fem"
RUNS = {
    "continue mulder-folds": "description=a trial; method=fd; cells=400; upwind=second-order; "
    "year=365.25 days; n=3.01; m=0.33; C=7.5e6; a=31 cm/yr; rho_i=901; rho_w=1001; g=9.81; "
    "sea_level=1 m; A_scale=1.1; C_scale=99 %; a_scale=1.01; bed_scale=1.01; length=1500 km; "
    "min_depth=20 m; param=A; from=2e-25; to=1e-25; all=true; step=2; max_steps=999; A=1e-24",
    "continue mulder-hopf": "method=fd; fd_cells=100; year=31556926; a_max=0.11; epsilon=0.011; "
    "theta=0.0011; E=900; tau_a=9 kyr; rho_a=3200; closure=interior; from=900; to=910; tol=0.5",
    "continue mulder-folds --whole-bed": "method=fd; cells=60; whole_bed=true; state=largest",
    "evolve mulder-folds": "method=fd; cells=60; years=1 kyr; start_year=1850; "
    "settled_below=1 m/yr; time_tol=1e-4; time_order=2; moving_bed=true; "
    "accumulation=height-dependent; E=-2 km",
    "continue mismip-1a": f"{SHORT}; sliding=smooth-coulomb; f=0.5; fem_cells=24; grading=8; "
    "degree=1; petsc=-snes_max_it 30; buttressing=0.9; inflow=100 m^2/yr",
    "continue mulder-hopf --from 1000": "to=1001; rigidity=1e22; far_field=2000 km; "
    "bed_upwinding=0.5; tau_a_scale=1.1; rigidity_scale=0.9",
    "continue mismip-plus": "to=0.001; width=100 km; width_scale=1.05; lateral_drag_scale=1.01; "
    "front=630 km; melt_scale=0.5; lateral_drag=true",
    "continue mismip-1b": f"{SHORT}; shelf=true; shelf_length=50 km; melting=depth-linear; "
    "melt=0.5; melted_through=1 m; melt_onset=100 m; melt_depth=0.9 km",
    "continue mismip-2a": f"{SHORT}; shelf=true; calving=thickness; front_thickness=300 m; "
    "melting=quadratic; thermal_forcing=0.1 K; warming=0.01 K; melt_gamma=9000; melt_taper=20 m",
    "fit glacier.csv": "balance=discharge; smoothing=3 km; line=line.csv; crs=EPSG:3031; "
    "large_retreat=10 %; line_offset=1 m; shelf=false",
    "continue mismip-plus-2d": "domain=640 km by 42 km; resolution=16 km; grounding_zone=150 m; "
    "subgrid=true; walls=free-slip; channel_width=50 km; to=0.001",
    "evolve mismip3d": "resolution=25 km; years=0.01; slippery_patch=0.1",
    "fit twin.nc": "domain=twin.csv; resolution=10 km; regularisation=0.05; relaxation=5 yr; "
    "prior_length=30 km; melt_follows=true; fit_forcing=true; dhdt=-0.1; thinning_scale=0.5; "
    "basins=basins.exp",
}


def keys_of(command):
    return dict(pair.split("=") for pair in RUNS[command].split("; "))


def test_no_key_is_left_out():
    tried = {key for command in RUNS for key in keys_of(command)}
    assert {key.rstrip("_") for key in (*PARAMETERS, *Settings.model_fields)} <= tried


@pytest.mark.parametrize(
    "command",
    [pytest.param(c, marks=() if "method=fd" in RUNS[c] else pytest.mark.fem) for c in RUNS],
)
def test_it_runs_and_is_stored(command):
    save({"lon": LONGITUDE, "lat": LATITUDE})
    write_table("line.csv", "lon,lat", LONGITUDE, LATITUDE)
    for data in (ROOT / "docs").glob("twin.*"):
        shutil.copy(data, ".")
    corners = Path("twin.csv").read_text().partition("\n")[2].replace(",", " ")
    Path("basins.exp").write_text(f"## Name:Twin\n4 1\n{corners}")
    keys = keys_of(command)
    changes = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    assert run([*command.split(), *changes, "--out", "run"]) == 0
    stored, asked = icefold.load("run"), icefold.Case.load(command.split()[1], **keys)
    assert stored.status == "complete" and np.isfinite(stored.to_xarray()["volume"]).all()
    assert np.isfinite(stored.to_xarray().get("x_g", 0)).all()
    assert stored.case.values == asked.values
    settings = {key for key in keys if key in Settings.model_fields}
    assert stored.case.settings.model_dump(include=settings) == asked.settings.model_dump(
        include=settings
    )

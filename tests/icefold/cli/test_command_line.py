import json
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, environment, launch, relative, write_table

import icefold
from icefold.cli.exits import run
from icefold.flowline import methods

QUICK = "continue mulder-folds --method fd --cells 100"


@pytest.fixture
def command(capfd):
    def call(line, *more):
        status = run([*line.split(), *more])
        return status, *capfd.readouterr()

    return call


def test_a_run_prints_its_special_points_and_saves_three_files(command):
    status, out, _ = command(QUICK)
    assert status == 0
    assert "3.4873" in out and "x_g (km)" in out and "Saved in results/mulder-folds" in out
    saved = {path.name for path in Path("results/mulder-folds").iterdir()}
    assert saved == {"branch.csv", "branch.nc", "branch.png", "run.json"}


def test_json_is_one_object_in_physical_units(command):
    _, out, _ = command(QUICK + " --json --at 8.5e-26 --at 1e-24")
    result = json.loads(out)
    assert (result["method"], result["unknowns"]) == ("fd", 301)
    assert result["events"][0]["parameter"] == relative(3.48732e-26, 1e-5)
    assert [row["parameter"] for row in result["at"]] == [1e-24, 8.5e-26, 8.5e-26, 8.5e-26]
    assert {"x_g_m", "unstable", "growth_per_yr"} < set(result["at"][0])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--set rho_ice=900", "did you mean 'rho_i'"),
        ("--set A=-1e-25", "must be positive"),
        ("--set rho_i=1100", "less dense than water"),
        ("--set bed=dry.csv", "never goes below sea level"),
        ("--out dry.csv/results", "cannot write to the folder"),
        ("--out /proc/results", "cannot write to the folder"),
        ("--set A", "is not KEY=VALUE"),
        ("--param b0", "unknown parameter 'b0'"),
        ("--at soon", "must be a number"),
        ("--cells 0", "cells = 0"),
        ("--petsc -snes_monitor", "takes no PETSc options"),
    ],
)
def test_bad_input_gets_one_line(command, more, cause):
    write_table("dry.csv", "x (km),bed (m)", [0, 500], [700, 100])
    status, out, error = command(f"{QUICK} {more}")
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error
    assert not Path("results").exists()


def test_a_solver_that_gives_up_says_where_and_keeps_the_branch(command):
    status, out, error = command(QUICK + " --set max_steps=12 --out kept --json")
    assert status == 1
    assert "gave up after A = " in error and "within 12 steps" in error
    assert json.loads(out)["status"] == "failed"
    assert icefold.load("kept").to_xarray().sizes["point"] > 12


def test_a_run_that_finds_nothing_leaves_its_folder_free(command):
    status, _, error = command(QUICK + " --state 2 --out run")
    assert status == 1 and "only 1 steady state" in error
    assert command(QUICK + " --out run")[0] == 0


def test_without_firedrake_fd_runs_unless_fem_was_asked_for(command, monkeypatch):
    monkeypatch.setattr(methods, "has_firedrake", lambda: False)
    status, out, error = command("continue mulder-folds --cells 100 --json")
    assert (status, json.loads(out)["method"]) == (0, "fd")
    assert "icefold install-firedrake" in error
    status, out, error = command("continue mulder-folds --method fem")
    assert (status, out) == (2, "")
    assert "icefold install-firedrake" in error


@pytest.mark.parametrize("line", ["--help", QUICK])
def test_firedrake_is_not_imported(line):
    done = launch(sys.executable, "-X", "importtime", "-m", "icefold", *line.split())
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert done.returncode == 0 and "click" in imported
    assert not imported & {"firedrake", "petsc4py", "ufl"}


def test_cases_and_plot(command):
    assert "mismip-3b" in command("cases")[1]
    Path("own $_$.toml").write_text(command("cases mulder-folds")[1])
    assert command("continue --method fd --cells 100 --out own", "own $_$.toml")[0] == 0
    assert command("plot own --schoof --out figure.pdf")[0] == 0
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert command("plot own --modes")[1] == "own/modes.png\n"
    assert command("plot nowhere")[0] == 2


def test_converge_prints_the_papers_columns(command):
    _, out, _ = command("converge mulder-folds --method fd --levels 3 --event fold:1")
    assert "D_N" in out and "R_N" in out and "4.1498" in out


def test_a_failed_case_does_not_lose_the_rest_of_a_sweep(command):
    status, out, error = command(
        "sweep mulder-folds --method fd --vary cells=50,2,100 --json --out s"
    )
    assert status == 1 and "1 of 3 cases failed" in error
    assert [case["status"] for case in json.loads(out)["cases"]] == [
        "complete",
        "failed",
        "complete",
    ]
    assert icefold.load("s/case-003").events[0].parameter == relative(3.48732e-26, 1e-5)


@pytest.mark.fem
def test_petsc_options_reach_the_solvers_and_leave_json_whole():
    options = "-snes_converged_reason -st_pc_factor_mat_solver_type mumps -snes_misspelt 1"
    done = launch(
        *COMMAND, "continue", "mulder-folds", "--to", "4e-24", "--json", "--petsc", options
    )
    assert "CONVERGED_SNORM_RELATIVE" in done.stderr
    assert json.loads(done.stdout)["notes"] == ["no solver read the PETSc option -snes_misspelt"]


@pytest.mark.fem
@pytest.mark.parametrize("option", ["-pc_type", "-eps_type"])
def test_a_bad_petsc_option_is_named(option):
    done = launch(*COMMAND, "continue", "mulder-folds", "--petsc", f"{option} nonsense")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert f"PETSc fails with the options '{option} nonsense'" in done.stderr


@pytest.mark.fem
@pytest.mark.long
def test_new_values_and_meshes_compile_nothing(tmp_path):
    caches = {"PYOP2_CACHE_DIR": str(tmp_path / "pyop2")}
    script = """if True:
        import icefold, pathlib
        for keys in ({}, {"A": 1e-24, "m": 0.4, "cells": 20, "param": "a", "to": 0.31}):
            icefold.continue_branch("mulder-folds", **{"to": 4e-24, **keys})
            print(len(list(pathlib.Path("pyop2").rglob("*.so"))))
    """
    first, second = launch(sys.executable, "-c", script, env=environment(**caches)).stdout.split()
    assert int(first) == int(second) > 0


def test_verbose_leaves_a_trace_of_a_failed_solve():
    line = "continue mulder-folds --method fd --cells 100 --set max_steps=3 --json"
    quiet, verbose = (launch(*COMMAND, *line.split(), *more) for more in ((), ["--verbose"]))
    assert quiet.returncode == verbose.returncode == 1 and "Newton" not in quiet.stderr
    assert "Newton iteration 2" in verbose.stderr and "did not end within 3 steps" in verbose.stderr
    assert json.loads(verbose.stdout)["status"] == "failed"

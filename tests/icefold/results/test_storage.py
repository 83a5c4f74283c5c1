"""What was computed survives."""

import csv
import itertools
import json
import pickle
import resource
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from helpers import (
    COMMAND,
    ROOT,
    ROUGH,
    environment,
    interrupt_at,
    launch,
    relative,
    schoof_bed,
    write_table,
)

import icefold
from icefold.flowline.model import Flowline
from icefold.results.folder import Claim, read_dataset, write_dataset
from icefold.results.kinds import KINDS

# The command with a pause after each point, so that on any machine it outlasts its first save.
SLOWLY = """
import time
from icefold.__main__ import main
from icefold.running.run import Run
Run.say = lambda *_: time.sleep(0.15)
main()
"""


def parameters(result):
    return [event.parameter for event in result.events]


def test_a_result_opens_with_xarray_alone():
    result = icefold.continue_branch("mulder-folds", out="run", a=0.4, **ROUGH)
    stored = xr.load_dataset("run/branch.nc")
    assert stored.attrs["format_version"] == 4
    assert json.loads(stored.attrs["case"])["keys"]["a"] == 0.4
    assert all("units" in v.attrs for v in stored.variables.values() if v.dtype.kind == "f")
    assert (stored["parameter"].units, stored["h"].units) == ("Pa^-3 s^-1", "m")
    xr.testing.assert_identical(icefold.load("run").to_xarray(), result.to_xarray())
    with open("run/branch.csv") as file:
        assert [float(row["x_g_m"]) for row in csv.DictReader(file)] == list(stored["x_g"].values)


def test_a_result_can_be_repeated_without_its_inputs():
    x = 1e4 * np.arange(161)
    bed = write_table("bed.csv", "x (m),bed (m)", x, schoof_bed(x))
    result = icefold.continue_branch("mulder-folds", bed=bed, out="run", **ROUGH)
    Path(bed).unlink()
    assert parameters(icefold.continue_branch(icefold.load("run").case)) == parameters(result)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_resume_after_a_signal(method, stop):
    line = f"continue mulder-folds --method {method} --cells 50 --step 0.5 --out run"
    command = [sys.executable, "-c", SLOWLY, *line.split()]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job does not
    with subprocess.Popen(command, env=environment(), preexec_fn=heed_ctrl_c) as process:
        while not Path("run/branch.nc").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(stop)
    assert process.returncode == (130 if stop == signal.SIGINT else -9)
    saved = icefold.load("run")
    assert saved.status == ("interrupted" if stop == signal.SIGINT else "running")
    finished = icefold.resume("run")
    unbroken = icefold.continue_branch("mulder-folds", method=method, cells=50)
    assert parameters(finished) == relative(parameters(unbroken), 1e-9)
    kept = saved.to_xarray()["x_g"].values[:2]
    assert finished.to_xarray()["x_g"].values[: len(kept)] == relative(kept, 1e-12)


@pytest.mark.parametrize(
    ("study", "keys"),
    [(icefold.continue_branch, {}), (icefold.evolve, {"years": 500, "kick": 1e3})],
)
def test_resume_keeps_every_saved_step_and_what_was_said_of_it(study, keys):
    with pytest.raises(KeyboardInterrupt):
        study("mulder-folds", out="run", progress=interrupt_at(4), **keys, **ROUGH)
    (file,) = Path("run").glob("*.nc")
    saved = read_dataset(file)
    write_dataset(file, saved.assign_attrs(notes='["a doubt"]'))
    finished = icefold.resume("run")
    count, x_g = saved.sizes["point"], finished.to_xarray()["x_g"].values
    assert count >= 5 and x_g[:count].tolist() == saved["x_g"].values.tolist()
    assert "a doubt" in finished.notes


def test_resume_drops_what_summed_up_a_failed_attempt(monkeypatch):
    lines = itertools.count()

    def failing(_):
        if next(lines) == 4:
            raise icefold.SolverError("no luck")

    monkeypatch.setattr(Flowline, "caveats", lambda _, rows: [f"{len(rows)} rough points"])
    with pytest.raises(icefold.GaveUpError) as caught:
        icefold.continue_branch("mulder-folds", out="run", progress=failing, **ROUGH)
    finished = icefold.resume("run")
    assert finished.notes == [f"{finished.to_xarray().sizes['point']} rough points"]
    assert len(caught.value.result.notes) == 1 and caught.value.result.notes != finished.notes


def test_resume_after_a_full_disk():
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    options = ["--method", "fd", "--cells", "100", "--step", "0.2", "--out", "run"]
    done = launch(*COMMAND, "continue", "mulder-folds", *options, preexec_fn=small_disk)
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert not list(Path("run").glob(".*"))
    assert icefold.resume("run").events[0].parameter == relative(3.48732e-26, 1e-5)


@pytest.fixture(scope="module")
def whole():
    return icefold.continue_branch("mulder-folds", at=8.5e-26, **ROUGH)


@pytest.mark.parametrize("count", [0, 1, 2, *range(10, 36, 4)])
def test_resume_from_any_point(whole, count):
    options = {"at": [8.5e-26], **ROUGH}
    count = min(count, whole.to_xarray().sizes["point"] - 1)
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch("mulder-folds", out="run", progress=interrupt_at(count), **options)
    resumed = icefold.resume("run")
    assert parameters(resumed) == relative(parameters(whole), 1e-9)
    assert [row.x_g_m for row in resumed.at] == relative([row.x_g_m for row in whole.at], 1e-9)
    assert resumed.to_xarray().sizes["point"] <= whole.to_xarray().sizes["point"] + 1


@pytest.mark.parametrize(
    ("study", "arguments", "count"),
    [
        (icefold.evolve, {"start": {"A": 2e-24}, "years": 5000, "at": [100, 5000]}, 40),
        (icefold.curve, {"second": "a", "span": (0.2, 0.4), "at": [0.25]}, 50),
        (icefold.sweep, {"vary": {"a": [0.2, 0.3, 0.4]}, "at": [1e-24]}, 2),
    ],
)
def test_other_studies_resume(study, arguments, count):
    def positions(result):
        parts = result.summary().get("cases", [result.summary()])
        return [row["x_g_m"] for part in parts for row in part["at"]]

    whole = positions(study("mulder-folds", **arguments, **ROUGH))
    with pytest.raises(KeyboardInterrupt):
        study("mulder-folds", out="run", progress=interrupt_at(count), **arguments, **ROUGH)
    assert len(whole) >= 2
    assert positions(icefold.resume("run")) == relative(whole, 1e-5)


def test_a_sweep_resumes_with_its_function():
    keys = {"accumulation": lambda a: 1.1 * a, "at": [1e-24], "to": 9e-25, **ROUGH}
    whole = icefold.sweep("mulder-folds", {"a": [0.2, 0.3]}, **keys).summary()["cases"]
    with pytest.raises(KeyboardInterrupt):
        icefold.sweep(
            "mulder-folds", {"a": [0.2, 0.3]}, out="run", progress=interrupt_at(0), **keys
        )
    resumed = icefold.resume("run", accumulation=keys["accumulation"]).summary()["cases"]
    assert [one["at"][0]["x_g_m"] for one in resumed] == [one["at"][0]["x_g_m"] for one in whole]


def test_a_changed_law_is_not_resumed():
    Path("law.py").write_text("def snow(a): return a")
    options = {"accumulation": "law.py:snow", "progress": interrupt_at(5), **ROUGH}
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch("mulder-folds", out="run", **options)
    Path("law.py").write_text("def snow(a): return 2 * a")
    with pytest.raises(icefold.InputError, match="has changed since the run"):
        icefold.resume("run")


def test_earlier_results_are_kept_unless_asked():
    short = {"to": 4e-24, **ROUGH}
    first, second = (icefold.continue_branch("mulder-folds", out=True, **short) for _ in range(2))
    assert second.folder.name == "mulder-folds-2"
    with pytest.raises(icefold.InputError, match="already holds results"):
        icefold.continue_branch("mulder-folds", out=first.folder, **short)
    (first.folder / "notes.txt").write_text("mine")
    icefold.continue_branch("mulder-folds", out=first.folder, overwrite=True, a=0.5, **short)
    assert icefold.load(first.folder).case.values["a"] == 0.5
    assert (first.folder / "notes.txt").read_text() == "mine"


def test_two_runs_do_not_share_a_folder():
    held = Claim(Path("run"))
    with pytest.raises(icefold.InputError, match="another run"):
        icefold.continue_branch("mulder-folds", out="run", overwrite=True, **ROUGH)
    held.release()


def test_newer_and_damaged_files_are_refused():
    xr.Dataset(attrs={"format_version": 5}).to_netcdf("new.nc")
    Path("cut.nc").write_bytes(Path("new.nc").read_bytes()[:100])
    for name, cause in (("new.nc", "needs a newer icefold"), ("cut.nc", "cannot be read")):
        with pytest.raises(icefold.InputError, match=cause):
            icefold.load(name)


def test_a_run_stored_in_format_1_opens_and_resumes():
    launch("cp", "-r", ROOT / "tests" / "stored" / "format-1", "run", check=True)
    assert icefold.load("run").events[0].parameter == relative(2.61941e-26, 1e-5)
    assert len(icefold.resume("run").events) == 2


def test_a_run_stored_in_format_2_opens_and_resumes():
    launch("cp", "-r", ROOT / "tests" / "stored" / "format-2", "run", check=True)
    assert [piece.ending for piece in icefold.load("run").pieces] == ["reached A = 5e-26", ""]
    assert len(icefold.resume("run").pieces) == 3


def test_a_run_stored_in_format_3_opens_and_resumes():
    launch("cp", "-r", ROOT / "tests" / "stored" / "format-3", "run", check=True)
    assert icefold.load("run").case.start_year == 2015
    last = icefold.resume("run").to_xarray().isel(point=-1)
    assert (last["calendar_year"], last["forcing_a"]) == (2100, relative(0.4, 1e-12))


@pytest.mark.parametrize(
    ("year", "unit"),
    [(31536000, "m/common_year"), (31556925.9747, "m/yr"), (3e7, "m/(30000000 s)")],
)
def test_units_and_text_are_stored_as_other_tools_read_them(year, unit):
    keys = {"forcing": {"C": "ramp 8e6 over 5 yr"}, "years": 5, "year": year}
    Path("Jökull.toml").write_text('extends = "mulder-folds"')
    result = icefold.evolve("Jökull.toml", out="run", **keys, **ROUGH)
    xr.testing.assert_identical(icefold.load("run").to_xarray(), result.to_xarray())
    stored = xr.load_dataset("run/evolution.nc")
    assert (stored["u"].units, stored["forcing_C"].units) == (unit, "Pa m^(-1/3) s^(1/3)")
    assert all("long_name" in variable.attrs for variable in stored.data_vars.values())
    with h5py.File("run/evolution.nc") as file:
        assert (
            file.attrs.get_id("status").dtype.kind
            == file["u"].attrs.get_id("units").dtype.kind
            == "S"
        )


def test_errors_cases_and_results_pickle():
    Path("law.py").write_text("def snow(a): return a")
    with pytest.raises(icefold.GaveUpError) as caught:
        icefold.continue_branch("mulder-folds", accumulation="law.py:snow", max_steps=3, **ROUGH)
    again = pickle.loads(pickle.dumps(caught.value))
    assert (str(again), again.result.summary()) == (
        str(caught.value),
        caught.value.result.summary(),
    )
    assert again.result.case.glacier.accumulation(0.25) == 0.25


def test_a_pickle_from_before_the_modules_moved():
    x = 1e4 * np.arange(161)
    case = icefold.Case.load("mulder-folds", bed=write_table("b.csv", "x,bed", x, schoof_bed(x)))
    del case.readings["bed"].unused
    stored = pickle.dumps(icefold.GaveUpError("no step", case), protocol=0)
    for now, then in (
        (b"icefold.case.case", b"icefold.inputs.case"),
        (b"icefold.readers.table", b"icefold.inputs.data.tables"),
        (b"icefold.running.run", b"icefold.solving.run"),
    ):
        assert now in stored
        stored = stored.replace(now, then)
    error = pickle.loads(stored)
    assert isinstance(error, icefold.GaveUpError) and error.result.read[0]["variable"] == "bed"


@pytest.mark.parametrize("study", KINDS)
def test_overwriting_leaves_no_result_of_any_earlier_study(study):
    Path("run").mkdir()
    Path("run", f"{study}.nc").write_text("earlier")
    claim = Claim(Path("run"))
    claim.begin({"study": "branch"}, overwrite=True)
    claim.release()
    assert not Path("run", f"{study}.nc").exists()

"""Runs on several ranks against the same runs on one."""

import json
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, ROOT, launch_on, relative, silled_bed, write_table

import icefold
from icefold.cli.exits import run

pytestmark = pytest.mark.fem


def on_ranks(ranks, line):
    return launch_on(ranks, *COMMAND, *line.split(), "--json")


def assert_same(parallel, serial, tolerance=1e-8):
    assert serial["events"] or serial["at"]
    for key in ("events", "at"):
        for ours, theirs in zip(parallel[key], serial[key], strict=True):
            for name in ("parameter", "x_g_m", "period_yr", "growth_per_yr", "unstable"):
                assert ours.get(name, 0) == relative(theirs.get(name, 0), tolerance)


@pytest.mark.alone
@pytest.mark.long
def test_folds(folds):
    done = on_ranks(3, "continue mulder-folds --at 8.5014e-26")
    assert done.returncode == 0, done.stderr
    assert_same(json.loads(done.stdout), folds("fem").summary())
    assert [path.name for path in Path("results").iterdir()] == ["mulder-folds"]
    stored = icefold.load("results/mulder-folds").to_xarray()
    assert stored["h"][0].values == relative(folds("fem").to_xarray()["h"][0].values, 1e-8)


LINES = {
    "hopf": "continue mulder-hopf --from 1060 --to 1066 --at 1062",
    "shelf": "continue mulder-folds --set shelf=true --set melt=10 "
    "--from 1e-25 --to 8e-26 --at 9e-26",
    "ensemble": "continue mulder-folds --from 1e-25 --uncertain a=5% --members 3 --seed 7",
    "curve": "curve mulder-folds --from 1e-25 --second a --range 0.3 0.33 --at 0.32",
    "evolve": "evolve mulder-folds --kick 5km --years 500 --at 500",
    "orbits": "orbits mulder-hopf --cells 24 --from 1062 --to 1064.5 --at 1064.5",
    "pieces": "continue mulder-folds --set bed=bed.csv --whole-bed",
    "lock": "lock mulder-hopf --cells 24 --set E=1075 --vary period=106kyr,41kyr "
    "--force 'E=sine 3 m period 41 kyr'",
}
IN_TURN = """
import shlex, sys
from icefold.cli.exits import run
for line in sys.argv[1:]:
    assert run([*shlex.split(line), "--json"]) == 0
"""


def test_each_study_gives_what_it_does_on_one_rank():
    """One job runs them all, since starting it takes longer than most of them do."""
    write_table("bed.csv", "x (m),bed (m)", *silled_bed())
    lines = [f"{line} --out {name}" for name, line in LINES.items()]
    done = launch_on(2, sys.executable, "-m", "mpi4py", "-c", IN_TURN, *lines)
    assert done.returncode == 0, done.stderr
    found = {name: icefold.load(name).summary() for name in LINES}
    assert [point["locked"] for point in found.pop("lock")["points"]] == [True, False]
    alone = {}
    for name, ours in found.items():
        assert run([*LINES[name].split(), "--out", f"{name}-alone"]) == 0
        alone[name] = icefold.load(f"{name}-alone").summary()
        assert_same(ours, alone[name], {"evolve": 1e-7, "orbits": 1e-6}.get(name, 1e-8))
    ours, theirs = (
        [event["members_std"] for event in one["ensemble"]["events"]] for one in (found, alone)
    )
    assert ours == relative(theirs, 1e-7)
    ours, theirs = (
        [(piece["beginning"], piece["ending"]) for piece in one["pieces"]["pieces"]]
        for one in (found, alone)
    )
    assert ours == theirs


def test_sweep_keeps_the_cases_that_work(folds):
    done = on_ranks(3, "sweep mulder-folds --vary a=0.3,-1,0.4,0.5 --out sweep")
    cases = json.loads(done.stdout)["cases"]
    assert done.returncode == 1
    assert [len(case["events"]) for case in cases] == [2, 0, 2, 2]
    assert cases[0]["events"][0]["parameter"] == relative(folds("fem").events[0].parameter, 1e-8)


def test_bad_input_is_reported_once():
    done = on_ranks(2, "continue mulder-folds --out /proc/results")
    assert (done.returncode, done.stderr.count("icefold: ")) == (2, 1)


def test_the_mesh_is_distributed_and_an_error_on_one_rank_ends_all():
    script = """if True:
        import icefold
        from icefold.flowline import methods
        from icefold.running import parallel
        from icefold.flowline.model import Flowline
        case, comm = methods.choose(icefold.Case.load("mulder-folds"))[0], parallel.world()
        sizes = comm.gather(Flowline(case, comm).problem.space.mesh.cell_set.size)
        if sizes:
            print(*sizes)
    """
    assert launch_on(2, sys.executable, "-c", script).stdout.split() == ["16", "16"]
    Path("bed.py").write_text(
        "from mpi4py import MPI\n"
        "from icefold.cli import exits\n"
        "exits._PATIENCE = 1\n"
        "def bed(x):\n"
        "    if MPI.COMM_WORLD.rank == 1 and x.size > 1 and 900e3 < x.max() < 950e3:\n"
        "        raise RuntimeError('only here')\n"
        "    return 720 - x / 1000\n"
    )
    done = on_ranks(2, "continue mulder-folds --set bed=bed.py:bed --set a=0.05")
    assert done.returncode != 0 and "only here" in done.stderr


def test_one_rank_may_run_a_study_alone_and_objects_do_not_pile_up():
    script = """if True:
        import gc, icefold
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank == 0:
            print(icefold.continue_branch("mulder-folds", to=4e-24, comm=MPI.COMM_SELF).status)
        counts = []
        for _ in range(4):
            icefold.continue_branch("mulder-folds", to=4e-24)
            gc.collect()
            from petsc4py import PETSc
            counts.append(sum(isinstance(found, PETSc.Object) for found in gc.get_objects()))
        if MPI.COMM_WORLD.rank == 0:
            print(counts[-1] - counts[1])
    """
    done = launch_on(2, sys.executable, "-m", "mpi4py", "-c", script)
    assert done.stdout.split() == ["complete", "0"], done.stderr


@pytest.mark.long
def test_fit_and_assess():
    data, keys = ROOT / "docs" / "glacier.csv", "--set shelf=false --set sliding=weertman"
    serial = icefold.assess(data, members=2, shelf=False, sliding="weertman").summary()
    fitted, assessed = (
        json.loads(on_ranks(2, f"{c} {data} {keys} --out {c.split()[0]}").stdout)
        for c in ("fit", "assess --members 2")
    )
    for key in ("x_g_m", "buttressing", "growth_per_yr"):
        assert [fitted[key], assessed[key]] == relative([serial[key]] * 2, 1e-5)
    for ours, theirs in zip(assessed["margins"], serial["margins"], strict=True):
        assert (ours["limit"], ours["std"]) == relative((theirs["limit"], theirs["std"]), 1e-4)
    assert assessed["rest_x_g_m"] == relative(serial["rest_x_g_m"], 1e-5)
    assert assessed["tipping"][0]["value"] == relative(serial["tipping"][0]["value"], 1e-5)
    assert Path("fit/case.toml").exists() and Path("assess/report.html").exists()

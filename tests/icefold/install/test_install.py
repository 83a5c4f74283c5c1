"""The set-up, with stand-ins for what takes half an hour."""

import errno
import importlib.util
import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, environment, launch

import icefold.install.launch
from icefold.install import build, recipe, system
from icefold.install.launch import layer_over_this_python, main, requirements

PACKAGES = ("continuation", "fd_reference", "fem", "icefold", "marine_ice", "meshes")


def copy_of_checkout(name):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, Path(name, package), ignore=shutil.ignore_patterns("*.pyc"))
    for file in ("run", "setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, name)
    return Path(name).absolute()


def test_a_build_restarts_from_the_step_that_failed(tmp_path, monkeypatch, capsys):
    python = tmp_path / "env" / "bin" / "python"
    python.parent.mkdir(parents=True)
    python.write_text('#!/bin/sh\necho "$5" >> calls\n[ "$5" != b ] || [ -e mended ]\n')
    python.chmod(0o755)
    monkeypatch.setattr(system, "missing_packages", list)
    monkeypatch.setattr(recipe, "steps", lambda: [recipe.Step(name, (name,), 2) for name in "abc"])
    with pytest.raises(system.InstallError, match=r"install\.log.*restart from this step"):
        build.install_firedrake(tmp_path / "env", tmp_path)
    Path("mended").touch()
    build.install_firedrake(tmp_path / "env", tmp_path)
    assert Path("calls").read_text().split() == ["a", "b", "b", "c"]
    assert "[2/3] b: about 2 min on two cores, 4 min to the end" in capsys.readouterr().err


def test_system_packages_that_cannot_be_installed_are_named(monkeypatch):
    monkeypatch.setattr(system.os, "geteuid", lambda: 1000)
    monkeypatch.setattr(system.shutil, "which", lambda _: None)
    with pytest.raises(system.InstallError, match="sudo apt-get install gfortran flex"):
        system.install_commands(["gfortran", "flex"])


@pytest.mark.fem
def test_two_checkouts_share_a_cache_and_a_firedrake_that_is_already_there(tmp_path):
    variables = environment(PYTHON=sys.executable, PYTHONPATH="", ICEFOLD_CACHE=str(tmp_path / "c"))
    for name in ("one", "two"):
        module = copy_of_checkout(name) / "icefold" / "__init__.py"
        module.write_text(module.read_text() + f"__version__ = {name!r}\n")
        done = launch(f"{name}/run", "--version", env=variables)
        assert done.stdout == f"icefold {name}\n"
        assert "building Firedrake" not in done.stderr
    assert len(list(tmp_path.glob("c/*/beside-*"))) == 1


@pytest.mark.long
def test_the_dockerfiles_commands_work_where_firedrake_is_installed(tmp_path, method):
    lines = (ROOT / "docker" / "Dockerfile").read_text().splitlines()
    instructions = dict(line.split(" ", 1) for line in lines if line.startswith(("RUN", "CMD")))
    layer_over_this_python(tmp_path / "image", tmp_path)
    variables = environment(PYTHONPATH="", PATH=f"{tmp_path}/image/bin:{os.environ['PATH']}")
    install = instructions["RUN"].replace("/opt/icefold", str(copy_of_checkout("source")))
    launch("sh", "-c", install, env=variables, check=True)
    shutil.rmtree("source")
    ranks = ["mpiexec", "-n", 2] if method == "fem" else []
    done = launch(
        *ranks, *json.loads(instructions["CMD"]), "--method", method, "--json", env=variables
    )
    assert [event["type"] for event in json.loads(done.stdout)["events"]] == ["fold", "fold"]


@pytest.mark.fem
def test_run_finds_a_scripts_neighbours_and_ignores_another_petsc(tmp_path):
    Path("neighbour.py").write_text("word = 'found'")
    Path("script.py").write_text(
        "import icefold, neighbour\n"
        "print(neighbour.word, icefold.continue_branch('mulder-folds', to=4e-24).status)"
    )
    variables = environment(PYTHON=sys.executable, ICEFOLD_CACHE=str(tmp_path / "c"))
    variables |= {"PETSC_DIR": "/nowhere"} if importlib.util.find_spec("petsc") else {}
    done = launch(ROOT / "run", "python", "-m", "mpi4py", "script.py", env=variables)
    assert done.stdout.split() == ["found", "complete"], done.stderr


def test_somebodys_firedrake_is_not_replaced(monkeypatch, tmp_path):
    monkeypatch.setattr(build.sys, "prefix", str(tmp_path))
    monkeypatch.setattr(build.importlib.util, "find_spec", lambda name: name != "slepc4py")
    with pytest.raises(system.InstallError, match="has firedrake but lacks slepc4py"):
        build.install_here()


def test_fd_needs_neither_dpkg_nor_file_locks(monkeypatch, tmp_path):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def pretend(command, *_):
        commands.append(" ".join(map(str, command)))
        (build.cache_folder() / "without-firedrake").mkdir(exist_ok=True)

    commands = []
    monkeypatch.setattr(os, "environ", os.environ | {"ICEFOLD_CACHE": str(tmp_path)})
    monkeypatch.setattr(build.fcntl, "flock", no_locks)
    monkeypatch.setattr(build, "has_firedrake", lambda: False)
    monkeypatch.setattr(build, "run_logged", pretend)
    monkeypatch.setattr(system.shutil, "which", lambda _: None)
    monkeypatch.setattr(os, "execv", lambda _, command: command)
    assert main(["continue", "mulder-folds", "--method", "fd"])[-1] == "fd"
    assert "pip install -c" in commands[-1] and not any("firedrake==" in c for c in commands)


def test_a_bare_run_draws_the_diagram_before_it_builds(monkeypatch, tmp_path, capfd):
    def pretend(needed, *, needs_firedrake):
        drawn.append((needs_firedrake, Path("results/mulder-folds/branch.png").exists()))
        return Path(sys.executable)

    drawn = []
    monkeypatch.setenv("ICEFOLD_CACHE", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(build, "has_firedrake", lambda: False)
    monkeypatch.setattr(system, "can_build", lambda: True)
    monkeypatch.setattr("icefold.install.launch.environment", pretend)
    monkeypatch.setattr(os, "execv", lambda _, command: command)
    assert main([])[-2:] == ["continue", "mulder-folds"]
    assert drawn == [(False, False), (True, True)]
    assert "the diagram is results/mulder-folds/branch.png" in capfd.readouterr().err


def test_all_that_is_installed_is_pinned():
    lines = build.PINS.read_text().lower().replace("_", "-").splitlines()[1:]
    pinned = dict(line.split("==") for line in lines)
    wanted = [*requirements("test", "docs"), *(r for s in recipe.steps() for r in s.requirements)]
    assert {re.split("[<>=]", name)[0] for name in wanted if "==" not in name} <= set(pinned)


def test_the_cache_that_firedrake_sets_is_not_taken_for_the_users(tmp_path, monkeypatch):
    monkeypatch.delenv("ICEFOLD_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    assert build.cache_folder().is_relative_to(tmp_path)
    (tmp_path / "pyvenv.cfg").touch()
    assert not build.cache_folder().is_relative_to(tmp_path)


@pytest.mark.parametrize("name", ["fem.py", "continuation.py", "meshes/__init__.py"])
def test_a_users_file_that_hides_one_of_our_packages_is_named(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).touch()
    Path("script.py").write_text("import icefold")
    last = launch(sys.executable, "script.py").stderr.splitlines()[-1]
    assert f"{Path(name).parts[0]} hides icefold's own package" in last


def test_a_users_folder_of_meshes_hides_nothing():
    Path("meshes").mkdir()
    Path("script.py").write_text("import icefold; icefold.Case")
    assert launch(sys.executable, "script.py").returncode == 0


@pytest.mark.parametrize("works", [True, False])
def test_conda_is_used_if_it_is_there_and_works(works, monkeypatch, tmp_path, capsys):
    def pretend(command, *_):
        commands.append(" ".join(map(str, command)))
        if "create" in command and not works:
            raise system.InstallError("no network")
        made = command[command.index("--prefix") + 1] if "create" in command else command[-1]
        if "create" in command or "venv" in command:
            (made / ("conda-meta" if "create" in command else "bin")).mkdir(parents=True)

    commands = []
    monkeypatch.setattr(os, "environ", {"ICEFOLD_CACHE": str(tmp_path), "PATH": "/bin"})
    monkeypatch.setattr(build, "has_firedrake", lambda: False)
    monkeypatch.setattr(build, "run_logged", pretend)
    monkeypatch.setattr(build, "_carry_out", lambda step, *_: commands.append(step.name))
    monkeypatch.setattr(system, "missing_packages", list)
    monkeypatch.setattr(shutil, "which", lambda name: name if name != "micromamba" else None)
    python = icefold.install.launch.environment(["click"])
    assert commands[0].startswith("mamba create") and "firedrake" in commands
    assert ("petsc" in commands) != works and ("from source" in capsys.readouterr().err) != works
    assert os.environ["PATH"].startswith(str(python.parent)) == works

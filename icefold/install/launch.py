"""What ./run does: find or build an environment, and run this checkout's code in it."""

from __future__ import annotations

import configparser
import hashlib
import os
import re
import site
import subprocess
import sys
from pathlib import Path

from icefold.install import build, system
from icefold.install.system import InstallError

CHECKOUT = Path(__file__).parents[2]


def requirements(*, testing: bool) -> list[str]:
    metadata = configparser.ConfigParser()
    metadata.read(CHECKOUT / "setup.cfg")
    extra = metadata["options.extras_require"]["test"] if testing else ""
    return f"{metadata['options']['install_requires']}\n{extra}".split()


def _digest(*words: str) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:12]


def environment(needed: list[str], *, needs_firedrake: bool = True) -> Path:
    """The Python of an environment in the cache that has what is `needed`.

    icefold itself is never installed there, so checkouts that share it each run their own code.
    """
    is_borrowed = build.has_firedrake()
    prefix = build.cache_folder() / (f"beside-{_digest(sys.prefix)}" if is_borrowed else "venv")
    is_plain = not (is_borrowed or needs_firedrake or any(prefix.glob("ready-*")))
    prefix = prefix.with_name("without-firedrake") if is_plain else prefix
    pins = build.PINS.read_text().splitlines()
    python, ready = prefix / "bin" / "python", prefix / f"ready-{_digest(*needed, *pins)}"
    if ready.exists() and python.exists():
        return python
    with build.locked_cache() as cache:
        if ready.exists() and python.exists():  # another rank or checkout was quicker
            return python
        if is_borrowed:
            layer_over_this_python(prefix, cache)
            pins = _without_installed(pins)
        else:
            if not is_plain:
                build.install_system_packages(cache)
            if not python.exists():
                build.run_logged([sys.executable, "-m", "venv", "--without-pip", prefix], cache)
        build.ensure_pip(python, cache)
        if not (is_borrowed or is_plain):
            build.install_firedrake(prefix, cache)
        build.say("installing icefold's Python dependencies, about 1 min")
        (prefix / "pins.txt").write_text("\n".join(pins))
        build.run_logged(
            [python, "-m", "pip", "install", "-c", prefix / "pins.txt", *needed], cache
        )
        ready.touch()
    return python


def _without_installed(pins: list[str]) -> list[str]:
    """Somebody else's Firedrake keeps the libraries that it was built with."""
    from importlib.metadata import distributions

    def plain(name: str) -> str:
        return name.lower().replace("_", "-")

    installed = {plain(found.name or "") for found in distributions()} - {"mypy", "ruff"}
    return [pin for pin in pins if plain(pin.partition("==")[0]) not in installed]


def layer_over_this_python(prefix: Path, cache: Path) -> None:
    """An environment that sees this Python's packages, and leaves them as they are."""
    build.run_logged([sys.executable, "-m", "venv", "--without-pip", prefix], cache)
    (packages,) = prefix.glob("lib/python*/site-packages")
    folders = [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE) + site.getsitepackages()
    lines = [f"import site; site.addsitedir({folder!r})\n" for folder in folders]
    (packages / "borrowed.pth").write_text("".join(lines))


def _check(python: Path, pytest_arguments: list[str]) -> int:
    for tool in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]):
        if status := subprocess.call([python, "-m", *tool], cwd=CHECKOUT):
            return status
    return subprocess.call([python, "-m", "pytest", *pytest_arguments], cwd=CHECKOUT)


def main(arguments: list[str]) -> int:
    testing = arguments[:1] == ["test"]
    asks_for_fd = re.search(r"method[ =]fd\b", " ".join(arguments))
    needs_firedrake = testing or (system.can_build() and not asks_for_fd)
    try:
        python = environment(requirements(testing=testing), needs_firedrake=needs_firedrake)
    except InstallError as error:
        build.say(str(error))
        return 2
    except KeyboardInterrupt:
        build.say("interrupted; run the same command to go on from this step")
        return 130
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if not build.has_firedrake():  # then it is the cache's own, or none
        for name in build.PETSC_VARIABLES:
            os.environ.pop(name, None)
    if testing:
        return _check(python, arguments[1:])
    command = ["-P", "-m", "icefold", *(arguments or ["continue", "mulder-folds"])]
    command = arguments[1:] if arguments[:1] == ["python"] else command
    return os.execv(python, [str(python), *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

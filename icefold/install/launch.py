"""What ./run does: find or build an environment, and run this checkout's code in it."""

from __future__ import annotations

import configparser
import hashlib
import json
import os
import re
import site
import subprocess
import sys
from pathlib import Path

from icefold.install import build, system
from icefold.install.system import InstallError

CHECKOUT = Path(__file__).parents[2]
_DIAGRAM = ("continue", "mulder-folds")
_EXTRAS = {"test": ("test", "docs"), "docs": ("docs",)}


def requirements(*extras: str) -> list[str]:
    metadata = configparser.ConfigParser()
    metadata.read(CHECKOUT / "setup.cfg")
    extra = "\n".join(metadata["options.extras_require"][name] for name in extras)
    return f"{metadata['options']['install_requires']}\n{extra}".split()


def _digest(*words: str) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:12]


def _is_built() -> bool:
    return any(build.cache_folder().glob("venv/ready-*"))


def environment(needed: list[str], *, needs_firedrake: bool = True) -> Path:
    """The Python of an environment in the cache that has what is `needed`.

    icefold itself is never installed there, so checkouts that share it each run their own code.
    """
    is_borrowed = build.has_firedrake()
    prefix = build.cache_folder() / (f"beside-{_digest(sys.prefix)}" if is_borrowed else "venv")
    is_plain = not (is_borrowed or needs_firedrake or _is_built())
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


def _draw_first(needed: list[str]) -> None:
    """With the reference scheme, which needs no Firedrake, so that there is something to see."""
    build.say("drawing the diagram with the reference scheme, before Firedrake is built")
    python = environment(needed, needs_firedrake=False)
    command = [str(python), "-P", "-m", "icefold", *_DIAGRAM, "--method", "fd", "--json"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode == 0:
        build.say(f"the diagram is {Path(json.loads(done.stdout)['out'], 'branch.png')}")
        build.say("the finite elements will draw it again, more accurately, after the build")


def main(arguments: list[str]) -> int:
    extras = _EXTRAS.get(arguments[0] if arguments else "", ())
    testing, needed = "test" in extras, requirements(*extras)
    does_without = arguments[:1] == ["docs"] or re.search(r"method[ =]fd\b", " ".join(arguments))
    needs_firedrake = testing or (system.can_build() and not does_without)
    try:
        if needs_firedrake and not (arguments or build.has_firedrake() or _is_built()):
            _draw_first(needed)
        python = environment(needed, needs_firedrake=needs_firedrake)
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
    if arguments[:1] == ["docs"]:
        site_builder = [str(python), "-m", "mkdocs", "build", "--strict", *arguments[1:]]
        return subprocess.call(site_builder, cwd=CHECKOUT)
    # MUMPS takes fresh memory for each factorisation, and huge pages save its page faults.
    os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1")
    command = ["-P", "-m", "icefold", *(arguments or _DIAGRAM)]
    command = arguments[1:] if arguments[:1] == ["python"] else command
    return os.execv(python, [str(python), *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

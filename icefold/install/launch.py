"""What ./run does: find or build an environment, and run this checkout's code in it."""

from __future__ import annotations

import configparser
import hashlib
import os
import site
import subprocess
import sys
from pathlib import Path

from icefold.install import build
from icefold.install.system import InstallError

CHECKOUT = Path(__file__).parents[2]


def requirements(*, testing: bool) -> list[str]:
    metadata = configparser.ConfigParser()
    metadata.read(CHECKOUT / "setup.cfg")
    extra = metadata["options.extras_require"]["test"] if testing else ""
    return f"{metadata['options']['install_requires']}\n{extra}".split()


def _digest(*words: str) -> str:
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:12]


def environment(needed: list[str]) -> Path:
    """The Python of an environment in the cache that has Firedrake and what is `needed`.

    icefold itself is never installed there, so checkouts that share it each run their own code.
    """
    is_borrowed = build.has_firedrake()
    prefix = build.cache_folder() / (f"beside-{_digest(sys.prefix)}" if is_borrowed else "venv")
    python, ready = prefix / "bin" / "python", prefix / f"ready-{_digest(*needed)}"
    if ready.exists() and python.exists():
        return python
    with build.locked_cache() as cache:
        if ready.exists() and python.exists():  # another rank or checkout was quicker
            return python
        if is_borrowed:
            layer_over_this_python(prefix, cache)
        else:
            build.install_system_packages(cache)
            if not (python.exists() and python.with_name("pip").exists()):
                build.run_logged([sys.executable, "-m", "venv", prefix], cache)
            build.install_firedrake(prefix, cache)
        build.say("installing icefold's Python dependencies, about 1 min")
        build.run_logged([python, "-m", "pip", "install", *needed], cache)
        ready.touch()
    return python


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
    if sys.version_info < (3, 11):  # noqa: UP036
        build.say("Python 3.11 or later is needed; name one with PYTHON=...")
        return 2
    testing = arguments[:1] == ["test"]
    try:
        python = environment(requirements(testing=testing))
    except InstallError as error:
        build.say(str(error))
        return 2
    except KeyboardInterrupt:
        build.say("interrupted; run the same command to go on from this step")
        return 130
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if testing:
        return _check(python, arguments[1:])
    command = ["-m", "icefold", *(arguments or ["continue", "mulder-folds"])]
    command = arguments[1:] if arguments[:1] == ["python"] else command
    return os.execv(python, [str(python), *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

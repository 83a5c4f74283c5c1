"""Ctrl-C ends a run wherever it lands, and PETSc has nothing to complain of afterwards."""

import gc
import signal
import weakref
from itertools import count

import pytest
from helpers import FIRST_FOLD, ROUGH, relative

import icefold
from continuation import interrupts
from continuation.numerics import banded, newton

BRANCH = {"from_": 1e-25, "to": 4e-26}


@pytest.fixture(autouse=True)
def heed_ctrl_c():
    """A background job does not."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def by_raising():
    raise KeyboardInterrupt


def by_signal():
    signal.raise_signal(signal.SIGINT)


def in_a_destructor():
    weakref.finalize(set(), by_raising)


def interrupt(monkeypatch, owner, name, at, how, within=None):
    """At that call of `owner.name`, counting only those made `within` a method of the back end."""
    from continuation.backends.petsc_backend import PetscBackend

    calls, original, is_counting = count(1), getattr(owner, name), [within is None]

    def counted(*arguments, **options):
        if is_counting[0] and next(calls) == at:
            how()
        return original(*arguments, **options)

    def counting(*arguments):
        is_counting[0] = True
        result = inner(*arguments)
        is_counting[0] = False
        return result

    monkeypatch.setattr(owner, name, counted)
    if within:
        inner = getattr(PetscBackend, within)
        monkeypatch.setattr(PetscBackend, within, counting)


@pytest.mark.fem
@pytest.mark.parametrize("how", [by_raising, by_signal])
@pytest.mark.parametrize(
    ("owner", "name", "at", "within"),
    [
        (banded._BandedLU, "solve", 200, "ritz_pairs"),
        (banded._BandedLU, "__init__", 8, "ritz_pairs"),
        (banded._BandedLU, "solve", 40, "newton"),
        (banded._BandedLU, "__init__", 40, "newton"),
        (newton.Progress, "has_converged", 40, "newton"),
    ],
)
def test_within_petsc_and_slepc(monkeypatch, capfd, how, owner, name, at, within):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, owner, name, at, how, within)
        icefold.continue_branch("mulder-folds", out="run", **BRANCH)
    gc.collect()
    assert capfd.readouterr() == ("", "")
    assert icefold.resume("run").events[0].parameter == relative(FIRST_FOLD, 1e-6)


@pytest.mark.fem
@pytest.mark.parametrize("how", [by_raising, by_signal])
@pytest.mark.parametrize("name", ["residual", "jacobian"])
def test_within_a_time_step(monkeypatch, capfd, how, name):
    from fem.problem import FiniteElementProblem

    def arm(line):
        if line.startswith("year") and not armed:
            armed.append(interrupt(monkeypatch, FiniteElementProblem, name, 3, how))

    armed = []
    with pytest.raises(KeyboardInterrupt):
        icefold.evolve("mulder-folds", years=5000, kick="5 km", progress=arm)
    gc.collect()
    assert capfd.readouterr() == ("", "")


def swallowed():
    try:
        by_signal()
    except KeyboardInterrupt:
        return


@pytest.mark.parametrize("how", [in_a_destructor, swallowed])
def test_one_that_is_dropped_ends_the_run_at_its_next_step(how):
    lines = []
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch("mulder-folds", progress=lambda line: lines.append(how()), **ROUGH)
    assert len(lines) == 1 and not interrupts.is_pending()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_signal_does_not_wait():
    reached = []
    with pytest.raises(KeyboardInterrupt), interrupts.deferred():
        for press in (1, 2):
            by_signal()
            reached.append(press)
    assert reached == [1]

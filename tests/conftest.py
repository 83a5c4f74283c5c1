import fcntl
from functools import cache

import pytest
from hypothesis import settings

import icefold
from icefold.install.build import has_firedrake
from icefold.running import process

process.tune()
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("fem"):
        if not has_firedrake():
            pytest.skip("needs Firedrake")
        from icefold.running.toolkit import load_firedrake

        load_firedrake()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def turn(request, tmp_path_factory):
    """Ranks that outnumber the cores crawl beside any other work, so such a test runs alone."""
    shared = tmp_path_factory.getbasetemp().parent
    with open(shared / "queue", "w") as queue, open(shared / "cores", "w") as cores:
        fcntl.flock(queue, fcntl.LOCK_EX)
        is_alone = request.node.get_closest_marker("alone")
        fcntl.flock(cores, fcntl.LOCK_EX if is_alone else fcntl.LOCK_SH)
        fcntl.flock(queue, fcntl.LOCK_UN)
        yield


@pytest.fixture(params=["fd", pytest.param("fem", marks=pytest.mark.fem)])
def method(request):
    return request.param


@pytest.fixture(params=["scipy", pytest.param("petsc", marks=pytest.mark.fem)])
def backend(request):
    if request.param == "scipy":
        from continuation.backends.scipy_backend import ScipyBackend

        return ScipyBackend()
    from mpi4py import MPI

    from continuation.backends.petsc_backend import PetscBackend

    return PetscBackend(MPI.COMM_SELF)


@pytest.fixture(scope="session")
def folds():
    """The paper's first experiment at each method's defaults."""
    return cache(
        lambda method: icefold.continue_branch("mulder-folds", method=method, at=[8.5014e-26])
    )


@pytest.fixture(scope="session")
def hopf():
    """Its second."""
    return cache(lambda method: icefold.continue_branch("mulder-hopf", method=method, at=[1040]))

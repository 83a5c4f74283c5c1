"""A threshold's error from finer meshes, on made-up runs whose limit is known."""

from types import SimpleNamespace

import pytest
from pytest import approx

import icefold
from icefold.datasets import mesh_errors
from icefold.plan.assessment.assessor import PlanAssessor

LIMIT, GROUND = 0.5, [0, 1, 2]


def run_on(level, order=1.0, error=0.2, ground=GROUND):
    """Its nodes are 4 km apart in the main run, and then 2 km, 1.4 km, 1 km and so on."""
    resolution, degree = 4e3 / 2 ** (max(level - 1, 0) / 2), 1 + (level > 0)
    value = LIMIT + error * (resolution / degree / 4e3) ** order
    bracket = [value - 0.002, value + 0.002]
    step = {"value": value, "bracket": bracket, "ground": ground, "rests": True}
    stairs = {"today": 0.0, "steps": [step], "afloat": [[value, True, ground]], "reached": 10.0}
    stairs["path"] = [(0.0, 1.0), (bracket[0], 0.95), (bracket[1], 0.7)]
    about = {"level": level, "resolution_m": resolution, "degree": degree}
    return about | {"staircases": {"warming": stairs}}


def threshold(own, finer, tol=None):
    return mesh_errors.of_retreat(own["staircases"]["warming"]["steps"][0], own, finer, tol)


@pytest.mark.parametrize("order", [1, 1.5, 2])
@pytest.mark.parametrize("error", [0.2, -0.2])
def test_the_error_covers_the_limit_and_shrinks(order, error):
    own, *finer = (run_on(k, order, error) for k in range(5))
    two, four = threshold(own, finer[:2]), threshold(own, finer)
    assert all(abs(one["value"] - LIMIT) < one["value_error"] for one in (two, four))
    assert four["value_error"] < 0.6 * two["value_error"]
    assert order != 1 or two["value_error"] == approx(abs(two["value"] - LIMIT) + 0.002)


@pytest.mark.parametrize("spoilt", [{"level": 2, "failure": "no memory"}, run_on(2, ground=[7])])
def test_a_threshold_that_a_finer_mesh_lacks_has_no_error_bar(spoilt):
    found = threshold(run_on(0), [run_on(1), spoilt])
    assert (found["value"], found["value_error"]) == (approx(0.7), None)
    assert found["is_converged"] is False and found["values_on_finer_meshes"][1] is None
    assert threshold(run_on(0), [])["is_converged"] is None


def test_an_earlier_retreat_on_any_finer_mesh_is_not_passed_over():
    rows = [threshold(run_on(0), [run_on(1), run_on(2)])]
    assert mesh_errors.missed_retreat([run_on(2)], rows) is None
    assert mesh_errors.missed_retreat([run_on(2, error=-1), run_on(3)], rows) == approx(
        0.146, abs=1e-3
    )
    assert mesh_errors.missed_retreat([run_on(2)], []) == approx(0.571, abs=1e-3)


@pytest.mark.parametrize(("tol", "meshes"), [(None, 2), (0.08, 4), (1e-3, 6)])
def test_meshes_are_added_until_the_tolerance_is_met(tol, meshes):
    assessor, done = object.__new__(PlanAssessor), []
    assessor.found = {"finer_levels": 2}
    assessor.as_asked = SimpleNamespace(settings=SimpleNamespace(tol=tol))
    while waiting := assessor.finer_meshes(run_on(0), done):
        done += map(run_on, waiting)
    assert len(done) == meshes
    assert threshold(run_on(0), done, tol)["is_converged"] == (tol != 1e-3)


def test_levels_that_cannot_give_an_error_are_refused():
    from channels import TWIN

    with pytest.raises(icefold.InputError, match="levels must be 0 or from 2"):
        icefold.assess(TWIN, domain=TWIN.with_suffix(".csv"), levels=1)
    with pytest.raises(icefold.InputError, match="only in plan view"):
        icefold.assess(TWIN.with_name("glacier.csv"), levels=2)

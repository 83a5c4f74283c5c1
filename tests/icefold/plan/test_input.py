"""What does not apply in plan view, and meshes as people make them."""

from pathlib import Path

import numpy as np
import pytest
from channels import TWIN, write_gmsh
from pytest import approx

import icefold
from icefold.case.data import domain
from icefold.cli.exits import run
from icefold.plan.errors.extrapolation import limit_of


def domain_of(text):
    return domain.domain_of(text, {"channel_width": 48e3})


@pytest.mark.fem
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("continue --method fd", "(fd) has no plan view"),
        ("continue --cells 100", "cells does not apply in plan view"),
        ("continue --whole-bed", "whole_bed does not apply"),
        ("continue --set buttressing=0.5", "buttressing does not apply"),
        ("continue --set closure=interior", "closure does not apply"),
        ("continue --set rigidity=1e23", "rigidity needs moving_bed"),
        ("continue --param width --to 2e5", "does not use width"),
        ("continue --param a", "say with --to"),
        ("continue --schoof", "plan view"),
        ("continue --state 2", "state is smallest, largest"),
        ("continue --set resolution=2m", "GB of memory"),
        ("continue --set resolution=-1", "resolution must be positive"),
        ("continue --set grounding_zone=1", "would ripple"),
        ("continue --set domain=640x40", "must be a rectangle"),
        ("continue --set domain=none.msh", "cannot read"),
        ("continue --set melt_depth=500", "melt_depth has no part"),
        ("converge --degrees 1,3", "degree is that of the velocity: 1 or 2"),
        ("converge --upwinds cip,central", "choose from cip"),
        ("fit", "needs the velocity as a grid"),
        ("assess --uncertain a=5%", "takes only the error of the bed"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(line, cause, capfd):
    assert run([*line.split(), "mismip-wide"]) == 2
    assert cause in capfd.readouterr().err and not Path("results").exists()


@pytest.mark.parametrize("keys", [{"cells": 100}, {"method": "fd"}])
def test_a_loaded_case_refuses_the_same(keys):
    with pytest.raises(icefold.InputError, match="plan view"):
        icefold.Case.load("mismip-wide").set(**keys)


def test_no_slip_walls_need_a_rectangle():
    with pytest.raises(icefold.InputError, match="needs a rectangle"):
        icefold.Case.load(TWIN, domain=TWIN.with_suffix(".csv"), walls="no-slip")


@pytest.mark.fem
def test_a_share_of_no_melt_is_no_error_bar():
    with pytest.raises(icefold.InputError, match="give melt_scale"):
        icefold.continue_branch("mismip-wide", uncertain={"melt": "10 %"})


def test_a_flowline_refuses_what_needs_a_domain():
    for keys in ({"resolution": 1e3}, {"bed": lambda x, y: -x / 1e3}):
        with pytest.raises(icefold.InputError, match="needs a domain"):
            icefold.Case.load("mulder-folds", **keys)


@pytest.mark.parametrize(
    "text",
    [
        "640 km by 40 km",
        "640km x 40km",
        "640e3 m × 40000",
        "640 km BY 40 km",
        "640 km by the channel",
    ],
)
def test_a_rectangle_as_people_write_it(text):
    assert (domain_of(text).length, domain_of(text).width) == (640e3, 40e3)


def test_a_stray_line_in_a_mesh_is_harmless():
    name = write_gmsh("a.msh", 640e3, 40e3, 20e3, front="Calving Front", extra=["1 2 1 1 1 70"])
    found = domain_of(name)
    assert (found.length, found.width, len(found.front)) == approx((640e3, 40e3, 2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": 0}, "tags swapped"),
        ({"front": "wall"}, "no physical curve named 'front'.*'wall'"),
        ({"extra": ["3 2 2 1 1 2 35 34"]}, "triangles alone"),
        ({"extra": ["2 2 2 1 1 2 3"]}, "without area"),
        ({"extra": ["2 2 2 1 1"]}, "cannot be read as a Gmsh mesh|without area|triangles"),
    ],
)
def test_a_faulty_mesh_is_named(options, cause):
    with pytest.raises(icefold.InputError, match=cause):
        icefold.Case.load(
            "mismip-plus-2d", domain=write_gmsh("a.msh", 640e3, 40e3, 20e3, **options)
        )


def test_a_mesh_in_kilometres_is_refused():
    with pytest.raises(icefold.InputError, match="must be in metres"):
        icefold.Case.load("mismip-plus-2d", domain=write_gmsh("a.msh", 640, 40, 20))


@pytest.mark.parametrize("order", [0.4, 0.7, 1, 2, 3])
def test_the_error_of_an_extrapolation_holds_the_limit(order):
    zones = 0.5 ** np.arange(3)
    for second in (-0.1, 0, 0.2):
        best, error = limit_of(list(5 + zones**order + second * zones ** (order + 1)))
        assert abs(best - 5) <= error + 1e-12


def test_an_order_that_only_the_scatter_gives_leaves_the_limit_within_the_error():
    first_order = 5 + 0.5 ** np.arange(3)
    for scatter in (-0.15, -0.1, 0.1):
        best, error = limit_of(list(first_order + np.array([0, scatter, 0])), abs(scatter))
        assert abs(best - 5) <= error + 1e-12


def test_values_that_do_not_converge_are_not_extrapolated():
    assert limit_of([1, 2, 3]) == (3, 4) and limit_of([1, 2]) == (2, np.inf)

"""What a file says of itself counts, and what was not used is told."""

import numpy as np
import pytest
import xarray as xr
from glaciers import COLUMNS, X, load, save
from helpers import schoof_bed, write_table
from pytest import approx

import icefold

BED, SURFACE, SPEED = (COLUMNS[key] for key in ("bed (m)", "surface (m)", "speed (m/yr)"))


def beside(**attributes):
    """The bed, upside down, as an array with these attributes."""
    return xr.Dataset({"z": ("x", -BED, {"units": "m", **attributes})}, {"x": X})


@pytest.mark.parametrize(
    "said",
    [
        "# Speeds are in m/day",
        "Distance in km, speed in metres per day, from InSAR",
        "# bed (m), speed (m d-1)",
        "Velocity from feature tracking in m/d.",
    ],
)
def test_a_unit_in_the_title(said):
    case = load(save({"speed (m/yr)": None, "Speed": SPEED / 365}, title=said))
    assert case.tables["speed"][1] == approx(SPEED)


def test_words_that_only_look_like_statements():
    title = "For sea level studies\nFlow is positive downstream\nMelt is positive down"
    case = load(save({"geoid": 0 * X}, title=title), **{"bed.datum": "ellipsoid"})
    assert (case.tables["bed"][1], case.tables["surface"][1]) == (approx(BED), approx(SURFACE))


def test_a_unit_of_another_quantity_is_not_taken():
    case = load(save({"bed (m)": None, "bed": BED}, title="Bed from radar, distance in km"))
    assert case.tables["bed"][1] == approx(BED)


@pytest.mark.parametrize(
    "data",
    [
        beside(positive="down"),
        beside(long_name="depth of the bed"),
        beside(standard_name="sea_floor_depth_below_geoid"),
        beside().assign_attrs(comment="The bed is positive downward."),
        beside().assign_attrs(geospatial_vertical_positive="down"),
    ],
)
def test_positive_down(data):
    assert load(data).tables["bed"][1] == approx(BED)


def test_a_long_name_finds_an_array_and_rules_out_a_vague_one():
    data = beside(long_name="ice surface elevation").assign(
        v7=("x", BED, {"long_name": "bed elevation, negative below sea level"})
    )
    assert load(data).tables["bed"][1] == approx(BED)


@pytest.mark.parametrize("packed", [False, True])
def test_what_is_outside_the_valid_range_is_a_gap(packed):
    ends = np.array([-20_000, 20_000], "int16") if packed else np.array([-2e3, 2e3])
    data = xr.Dataset(
        {"bed": ("x", np.where(X > 280e3, 2500, BED), {"valid_range": ends})}, {"x": X}
    )
    packing = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -32768}
    data.to_netcdf("b.nc", engine="h5netcdf", encoding={"bed": packing} if packed else {})
    assert load("b.nc").glacier.length == 280e3


def test_a_datum_in_the_titles():
    raised = {"Bed (m WGS84)": BED - 31, "Surface_m_WGS84": SURFACE - 31, "Geoid (m)": 0 * X - 31}
    case = load(save({"bed (m)": None, "surface (m)": None} | raised))
    assert case.tables["bed"][1] == approx(BED)
    assert case.tables["surface"][1] == approx(SURFACE)


def test_the_datum_of_the_map_is_not_that_of_the_heights():
    title = "Polar stereographic on the WGS84 ellipsoid\nGeoid relative to the ellipsoid"
    assert load(save({"geoid": 0 * X - 31}, title=title)).tables["bed"][1] == approx(BED)


@pytest.mark.parametrize(
    ("title", "option", "both"),
    [
        ("", {"speed.unit": "m/day"}, r"speed\.unit=m/day .* 'speed \(m/yr\)'"),
        ("", {"bed.x_unit": "km"}, r"bed\.x_unit=km .* 'x \(m\)'"),
        ("Bed is positive up", {"bed.depth": True}, r"bed\.depth=true .* positive up"),
        ("Heights above sea level", {"bed.datum": "ellipsoid"}, "datum=ellipsoid .* sea level"),
        ("The surface is ice equivalent", {"surface.firn": 12}, "firn=12.* ice equivalent"),
        ("SMB in water equivalent", {"a.unit": "m ice/yr"}, "unit=m ice/yr .* water"),
    ],
)
def test_a_conflict_with_an_option_names_both(title, option, both):
    with pytest.raises(icefold.InputError, match=both):
        load(save(title=title), **option)


def test_an_option_may_add_to_what_the_file_says():
    case = load(save(), **{"a.unit": "m w.e./yr", "speed.unit": "m/a"})
    assert case.tables["a"][1] == approx(COLUMNS["smb (m/yr)"] / 0.917)


def test_unused_columns_are_listed_and_likely_ones_warned_of():
    odd = {"width (m)": None, "Trunk breadth (km)": 40 + 0 * X, "Speed error": SPEED / 9}
    case = load(save(odd))
    assert case.read[0]["unused"] == "Trunk breadth (km), Speed error"
    (note,) = case.notes
    assert "looks like the field width" in note and "width.column='Trunk breadth (km)'" in note
    named = load("glacier.csv", **{"width.column": "Trunk breadth (km)"})
    assert named.tables["width"][1] == approx(40e3) and not named.notes


@pytest.mark.parametrize("gap", [np.nan, -9999])
def test_a_column_of_gaps_is_passed_over(gap):
    case = load(save({"thickness (m)": gap + 0 * X}))
    assert set(case.observed) == {"surface", "speed"}
    assert "'thickness (m)' has no values" in case.notes[0]


def test_melt_is_needed_only_where_ice_floats():
    melt = np.where((X < 200e3) | (X == 230e3), np.nan, X / 1e5)
    case = load("mulder-folds", shelf=True, melt=write_table("m.csv", "x,melt (m/yr)", X, melt))
    assert case.glacier.length == load("mulder-folds").glacier.length
    assert case.glacier.profiles["melt"](np.array([0, 230e3, 900e3])) == approx([2, 2.3, 3])
    assert "inland of that melts at 2 m/yr" in case.notes[0]


@pytest.mark.parametrize("spacing", [200, 1000])
def test_the_steps_of_rounding_are_no_folds(spacing):
    x = np.arange(0, 1600e3, spacing)
    rough = {"method": "fd", "cells": 400}
    bed = write_table("b.csv", "x,bed", x, np.round(schoof_bed(x)))
    exact, rounded = (
        icefold.continue_branch("mulder-folds", **rough, **k) for k in ({}, {"bed": bed})
    )
    ratios = [a.parameter / b.parameter for a, b in zip(exact.events, rounded.events, strict=True)]
    assert ratios == approx([1, 1], abs=0.01)
    assert "rounded to 1 m" in rounded.notes[0]
    assert rounded.case.glacier.detail > 0.3 * exact.case.glacier.detail


def test_round_numbers_that_are_exact_stay():
    bed = np.interp(X, [0, 100e3, 300e3], [100, -400, -800])
    case = load("mulder-folds", bed=(X, bed))
    assert case.glacier.profiles["bed"](X) == approx(bed, abs=1e-9) and not case.notes


def test_a_table_under_another_suffix_is_a_glacier():
    assert load(save(name="glacier.txt")).tables["speed"][1] == approx(SPEED)

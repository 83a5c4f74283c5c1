"""A forcing's time, however it is written, gives the same forcing."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray as xr
from helpers import ROUGH
from pytest import approx

import icefold

YEARS, SNOW = np.array([0, 10, 30, 60]), np.array([0.3, 0.32, 0.4, 0.35])


def forced(file="snow.csv", **keys):
    return icefold.Case.load("mulder-folds", forcing={"a": f"table {file}"}, **keys)


def write(header, times, values=SNOW):
    rows = (f"{time},{value}" for time, value in zip(times, values, strict=True))
    Path("snow.csv").write_text("\n".join([header, *rows]))


def assert_is_the_forcing(case, start_year):
    assert (case.forcings["a"].times, case.forcings["a"].values) == (approx(YEARS), approx(SNOW))
    assert case.start_year == approx(start_year)


@pytest.mark.parametrize(
    ("header", "times", "start_year"),
    [
        ("time,a", YEARS, None),
        ("# Date: today. Little Ice Age, from 20 kyr BP\ntime (kyr),a", YEARS / 1e3, None),
        ("# By the delta method; these are not anomalies\ntime,a", YEARS, None),
        ("years before present,a", 60 - YEARS, 1890),
        ("Time (ka BP),a", (60 - YEARS) / 1e3, 1890),
        ("Age (cal yr BP),a", 60 - YEARS, 1890),
        ("Year AD,a", YEARS + 990, 990),
        ("year,a", YEARS + 1990, 1990),
        ("Year (CE),snowfall (m/yr)", YEARS + 850, 850),
        ("date,a", [f"{1990 + y}-01-01" for y in YEARS], 1990),
        ("time,a", [f"{1990 + y}-01-01T00:00:00Z" for y in YEARS], 1990),
        ("Date,a", [f"01.01.{1990 + y}" for y in YEARS], 1990),
        ("Date,a", [f"1 Jan {1990 + y}" for y in YEARS], 1990),
        ("date,a", [f"{1990 + y}0101" for y in YEARS], 1990),
        ("date,a", [32874, 36526, 43831, 54789], 1990),
        ("time (years since 1990-01-01),a", YEARS, 1990),
        ("Age (ka),a", (60 - YEARS) / 1e3, 1890),
        ("age (yr b2k),a", 60 - YEARS, 1940),
        ("time (yr BP),a", 60 - YEARS, 1890),
        ("# Time is in years before present\ntime (yr),a", 60 - YEARS, 1890),
    ],
)
def test_times_in_a_table(header, times, start_year):
    write(header, times)
    assert_is_the_forcing(forced(), start_year)


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 365), ("360_day", 360)])
def test_cf_time(calendar, days):
    time = "time", (YEARS + 140) * days, {"units": "days since 1850-1-1", "calendar": calendar}
    xr.Dataset({"smb": ("time", SNOW)}, {"time": time}).to_netcdf("snow.nc", engine="h5netcdf")
    assert_is_the_forcing(forced("snow.nc"), 1990)


def test_dates_in_a_workbook():
    book = openpyxl.Workbook()
    for row in [
        ("Date", "a"),
        *zip((datetime.date(1990 + y, 1, 1) for y in YEARS), SNOW, strict=True),
    ]:
        book.active.append(row)
    book.save("snow.xlsx")
    assert_is_the_forcing(forced("snow.xlsx"), 1990)


def test_a_gap_does_not_move_the_start():
    write("year,a", YEARS + 1990, ["", *SNOW[1:]])
    with pytest.raises(icefold.InputError, match="line 2, the start, has no value"):
        forced()


def test_a_date_that_reads_two_ways():
    write("date,a", [f"01/07/{1990 + y}" for y in YEARS])
    with pytest.raises(icefold.InputError, match="'01/07/1990' may begin with its day"):
        forced()
    assert forced(**{"forcing.a.day_first": True}).start_year == approx(1990 + 181 / 365)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("# Anomaly of the snowfall\ntime,a (m/yr)", SNOW - 0.3),
        ("time,SMB anomaly (mm/yr)", 1e3 * (SNOW - 0.3)),
        ("time,snowfall anomaly (%)", 100 * (SNOW / 0.3 - 1)),
    ],
)
def test_an_anomaly_counts_from_the_cases_value(header, values):
    write(header, YEARS, values)
    assert_is_the_forcing(forced(), None)


def test_a_scaled_mass_balance_has_the_sign_of_a_melt():
    write("time,basal mass balance (m/yr)", YEARS, -SNOW)
    forcing = {"melt": "table snow.csv mean 2 std 0.5"}
    melt = icefold.Case.load("mismip-1b", shelf=True, forcing=forcing).forcings["melt"]
    assert melt(30, 30) > 2 > melt(0, 0)


def test_rows_and_figure_show_the_calendar():
    write("year,a", YEARS + 1990)
    icefold.evolve(forced(start_year=2000), years=50, at=[20], out="run", **ROUGH)
    result = icefold.load("run")
    assert (result.at[0].year, result.at[0].calendar_year) == (20, 2020)
    assert result.to_xarray()["forcing_a"][[0, -1]].values == approx([0.32, 0.35])
    assert result.case.forcings["a"].end == 50
    assert result.plot().axes[0].get_xlabel() == "calendar year"
    with pytest.raises(icefold.InputError, match="begins in year 1990, after year 1980"):
        forced(start_year=1980)

"""Data as the field publishes it gives the bed that it holds, or says what is in doubt."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyproj
import pytest
import scipy.io
import xarray as xr
from helpers import schoof_bed, write_table
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import icefold
from marine_ice.profiles import Table

X = np.arange(0, 1500e3 + 1, 5e3)
BED = schoof_bed(X)
ANYWHERE = np.linspace(0, 1350e3, 1001)
EARTH = pyproj.Geod(ellps="WGS84")


def load(**keys):
    return icefold.Case.load("mulder-folds", **keys)


def assert_is_the_bed(case, tolerance=1e-3):
    assert case.glacier.profiles["bed"](ANYWHERE) == approx(schoof_bed(ANYWHERE), abs=tolerance)


def geodesic(longitude, latitude, azimuth):
    return EARTH.fwd(*(np.full_like(X, v) for v in (longitude, latitude, azimuth)), X)[:2]


def on_the_map(longitude, latitude):
    return pyproj.Transformer.from_crs(4326, 3031, always_xy=True).transform(longitude, latitude)


def test_map_coordinates_are_no_distance():
    angle = X / 3e6
    assert_is_the_bed(
        load(bed=write_table("b.csv", "x,y,bed", 3e6 * np.sin(angle), 3e6 * np.cos(angle), BED))
    )


def test_a_projection_gives_true_lengths():
    columns = *on_the_map(*geodesic(20, -87, 0)), BED
    assert_is_the_bed(load(bed=write_table("b.csv", "# EPSG:3031\neasting,northing,bed", *columns)))
    assert_is_the_bed(load(bed=write_table("c.csv", "x_ps,y_ps,bed", *columns), crs=3031))


def test_latitude_may_come_first_and_the_line_cross_the_date_line():
    longitude, latitude = geodesic(170, -75, 80)
    assert_is_the_bed(load(bed=write_table("b.csv", "Lat,Lon,Bed", latitude, longitude, BED)))
    latitude[0] = np.nan
    with pytest.raises(icefold.InputError, match="line 2, the divide, has no place"):
        load(bed=write_table("b.csv", "Lat,Lon,Bed", latitude, longitude, BED))


def test_coordinates_from_the_sea_inland():
    columns = [v[::-1] for v in (*geodesic(10, 70, 30), BED, 3001 - X / 500)]
    assert_is_the_bed(load(bed=write_table("b.csv", "lon,lat,bed,surface", *columns)))
    with pytest.raises(icefold.InputError, match=r"bed\.reverse=true"):
        load(bed=write_table("b.csv", "lon,lat,bed", *columns[:3]))
    assert_is_the_bed(load(bed={"file": "b.csv", "reverse": True}))


@pytest.mark.parametrize("options", [{}, {"x_column": 1}, {"divide": "1500 km"}])
@pytest.mark.parametrize("title", ["Distance from terminus (m)", "dist_upstream_m"])
def test_a_distance_from_the_sea(title, options):
    assert_is_the_bed(
        load(bed={"file": write_table("b.csv", f"{title},bed", X, BED[::-1]), **options})
    )


def test_tables_of_other_lengths_count_from_the_same_terminus():
    title, near = "Distance from terminus (m)", X[X <= 1000e3]
    case = load(
        bed=write_table("b.csv", f"{title},bed", X, BED[::-1]),
        speed=write_table("s.csv", f"{title},speed", near, 2000 - near / 1e3),
    )
    assert case.observed["speed"](np.array([600e3, 1500e3])) == approx([1100, 2000])
    with pytest.raises(icefold.InputError, match="leaves out the divide"):
        case.set(a=write_table("a.csv", f"{title},a", near, 0.3 + 0 * near))


def test_where_two_surveys_meet():
    x, bed = np.insert(X, 180, X[180] - 1), np.insert(BED, 180, BED[180] - 0.3)
    x[181], bed[181] = x[181] + 1, bed[181] + 0.3
    case = load(bed=write_table("b.csv", "x,bed", x, bed))
    assert_is_the_bed(case)
    assert "line 182 and line 183" in case.notes[0]


@given(st.lists(st.tuples(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3)), min_size=2, max_size=12))
def test_no_interpolation_invents_a_hill(steps):
    x, values = np.cumsum(steps, axis=0).T
    found = Table(x, values)(np.linspace(x[:-1], x[1:], 20))
    assert (np.diff(found, axis=0) > -1e-9).all()


def test_a_cliff_does_not_ring():
    x = np.array([0, 1, 2, 3, 3.01, 4, 5, 6, 7]) * 1e4
    found = Table(x, np.where(x > 3e4, -900.0, -200.0))(np.linspace(0, 7e4, 5000))
    assert (np.diff(found) <= 1e-9).all()


@pytest.mark.parametrize("fill", [0, -999, -32767, 9.96921e36, -3.4e38])
def test_fill_values_are_gaps(fill):
    case = load(bed=write_table("b.csv", "x,bed", X, np.where(X > 1400e3, fill, BED)))
    assert_is_the_bed(case)
    assert case.glacier.length == 1400e3
    assert ("from line 283 to line 302" in "".join(case.notes)) == (fill in (0, -999))
    with pytest.raises(icefold.InputError, match="line 202"):
        load(bed=write_table("b.csv", "x,bed", X, np.where(X == 1000e3, fill, BED)))


def test_the_line_of_a_break_and_of_a_first_gap():
    with pytest.raises(icefold.InputError, match="line 103: 0 after"):
        load(bed=write_table("b.csv", "x,bed", np.roll(X, 101), np.roll(BED, 101)))
    with pytest.raises(icefold.InputError, match="line 2, the divide, has no value"):
        load(bed=write_table("b.csv", "x,bed", X, np.where(X > 0, BED, np.nan)))


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("x,smb (mm w.e./yr)", 270),
        ("x,smb_mwe_per_yr", 0.27),
        ("SMB in water equivalent\nx,smb (mm/yr)", 270),
        ("x,smb (kg m-2 s-1)", 270 / 31536000),
        ("x,smb (m ice/yr)", 0.3),
        ("x,smb (m/yr)\nm,-", 0.3),
    ],
)
def test_snow_in_water_or_by_mass(header, value):
    case = load(a=write_table("a.csv", header, X, value + 0 * X), rho_w=1028)
    assert case.tables["a"][1] == approx(0.3)
    assert case.set(rho_i=917).tables["a"][1] == approx(0.3 if value == 0.3 else 270 / 917)


def test_heights_above_the_ellipsoid():
    title = "heights above the WGS84 ellipsoid\nx,bed"
    assert_is_the_bed(load(bed=write_table("b.csv", title + ",geoid", X, BED - 25, 0 * X - 25)))
    assert_is_the_bed(load(bed=write_table("b.csv", "x,bed,geoid", X, BED, 0 * X - 25)))
    with pytest.raises(icefold.InputError, match="datum is the ellipsoid"):
        load(bed=write_table("b.csv", title, X, BED))


def test_a_bare_number_must_be_plausible():
    per_year = 7.624e6 / 31536000 ** (1 / 3) + 0 * X
    case = load(C=write_table("c.csv", "x,friction (Pa (m/yr)^-1/3)", X, per_year))
    assert case.tables["C"][1] == approx(7.624e6)
    with pytest.raises(icefold.InputError, match=r"SI.*implausible"):
        load(C=write_table("c.csv", "x,friction", X, per_year))
    with pytest.raises(icefold.InputError, match="-148 is implausible"):
        load(a=write_table("a.csv", "x,smb", X, np.linspace(14, -148, len(X))))


def flowline():
    named = {"standard_name": "bedrock_altitude", "units": "m"}
    return xr.Dataset({"z0": ("s", BED, named), "linedist": ("s", X / 1e3, {"units": "km"})})


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_with_packed_values(engine):
    packing = {"z0": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -32768}}
    flowline().to_netcdf("b.nc", engine=engine, encoding=packing)
    assert_is_the_bed(load(bed="b.nc"), 0.1)


def test_xarray_objects():
    assert_is_the_bed(load(bed=flowline()))
    assert_is_the_bed(load(bed=xr.DataArray(BED, {"x": X})))
    several = xr.Dataset({"bed": (("y", "x"), [BED + 5, BED])}, {"x": X})
    with pytest.raises(icefold.InputError, match=r"bed\.row=1"):
        load(bed=several)
    assert_is_the_bed(load(bed={"data": several, "row": 2}))


def test_matlab_files():
    scipy.io.savemat("old.mat", {"glacier": {"time": X[:3], "distance": X, "BedElevation": BED}})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["line/x"], file["line/bed"] = X[None], BED[None]
    with open("new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name in ("old.mat", "new.mat"):
        assert_is_the_bed(load(bed=name))


def test_a_workbook_with_formulas():
    book = openpyxl.Workbook()
    book.active.append(["Survey of 2019"])
    sheet = book.create_sheet("data")
    sheet.append(["distance (km)", "depth (m)", "bed (m)"])
    for k, (x, bed) in enumerate(zip(X, BED, strict=True), 2):
        sheet.append([x / 1e3, -bed, f"=-B{k}"])
    book.save("b.xlsx")
    with pytest.raises(icefold.InputError, match="formula '=-B2' has no stored result"):
        load(bed="b.xlsx")
    assert_is_the_bed(load(bed={"file": "b.xlsx", "column": "depth"}))


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("b.xlsx")
    return "b.xlsx"


def test_a_workbooks_text_is_read_as_a_tables_is():
    typed = [(f"{x:,.0f}".replace(",", "\u202f"), bed) for x, bed in zip(X, BED, strict=True)]
    assert_is_the_bed(load(bed=workbook(["x\xa0（m）", "bed（m）"], *typed)))


@pytest.mark.parametrize("row", [0, -1])
def test_a_marred_cell_at_either_end_of_a_workbook_is_named(row):
    rows = [[x, bed] for x, bed in zip(X, BED, strict=True)]
    rows[row][0] = "#VALUE!"
    with pytest.raises(icefold.InputError, match=f"line {row % len(X) + 2}: '#VALUE!' is not"):
        load(bed=workbook(["x (m)", "bed (m)"], *rows))


def test_a_grid_is_sampled_along_a_line():
    longitude, latitude = geodesic(100, -84, 20)
    x, y = np.arange(500_000, 2_300_000, 10_000), np.arange(100_000, -1_200_000, -10_000)
    places = pyproj.Transformer.from_crs(3031, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    bed = schoof_bed(EARTH.inv(0 * places[0] + 100, 0 * places[0] - 84, *places)[2])
    grid = xr.Dataset(
        {"bed": (("y", "x"), bed), "mapping": ((), 0, pyproj.CRS(3031).to_cf())}, {"x": x, "y": y}
    )
    grid.to_netcdf("grid.nc", engine="h5netcdf")
    with pytest.raises(icefold.InputError, match="line=FILE"):
        load(bed="grid.nc")
    line = write_table("line.csv", "lon,lat", longitude[::10], latitude[::10])
    assert_is_the_bed(load(bed="grid.nc", line=line), 0.02)


@pytest.mark.parametrize(
    "head", [b"CDF\x01", b"\x89HDF\r\n", b"MATLAB 5.0", b"MATLAB 7.3", b"PK\x03\x04"]
)
def test_a_damaged_file_gets_one_line(head):
    Path("cut").write_bytes(head + bytes(range(200)))
    with pytest.raises(icefold.InputError, match=r"^[^\n]*cut \(for bed\)[^\n]*$"):
        load(bed="cut")


def test_a_huge_workbook_is_refused_without_being_parsed(monkeypatch):
    with zipfile.ZipFile("b.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<row><c><v>1</v></c></row>" * 500_001)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(icefold.InputError, match="limit of 500,000 rows"):
        load(bed="b.xlsx")


def test_the_option_sheet_chooses_between_two_tables():
    book = openpyxl.Workbook()
    for name, raised in (("2019", 5), ("2021", 0)):
        sheet = book.create_sheet(name)
        for row in [("x (m)", "bed (m)"), *zip(X, BED + raised, strict=True)]:
            sheet.append(row)
    book.save("b.xlsx")
    with pytest.raises(icefold.InputError, match=r"'2019', '2021' may hold it.*bed\.sheet="):
        load(bed="b.xlsx")
    assert_is_the_bed(load(bed={"file": "b.xlsx", "sheet": "2021"}))


def test_the_option_datum_speaks_for_a_file_that_is_silent():
    file = write_table("b.csv", "x,bed,geoid", X, BED - 25, 0 * X - 25)
    assert_is_the_bed(load(bed={"file": file, "datum": "ellipsoid"}))
    file = write_table("b.csv", "x,bed", X, BED - 25)
    assert_is_the_bed(load(bed={"file": file, "datum": "ellipsoid", "geoid": "-25 m"}))


def test_the_option_missing_names_a_gap_or_denies_one():
    file = write_table("b.csv", "x,bed", X, np.where(X > 1400e3, -1234, BED))
    assert load(bed={"file": file, "missing": -1234}).glacier.length == 1400e3
    file = write_table("b.csv", "x,bed", X, np.where(X > 1400e3, 0, BED))
    assert load(bed={"file": file, "missing": "none"}).glacier.length == 1500e3

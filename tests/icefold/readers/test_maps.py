"""Files that give places are put on one line, whatever kind of file each is."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from glaciers import BED, COLUMNS, LATITUDE, LONGITUDE, SURFACE, X, from_divide, load, save
from helpers import write_table
from pytest import approx

import icefold

SPEED = COLUMNS["speed (m/yr)"]
PLACED = {"x (m)": None, "lon": LONGITUDE, "lat": LATITUDE}
TO_MAP = pyproj.Transformer.from_crs(4326, 3031, always_xy=True)
EAST, NORTH = TO_MAP.transform(LONGITUDE, LATITUDE)
AXES = {
    "x": np.arange(EAST.min() - 20e3, EAST.max() + 20e3, 2e3),
    "y": np.arange(NORTH.max() + 20e3, NORTH.min() - 20e3, -2e3),
}
FROM_DIVIDE = from_divide(*TO_MAP.transform(*np.meshgrid(*AXES.values()), direction="INVERSE"))
INSIDE = X[10:-10]


def on_grid(values):
    return np.interp(FROM_DIVIDE, X, values)


def grid(**arrays):
    arrays = {k: (("time", "y", "x")[-v.ndim :], v) for k, v in arrays.items()}
    return xr.Dataset(arrays | {"crs": ((), 0, pyproj.CRS(3031).to_cf())}, AXES)


def profile(case, name):
    return (case.observed | dict(case.glacier.profiles))[name](INSIDE)


def assert_is(case, name, values, tolerance=1e-2):
    assert profile(case, name) == approx(values[10:-10], abs=tolerance)


@pytest.mark.parametrize("rows", [slice(4, None), slice(None, None, -1), slice(290, 2, -1)])
@pytest.mark.parametrize("in_degrees", [True, False])
def test_a_second_table_is_put_on_the_first_ones_line(rows, in_degrees):
    header, places = ("lon,lat", (LONGITUDE, LATITUDE))
    if not in_degrees:
        header, places = "EPSG:3031\nx,y", (EAST, NORTH)
    other = write_table("s.csv", f"{header},speed (m/yr)", *(v[rows] for v in (*places, 2 * SPEED)))
    for case in (load(save(PLACED), speed=other), load("glacier.csv").set(speed=other)):
        assert_is(case.set(smoothing=0), "speed", 2 * SPEED)


@pytest.mark.parametrize(("fill", "options"), [(-9999.9, {}), (-777.7, {"missing": -777.7})])
def test_a_fill_in_single_precision_is_a_gap_before_any_mean(fill, options):
    snow = np.full((2, *FROM_DIVIDE.shape), 0.5, dtype="float32")
    snow[0, ::3] = fill
    data = grid(smb=snow).assign_coords(time=[2000, 2001])
    assert_is(load(save(PLACED), a={"data": data, **options}), "a", 0.5 + 0 * X)


def test_places_outrank_a_distance_from_elsewhere():
    other = save(
        {"x (m)": X - 40e3, "lon": LONGITUDE, "lat": LATITUDE}, name="s.csv", rows=slice(40, None)
    )
    case = load(save(PLACED), surface=other, smoothing=0)
    assert case.tables["surface"][0][[0, -1]] == approx([40e3, 300e3])
    assert "begins 40.0 km from the divide" in case.notes[-1]


def test_a_table_of_another_glacier_is_refused():
    other = write_table("s.csv", "lon,lat,speed", LONGITUDE + 2, LATITUDE, SPEED)
    with pytest.raises(icefold.InputError, match=r"km off the flowline of glacier\.csv"):
        load(save(PLACED), speed=other)


def test_a_new_bed_keeps_the_other_fields_and_moves_them_onto_its_line():
    bed = write_table("b.csv", "lon,lat,bed", LONGITUDE[20:], LATITUDE[20:], BED[20:])
    for case in (load(save(PLACED), bed=bed), load("glacier.csv").set(bed=bed)):
        assert set(case.tables) == {"bed", "width", "a", "surface", "speed"}
        assert np.interp(100e3, *case.tables["surface"]) == approx(SURFACE[120], abs=1e-2)


def geotiff(values, **more):
    transform = rasterio.Affine(2e3, 0, AXES["x"][0] - 1e3, 0, -2e3, AXES["y"][0] + 1e3)
    shape = dict(zip(("height", "width"), values.shape, strict=True))
    with rasterio.open(
        "b.tif",
        "w",
        "GTiff",
        count=1,
        crs=3031,
        transform=transform,
        dtype=values.dtype,
        **shape,
        **more,
    ) as file:
        file.write(values, 1)
        file.scales = [0.1 if values.dtype.kind == "i" else 1]
    return "b.tif"


@pytest.mark.parametrize("packed", [False, True])
def test_a_geotiff(packed):
    values = np.where(FROM_DIVIDE > 295e3, -3000, on_grid(BED))
    bed = (
        geotiff((10 * values).round().astype("int16"), nodata=-30000)
        if packed
        else geotiff(values, nodata=-3000)
    )
    line = write_table("line.csv", "lon,lat", LONGITUDE[::10], LATITUDE[::10])
    case = load(save(PLACED), bed=bed, line=line, smoothing=0)
    assert_is(case, "bed", BED, 0.1)
    assert_is(case, "surface", SURFACE, 0.05)
    assert 290e3 < case.glacier.length < 296e3


def vector_file(name, shapes, crs="EPSG:3031"):
    pyogrio.raw.write(
        name, shapely.to_wkb(shapes), [], [], geometry_type=shapes[0].geom_type, crs=crs
    )
    return name


def zipped(name):
    with zipfile.ZipFile("line.zip", "w") as archive:
        for part in Path().glob(f"{Path(name).stem}.[sdp]*"):
            archive.write(part)
    return "line.zip"


def geojson(east, north):
    line = {"type": "LineString", "coordinates": np.column_stack([east, north]).tolist()}
    Path("line.json").write_text(json.dumps(line))
    return "line.json"


WHOLE = shapely.linestrings(EAST, NORTH)
HALVES = [shapely.linestrings(EAST[part], NORTH[part]) for part in (slice(150, None), slice(151))]
LINES = {
    "geojson": lambda: geojson(LONGITUDE, LATITUDE),
    "geojson on a map": lambda: geojson(EAST, NORTH),
    "shapefile": lambda: vector_file("line.shp", [WHOLE]),
    "zipped shapefile": lambda: zipped(vector_file("line.shp", [WHOLE])),
    "geopackage in pieces": lambda: vector_file("line.gpkg", HALVES),
    "points": lambda: vector_file("line.gpkg", shapely.points(EAST, NORTH)),
    "bare degrees": lambda: write_table("line.csv", "X,Y,fid", LONGITUDE, LATITUDE, X),
}


@pytest.mark.parametrize("kind", LINES)
def test_a_line_of_any_kind(kind):
    assert_is(load(grid(bed=on_grid(BED)), line=LINES[kind](), smoothing=0), "bed", BED)


def test_several_lines_and_a_wrong_projection_are_refused():
    apart = vector_file("line.gpkg", [WHOLE, shapely.linestrings(EAST + 9e3, NORTH)])
    with pytest.raises(icefold.InputError, match="2 separate lines"):
        load(grid(bed=on_grid(BED)), line=apart)
    with pytest.raises(icefold.InputError, match=r"crs=3413 conflicts .* Antarctic"):
        load(grid(bed=on_grid(BED)), line=LINES["geojson"](), crs=3413)


@pytest.mark.parametrize("on_map", [True, False])
@pytest.mark.parametrize(("time", "factor"), [(None, 1), (2016, 1.2), ("2014-12-20", 0.8)])
def test_a_time_axis(on_map, time, factor):
    speeds = np.multiply.outer([0.8, 1.2, 1], on_grid(X / 1e3) if on_map else X / 1e3)
    data = (
        grid(speed=speeds) if on_map else xr.Dataset({"speed": (("time", "x"), speeds)}, {"x": X})
    )
    data["time"] = "time", [0, 400, 800], {"units": "days since 2015-01-01"}
    data.to_netcdf("s.nc", engine="h5netcdf")
    case = load(save(PLACED), speed={"file": "s.nc", "time": time}, smoothing=0)
    assert_is(case, "speed", factor * X / 1e3)
    assert ("mean over 3 times from 2015 to 2017.19" in "".join(case.notes)) == (time is None)


def test_a_speed_from_its_components():
    parts = {"speed (m/yr)": None, "vx (m/yr)": -0.6 * SPEED, "vy (km/yr)": 0.8e-3 * SPEED}
    case = load(save(parts))
    assert case.tables["speed"][1] == approx(SPEED) and not case.read[0]["unused"]


@pytest.mark.fem
def test_the_map_libraries_load_beside_firedrake():
    case = load(save(PLACED), bed=geotiff(on_grid(BED)), line=LINES["geopackage in pieces"]())
    assert icefold.fit(case).summary()["x_g_m"] == approx(200e3, abs=50)

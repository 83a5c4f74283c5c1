"""The twin's grids, spoilt as published ones are, give the clean result or name the cause."""

from functools import cache

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from channels import CENTRE, TO_DEGREES, TWIN, WEST, surveyed, twin, write_outline
from helpers import relative

import icefold
from icefold.plan.fit.sampling import Sampler
from icefold.plan.fit.survey import Survey


def measures(data, **keys):
    """The volume above flotation, the mean velocity, the snowfall and the length of the front."""
    survey, mesh = surveyed(data, **keys)
    inside, nodes = survey.is_inside, survey.grid.nodes
    is_front = inside & (nodes[..., 0] > WEST + 196e3) & (abs(nodes[..., 1] - CENTRE) < 14e3)
    found = [
        np.maximum(survey.above_flotation[inside], 0).sum() * survey.cell_area,
        np.nanmean(survey.velocity[inside][:, 0]),
        np.nanmean(survey.velocity[inside][:, 1] * (CENTRE - nodes[inside][:, 1])),
        np.nanmean(survey.case.glacier.sampled("a", nodes[inside], {})),
        np.linalg.norm(np.diff(mesh.vertices[mesh.front], axis=1), axis=-1).sum(),
        survey.thickness[is_front].mean(),
    ]
    return np.array(found), " ".join([*survey.notes, *survey.case.notes])


@cache
def clean():
    return measures(TWIN)[0]


def changed(name, where, value, data=None):
    data = twin() if data is None else data
    data[name] = data[name].where(~where(data.x - WEST, data.y - CENTRE), value)
    return data


def patch(x, y):
    return (abs(x - 60e3) < 5e3) & (abs(y - 10e3) < 5e3)


def zeros_in_the_velocity():
    return changed("vy", patch, 0, changed("vx", patch, 0))


def zeros_in_the_bed():
    return changed("bed", patch, 0)


def a_fill_in_the_thickness():
    return changed("thickness", patch, 9999)


def a_spike():
    return changed("vx", lambda x, y: (x == 61e3) & (y == 11e3), 2500)


def a_film_on_the_sea():
    return changed("thickness", lambda x, y: x + 0 * y > 200e3, 1)


def a_ramp_at_the_front():
    data = twin()
    data["thickness"].loc[{"x": WEST + 201e3}] = 0.3 * data.thickness.sel(x=WEST + 199e3)
    return data


def an_uneven_axis():
    data = twin()
    return data.isel(x=[k for k in range(data.sizes["x"]) if k > 40 or k % 2 == 0])


def tiles_that_overlap():
    data = twin()
    return data.isel(x=[*range(51), *range(50, data.sizes["x"])])


@pytest.mark.parametrize(
    ("spoilt", "said"),
    [
        (zeros_in_the_velocity, "exactly zero"),
        (zeros_in_the_bed, "leaps to 0"),
        (a_fill_in_the_thickness, "leaps to 9999"),
        (a_spike, "has spikes"),
        (a_film_on_the_sea, "a film of ice"),
        (a_ramp_at_the_front, "thins abruptly"),
        (an_uneven_axis, "axis is uneven"),
        (tiles_that_overlap, "has places twice"),
    ],
)
def test_what_can_be_mended_is_mended_with_a_note(spoilt, said):
    found, notes = measures(spoilt())
    assert found == relative(clean(), 0.02) and said in notes


def test_a_component_without_a_unit_has_the_others():
    data = twin()
    data["vx"], data["vy"] = (data.vx / 1e3).assign_attrs(units="km/yr"), data.vy.drop_attrs() / 1e3
    assert measures(data)[0] == relative(clean(), 1e-5)


def test_a_reversed_component_is_named_and_can_be_flipped():
    data = twin()
    data["vy"] = data.vy.copy(data=-data.vy)
    data.to_netcdf("data.nc", engine="scipy")
    with pytest.raises(icefold.InputError, match=r"speed\.flip=y"):
        surveyed("data.nc")
    assert measures("data.nc", **{"speed.flip": "y"})[0] == relative(clean(), 1e-6)


def test_components_to_true_east_and_north_are_turned():
    data = twin()
    x, y = np.meshgrid(data.x, data.y)
    north = (x + 1j * y) / np.hypot(x, y)  # away from the pole
    own = (data.vx + 1j * data.vy) / north
    data["vx"] = (-own.imag).assign_attrs(units="m/yr", standard_name="eastward_land_ice_velocity")
    data["vy"] = own.real.assign_attrs(units="m/yr", standard_name="northward_land_ice_velocity")
    assert measures(data)[0] == relative(clean(), 0.005)


def test_both_components_can_be_named():
    twin().rename(vx="first", vy="second").to_netcdf("data.nc", engine="scipy")
    speed = {"file": "data.nc", "column": "first", "y_column": "second"}
    assert measures(TWIN, speed=speed)[0] == relative(clean(), 1e-6)


@pytest.mark.parametrize("has_pole", [True, False])
def test_snowfall_on_a_rotated_pole(has_pole):
    pole = {"grid_mapping_name": "rotated_latitude_longitude"}
    pole |= {"grid_north_pole_latitude": -180.0, "grid_north_pole_longitude": -170.0}
    to_rotated = pyproj.Transformer.from_crs(3031, pyproj.CRS.from_cf(pole), always_xy=True)
    middle = to_rotated.transform(WEST + 100e3, CENTRE)
    rlon, rlat = (centre + np.arange(-2, 2, 0.25) for centre in middle)
    x, y = to_rotated.transform(*np.meshgrid(rlon, rlat), direction="INVERSE")
    snow = ("rlat", "rlon"), 1 + (x - WEST) / 200e3, {"units": "m/yr", "grid_mapping": "pole"}
    data = xr.Dataset({"smb": snow})
    if has_pole:
        axes = {"rlon": rlon, "rlat": rlat}
        data = data.assign(pole=((), 0, pole))
        data = data.assign_coords({k: (k, v, {"units": "degrees"}) for k, v in axes.items()})
    else:
        places = zip(("lon", "lat"), TO_DEGREES.transform(x, y), strict=True)
        data = data.assign({name: (("rlat", "rlon"), values) for name, values in places})
    data.to_netcdf("smb.nc", engine="scipy")
    glacier = icefold.Case.load(TWIN, domain=write_outline(), a="smb.nc").glacier
    points = np.array([[20e3, 10e3], [180e3, -20e3]]) + np.array([WEST, CENTRE])
    assert glacier.sampled("a", points, {}) == relative([1.1, 1.9], 1e-3)


@pytest.mark.parametrize(
    ("factor", "about", "cause"),
    [
        (3e-8, {}, "It has no unit"),
        (1e3, {}, "unit"),
        (0.05, {"units": "m/yr", "long_name": "SMB anomaly"}, "is an anomaly"),
    ],
)
def test_snowfall_that_is_none_is_refused(factor, about, cause):
    data = twin()
    data["smb"] = data.smb.dims, factor * data.smb.values, about
    with pytest.raises(icefold.InputError, match=cause):
        surveyed(data)


def test_a_doubt_about_water_equivalent_is_no_statement():
    data = twin()
    data["smb"].attrs["comment"] = "ice or water equivalent not stated"
    assert measures(data)[0] == relative(clean(), 1e-6)


def test_a_mask_that_disagrees_with_flotation_gets_a_note():
    data = twin()
    mask = np.where(data.thickness > 0, 2 + (data.thickness * 917 / 1028 < -data.bed), 0)
    flags = {"flag_values": [0, 2, 3], "flag_meanings": "ocean grounded_ice floating_ice"}
    data["mask"] = data.bed.dims, mask, flags
    assert "mask" not in measures(data)[1]
    data["bed"] = data.bed.copy(data=data.bed - 80)
    assert "that its mask calls grounded floats" in measures(data)[1]


def test_a_grid_that_is_clipped_to_its_basin_has_no_false_front():
    data = changed("thickness", lambda x, y: (x < 140e3) & (y > 14e3), np.nan)
    assert measures(data)[0][4] == relative(clean()[4], 0.1)


def test_a_projection_as_people_write_it():
    data = twin()
    del data.attrs["crs"]
    as_text = {k: str(v) for k, v in pyproj.CRS(3031).to_cf().items() if k != "crs_wkt"}
    for mapping in (as_text | {"latitude_of_projection_origin": "-90"}, {"spatial_epsg": 3031.0}):
        for field in data.data_vars.values():
            field.attrs["grid_mapping"] = "mapping"
        crs = surveyed(data.assign(mapping=((), 0, mapping)))[1].crs
        place = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(WEST, CENTRE)
        assert place == relative(TO_DEGREES.transform(WEST, CENTRE), 1e-6)


def test_crs_overrides_a_geotiff_that_is_nowhere():
    bed = twin().bed.values[::-1]
    place = rasterio.Affine(2e3, 0, WEST, 0, -2e3, CENTRE + 32e3)
    layout = {"height": len(bed), "width": bed.shape[1], "count": 1, "dtype": "float32"}
    local = 'LOCAL_CS["polar stereographic",UNIT["metre",1]]'
    with rasterio.open("bed.tif", "w", crs=local, transform=place, **layout) as file:
        file.write(bed, 1)
    assert measures(TWIN, bed="bed.tif", crs="EPSG:3031")[0] == relative(clean(), 1e-6)


def test_a_trough_that_the_mesh_loses_gets_a_warning():
    def narrow(x, y):
        return (abs(x - 130e3) < 10e3) & (y == 1e3)

    data = twin()
    data["bed"] = data.bed.copy(data=data.bed - 1500 * narrow(data.x - WEST, data.y - CENTRE).T)
    data["thickness"] = data.thickness.copy(data=data.thickness + 1.12 * (twin().bed - data.bed))
    assert "lost part of a trough" in Sampler(*surveyed(data, resolution=8e3)).lost_troughs()[0]
    assert Sampler(*surveyed(resolution=8e3)).lost_troughs() == []


def test_a_survey_needs_a_velocity():
    with pytest.raises(icefold.InputError, match="velocity"):
        Survey(icefold.Case.load(twin().drop_vars(["vx", "vy"]), domain=write_outline()))

"""Named arrays as a table: those of NetCDF and MATLAB files, and of xarray."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from icefold.readers.grids import cdf5
from icefold.readers.table import DataTable, Wanted
from icefold.readers.tables import calendars, cells
from icefold.readers.tables.cells import MAX_ROWS
from icefold.readers.tables.cleaning import without_fill
from marine_ice.errors import InputError, TooLargeError
from marine_ice.profiles import Array

MARKS = (b"CDF", b"\x89HDF", b"MATLAB")
_NOT_OF_THE_DATA = re.compile(
    r"(?i)history|reference|source|citation|licen|institut|convention|keyword|"
    r"proj|crs|wkt|^ellipsoid|spheroid"
)
_NO_DATA = ("nodatavals", "nodata", "NoData", "no_data", "nodata_value", "NODATA_value")
"""The attributes by which GIS programs declare a fill, and which CF does not know."""
_USERS_FILL = "icefold_missing"


class Undecided(InputError):
    """The file has the array, but the user has yet to say which part of it to read."""


@contextmanager
def opened(path: Path, head: bytes) -> Iterator[xr.Dataset]:
    """The file that begins with `head`. NetCDF is unpacked, and read only as it is needed."""
    try:
        if head.startswith(b"MATLAB"):
            dataset = _from_matlab(path, head)
        elif head.startswith(cdf5.MARK):
            dataset = cdf5.as_dataset(path)
        else:
            engine = "scipy" if head.startswith(b"CDF") else "h5netcdf"
            more: dict[str, Any] = {} if engine == "scipy" else {"phony_dims": "access"}
            dataset = xr.open_dataset(
                path, engine=engine, decode_times=False, decode_timedelta=False, **more
            )
    except Exception as error:  # a damaged file fails in any of their parsers
        raise InputError(f"it is damaged, or of a kind that is not read ({error!s:.80})") from None
    with dataset:
        yield dataset


def as_dataset(given: Any, name: str) -> xr.Dataset:
    """An xarray object, with its dates as numbers. An array is the quantity `name`."""
    dataset = given if isinstance(given, xr.Dataset) else given.to_dataset(name=name)
    coder = xr.coders.CFDatetimeCoder()
    dates = {k: v.variable for k, v in dataset.coords.items() if v.dtype.kind in "MO"}
    return dataset.assign_coords({k: coder.encode(v) for k, v in dates.items()})


def catalogue(dataset: xr.Dataset) -> tuple[list[str], DataTable]:
    """The names of its arrays of numbers, and a table with their titles but no rows."""
    names = [str(k) for k, v in dataset.variables.items() if v.dtype.kind in "fiu" and v.size > 1]
    attributes = dict(enumerate(_described(dataset, name) for name in names))
    units = [str(given.get("units", "")).strip() for given in attributes.values()]
    titles = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    remarks = "\n".join(
        f"{key}: {text}"
        for key, text in dataset.attrs.items()
        if isinstance(text, str) and not _NOT_OF_THE_DATA.search(str(key))
    )
    return names, DataTable(
        titles, lambda _: [], lambda k: f"point {k + 1}", remarks, attributes, _crs(dataset)
    )


def time_axis(dataset: xr.Dataset, name: str) -> str | None:
    """The dimension of the array `name` that counts several times, if it has one beside others."""
    sizes = {str(axis): size for axis, size in dataset[name].sizes.items() if size > 1}
    for axis in sizes if len(sizes) > 1 else ():
        said = dataset[axis].attrs
        is_named = re.fullmatch(r"(?i)t|time\w*|years?|date|mid_date", axis)
        if is_named or " since " in str(said.get("units")) or said.get("axis") == "T":
            return axis
    return None


def at_time(dataset: xr.Dataset, name: str, time: float | str | None, wanted: Wanted) -> xr.Dataset:
    """At the time nearest to a year or a date, if one is given."""
    if time is None or (axis := time_axis(dataset, name)) is None:
        return dataset
    years, (text,) = _years(dataset, axis), calendars.dates_as_years([str(time)], None)
    if not cells.is_number(text):
        raise InputError(f"{wanted.option('time')} must be a year or a date, not {time!r:.40}")
    year, spacing = float(text), np.abs(np.diff(years)).max()
    # A whole year means any time in it.
    is_within = np.floor(years) == year
    nearest = int(np.argmin(np.where(is_within, 0, np.abs(years - year) + 1e-9)))
    if abs(years[nearest] - year) > spacing / 2 and not is_within.any():
        raise Undecided(f"{name} has {_span(years)}, and none is near {time}")
    return dataset.isel({axis: np.flatnonzero(is_within) if is_within.sum() > 1 else nearest})


def with_fills(dataset: xr.Dataset, names: Sequence[str], fills: Sequence[float]) -> xr.Dataset:
    """Mark further fills in those arrays, so that they are gaps before any mean is taken."""
    marked = dataset.copy()
    for name in names:
        marked[name].attrs[_USERS_FILL] = list(fills)
    return marked


def read(variable: xr.DataArray, time: str | None = None) -> Array:
    """With NaN for gaps and for what lies outside its valid range; the mean over `time`."""
    if time in variable.dims:
        total, count = np.zeros((2, *variable.isel({time: 0}).shape))
        for moment in range(variable.sizes[time]):
            values = read(variable.isel({time: moment}))
            total, count = total + np.nan_to_num(values), count + ~np.isnan(values)
        return total / np.where(count, count, np.nan)
    said = variable.attrs
    stated = " ".join(str(said[key]) for key in (*_NO_DATA, _USERS_FILL) if key in said)
    fills = [float(one) for one in re.findall(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?", stated)]
    values = without_fill(variable.values.astype(float), fills)
    ends = said.get("valid_range", [said.get("valid_min", -np.inf), said.get("valid_max", np.inf)])
    if np.asarray(ends).dtype.kind not in "fiu" or np.shape(ends) != (2,):
        return values
    given = [said[key] for key in ("valid_range", "valid_min", "valid_max") if key in said]
    if given and np.asarray(given[0]).dtype.kind in "iu":  # CF gives it in the packed numbers
        scale = variable.encoding.get("scale_factor", 1)
        ends = (np.add(ends, [-0.5, 0.5])) * scale + variable.encoding.get("add_offset", 0)
    is_valid = np.abs(values - np.clip(values, min(ends), max(ends))) <= 1e-6 * np.abs(values)
    return np.where(is_valid, values, np.nan)


def table_along(dataset: xr.Dataset, name: str, row: int | None, wanted: Wanted) -> DataTable:
    """The arrays that run along with the one called `name`. `row` picks one of several lines."""
    variable, option = dataset[name].squeeze(), wanted.option("row")
    time = time_axis(dataset, name)
    axes = [axis for axis in variable.dims if axis != time]
    along = time if time and wanted.against == "time" else max(axes, key=variable.sizes.__getitem__)
    time = None if row or along == time else time
    across = [axis for axis in variable.dims if axis not in (along, time)]
    if variable.sizes[along] > MAX_ROWS:
        raise TooLargeError(f"it has more than the limit of {MAX_ROWS:,} rows; thin it out")
    count = variable.sizes[across[0]] if across else 1
    if len(across) > 1 or (row or 1) > count or (count > 8 and row is None):
        sizes = " by ".join(map(str, variable.shape))
        raise Undecided(
            f"{name} has {sizes} values; sample a grid with line=FILE, or set {option}="
        )
    if across and row is None:
        lines = read(variable.transpose(along, ...), time)
        if not np.array_equal(lines, np.repeat(lines[:, :1], count, axis=1), equal_nan=True):
            raise Undecided(
                f"{name} has {count} rows along {across[0]}; choose one with {option}=1"
            )
    chosen = dataset.isel(dict.fromkeys(across, (row or 1) - 1)).squeeze()
    apart = [key for key in catalogue(chosen)[0] if not lies_on(chosen, key, {str(along)})]
    others = [key for key in apart if key not in chosen.dims]
    names, listed = catalogue(chosen)
    kept = [k for k, key in enumerate(names) if key not in apart]

    def numbers(indices: Sequence[int]) -> list[Array]:
        keys = (names[kept[k]] for k in indices)
        return [read(chosen[key], time_axis(chosen, key)) for key in keys]

    return replace(
        listed,
        titles=[listed.titles[k] for k in kept],
        attributes={place: listed.attributes[k] for place, k in enumerate(kept)},
        numbers=numbers,
        is_empty=lambda k: bool(np.isnan(numbers([k])[0]).all()),
        others=others,
    )


def lies_on(dataset: xr.Dataset, name: str, axes: set[str]) -> bool:
    """Whether the array has just these axes, but for time."""
    own = {axis for axis, size in dataset[name].sizes.items() if size > 1}
    return own - {time_axis(dataset, name)} == axes


def _described(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    """Its attributes, with the step to which it is packed and the times that it is a mean of."""
    variable, axis = dataset[name], time_axis(dataset, name)
    is_whole = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "iu"
    return {
        "rounding": abs(variable.encoding.get("scale_factor", 1)) * is_whole,
        **variable.attrs,
        "averaged": _span(_years(dataset, axis)) if axis else "",
    }


def _years(dataset: xr.Dataset, axis: str) -> Array:
    numbers, said = dataset[axis].values.astype(float), dataset[axis].attrs
    years = calendars.cf_years(numbers, str(said.get("units")), str(said.get("calendar", "")))
    return numbers if years is None else years


def _span(years: Array) -> str:
    return f"{len(years)} times from {years.min():.6g} to {years.max():.6g}"


def _crs(dataset: xr.Dataset) -> object:
    for variable in dataset.variables.values():
        if {"grid_mapping_name", "crs_wkt", "spatial_ref", "spatial_epsg"} & set(variable.attrs):
            code = variable.attrs.get("spatial_epsg") or variable.attrs.get("epsg_code")
            return str(code) if code else dict(variable.attrs)
    return next(
        (dataset.attrs[key] for key in ("proj4", "proj", "crs") if key in dataset.attrs), None
    )


def _from_matlab(path: Path, head: bytes) -> xr.Dataset:
    """Its vectors, those in structures too. Vectors of one length are taken to run together."""
    if head.startswith(b"MATLAB 7.3"):
        import h5py

        with h5py.File(path, "r") as file:
            vectors = dict(_vectors(file))
    else:
        from scipy.io import loadmat, whosmat

        wanted = [name for name, shape, _ in whosmat(path) if np.prod(shape) == max(shape)]
        vectors = dict(_vectors(loadmat(path, variable_names=wanted, simplify_cells=True)))
    short = [name.rpartition(".")[2] for name in vectors]
    names = short if len(set(short)) == len(short) else [name.replace(".", "_") for name in vectors]
    return xr.Dataset(
        {name: (f"n{len(v)}", v) for name, v in zip(names, vectors.values(), strict=True)}
    )


def _vectors(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name, item in group.items():
        if isinstance(item, Mapping) and not name.startswith("#"):
            yield from _vectors(item, f"{prefix}{name}.")
        elif getattr(item, "dtype", np.dtype(object)).kind in "fiu" and item.size > 1:
            is_text = getattr(item, "attrs", {}).get("MATLAB_class") == b"char"
            if item.size == max(item.shape) <= MAX_ROWS and not is_text:
                yield prefix + name, np.ravel(item)

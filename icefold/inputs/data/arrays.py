"""Named arrays as a table: those of NetCDF and MATLAB files, and of xarray."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from icefold.inputs.data.cells import MAX_ROWS
from icefold.inputs.data.sheet import Sheet
from marine_ice.errors import InputError
from marine_ice.profiles import Array

MARKS = (b"CDF", b"\x89HDF", b"MATLAB")


@contextmanager
def opened(path: Path, head: bytes) -> Iterator[xr.Dataset]:
    """The file that begins with `head`. NetCDF is unpacked, and read only as it is needed."""
    try:
        if head.startswith(b"MATLAB"):
            dataset = _from_matlab(path, head)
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
    """An xarray object. An array is the quantity `name`, whatever it is called."""
    return given if isinstance(given, xr.Dataset) else given.to_dataset(name=name)


def catalogue(dataset: xr.Dataset) -> tuple[list[str], Sheet]:
    """The names of its arrays of numbers, and a sheet with their titles but no rows."""
    names = [str(k) for k, v in dataset.variables.items() if v.dtype.kind in "fiu" and v.size > 1]
    attributes = [dataset[name].attrs for name in names]
    units = [str(given.get("units", "")).strip() for given in attributes]
    titles = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
    standard = {k: str(given.get("standard_name", "")) for k, given in enumerate(attributes)}
    return names, Sheet(
        titles, lambda _: [], lambda k: f"point {k + 1}", "", standard, _crs(dataset)
    )


def table_along(dataset: xr.Dataset, name: str, row: int | None, option: str) -> Sheet:
    """The arrays that run along with the one called `name`. `row` picks one of several lines."""
    variable = dataset[name].squeeze()
    along = max(variable.dims, key=variable.sizes.__getitem__)
    across = [dimension for dimension in variable.dims if dimension != along]
    if variable.sizes[along] > MAX_ROWS:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows; thin it out")
    count = variable.sizes[across[0]] if across else 1
    if len(across) > 1 or (row or 1) > count or (count > 8 and row is None):
        sizes = " by ".join(map(str, variable.shape))
        raise InputError(
            f"{name} has {sizes} values; sample a grid with line=FILE, or set {option}="
        )
    if across and row is None:
        lines = variable.transpose(along, ...).values
        if not np.array_equal(lines, np.repeat(lines[:, :1], count, axis=1), equal_nan=True):
            raise InputError(
                f"{name} has {count} rows along {across[0]}; choose one with {option}=1"
            )
    chosen = dataset.isel(dict.fromkeys(across, (row or 1) - 1)).squeeze()
    chosen = chosen.drop_vars([k for k, v in chosen.variables.items() if v.dims != (along,)])
    names, listed = catalogue(chosen)

    def numbers(indices: Sequence[int]) -> list[Array]:
        return [chosen[names[k]].values.astype(float) for k in indices]

    remarks = remarks_on(dataset[name])
    return Sheet(
        listed.titles, numbers, listed.place, remarks, listed.standard_names, _crs(dataset)
    )


def remarks_on(variable: xr.DataArray) -> str:
    return " ".join(
        str(variable.attrs.get(key, "")) for key in ("long_name", "comment", "description")
    )


def _crs(dataset: xr.Dataset) -> object:
    for variable in dataset.variables.values():
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs):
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
        from scipy.io import loadmat

        vectors = dict(_vectors(loadmat(path, simplify_cells=True)))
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

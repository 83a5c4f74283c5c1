"""A run's folder. Each file in it is whole at all times, whatever happens to the run."""

from __future__ import annotations

import fcntl
import itertools
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from icefold.results import netcdf
from icefold.results.netcdf import FORMAT_VERSION
from marine_ice.errors import InputError

REQUEST, PAGE, MEMBERS, NUMBERS = "run.json", "report.html", "members.json", "report.json"
STAIRCASE, DIAGRAM, JOURNAL = "staircase.nc", "diagram.nc", "staircase-steps"
FAILED_FIT, FINER = "failed-fit.png", "finer-meshes.json"
STUDIES = (
    *("branch", "evolution", "curves", "orbits", "overshoot", "lock"),
    *("convergence", "sweep", "fit", "ensemble"),
)
_OWN_FILES = (
    *(REQUEST, PAGE, MEMBERS, FINER, NUMBERS, STAIRCASE, DIAGRAM),
    *("modes.png", "sensitivity.png"),
    *(f"{study}.{suffix}" for study in STUDIES for suffix in ("nc", "csv", "png")),
)


class StorageError(RuntimeError):
    """Results could not be written. What was saved before is intact."""


def write_whole(path: Path, content: bytes) -> None:
    """Replace `path` in one step, or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if os.path.isfile(partial):
            partial.unlink()
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    # Made in memory, because HDF5 does not recover from a full disk.
    write_whole(path, bytes(netcdf.encoded(dataset).to_netcdf(engine="h5netcdf")))


def read_dataset(path: Path) -> xr.Dataset:
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} cannot be read as a result: {error}") from None
    _check_version(path, dataset.attrs.get("format_version"))
    return netcdf.decoded(dataset)


def read_if_stored(path: Path | None) -> xr.Dataset | None:
    return read_dataset(path) if path and path.exists() else None


def read_request(folder: Path) -> dict[str, Any]:
    path = folder / REQUEST
    try:
        request: dict[str, Any] = json.loads(path.read_bytes())
        version = request["format_version"]
    except OSError as error:
        raise InputError(f"{folder} holds no icefold run ({REQUEST}: {error.strerror})") from None
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path} is damaged, or is not icefold's") from None
    _check_version(path, version)
    return request


def _check_version(path: Path, version: object) -> None:
    if version is None:
        raise InputError(f"{path} is not an icefold result")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path} has format version {version}, which needs a newer icefold")


def fresh(name: str) -> Path:
    """A new folder under results/, numbered if the name is taken."""
    for number in itertools.count(1):
        folder = Path("results", name if number == 1 else f"{name}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not folder.parent.is_dir():
                raise InputError("'results' is not a folder; choose one with --out") from None
        except OSError as error:
            raise InputError(f"cannot create {folder}: {error.strerror}; use --out") from None
        else:
            break
    return folder


class Claim:
    """The sole right to write to a folder, until `release` or the end of the process."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._handle = os.open(folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise InputError(f"another run is writing to {folder}") from None
        except OSError:
            pass  # some cluster file systems have no locks

    def begin(self, request: dict[str, Any], *, overwrite: bool) -> None:
        """Record what is to be computed. Earlier results go only if `overwrite` says so."""
        folders = [self.folder, *self.folder.glob("case-[0-9][0-9][0-9]*")]  # a sweep's
        earlier = [at / name for at in folders for name in _OWN_FILES if (at / name).exists()]
        earlier += self.folder.glob(f"{JOURNAL}/*.npz")
        try:
            if earlier and not overwrite:
                raise InputError(
                    f"{self.folder} already holds results; choose another folder, "
                    "or pass --overwrite, or finish them with icefold resume"
                )
            for path in earlier:
                path.unlink()
            (self.folder / FAILED_FIT).unlink(missing_ok=True)
            content = json.dumps({"format_version": FORMAT_VERSION, **request})
            write_whole(self.folder / REQUEST, content.encode())
        except (OSError, StorageError, InputError) as error:
            self.release()
            raise InputError(str(error)) from None

    def withdraw(self) -> None:
        """Take back a request that led to nothing."""
        with suppress(OSError):
            (self.folder / REQUEST).unlink()

    def release(self) -> None:
        os.close(self._handle)

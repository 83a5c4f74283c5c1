"""What is built, in which order and with which settings."""

from __future__ import annotations

import os
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path

FIREDRAKE_VERSION = "2026.10.0"
PETSC_VERSION = "3.26.0"  # the one that this Firedrake pins
CONDA_PACKAGES = (
    "python=3.11",
    f"petsc={PETSC_VERSION}=real*",
    *(f"{name}={PETSC_VERSION}" for name in ("petsc4py", "slepc", "slepc4py")),
    *("openmpi", "c-compiler", "cxx-compiler", "pip"),
    "fortran-compiler",  # for libsupermesh
)
# Without patchelf, PETSc fails only after its whole build.
_TOOLS = ("pip", "setuptools>=77", "wheel", "cython", "pkgconfig", "pybind11", "patchelf")
_QUICK = {"CFLAGS": "-O1 -g0"}  # the bindings are thin wrappers, and optimising them gains nothing


@dataclass(frozen=True)
class Step:
    """Packages to install: ready-made, or compiled here against the same MPI and HDF5."""

    name: str
    requirements: tuple[str, ...]
    minutes: float  # on two cores
    compiled: bool = False
    environment: dict[str, str] = field(default_factory=dict)


def _petsc_options() -> str:
    hdf5 = f"/usr/lib/{sysconfig.get_config_var('MULTIARCH')}/hdf5/openmpi"
    scotch = ("ptesmumps", "ptscotch", "ptscotcherr", "esmumps", "scotch", "scotcherr")
    return " ".join(
        [
            "--with-fortran-bindings=0 --with-x=0",
            "--COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2",
            f"--with-make-np={os.cpu_count() or 1}",
            "--with-zlib --with-mumps --with-suitesparse",
            "--with-scalapack-lib=-lscalapack-openmpi",
            "--with-hdf5-include=/usr/include/hdf5/openmpi",
            f"--with-hdf5-lib=[{hdf5}/libhdf5.so,{hdf5}/libhdf5_hl.so]",
            "--with-ptscotch-include=/usr/include/scotch",
            f"--with-ptscotch-lib=[{','.join(f'lib{name}.so' for name in scotch)}]",
        ]
    )


def steps() -> list[Step]:
    """Return the build from source. Each step needs those before it to be installed."""
    petsc = {"PETSC_CONFIGURE_OPTIONS": _petsc_options()}
    return [
        Step("build tools", (*_TOOLS, "numpy", "mpi4py"), 0.5),
        Step("petsc", (f"petsc=={PETSC_VERSION}",), 12, True, petsc),
        Step("petsc4py", (f"petsc4py=={PETSC_VERSION}",), 4, True, _QUICK),
        Step("slepc", (f"slepc=={PETSC_VERSION}",), 2, True),
        Step("slepc4py", (f"slepc4py=={PETSC_VERSION}",), 1, True, _QUICK),
        *_on_petsc({"HDF5_PKGCONFIG_NAME": "hdf5-openmpi"}, {}),
    ]


def steps_on_conda(prefix: Path) -> list[Step]:
    """Return the rest of the build, in an environment that has the `CONDA_PACKAGES`."""
    tools = Step("build tools", (*_TOOLS, "numpy", "mpi4py"), 0.5)
    own_hdf5 = {"HDF5_DIR": str(prefix)}  # or the system's would bring the system's MPI
    return [tools, *_on_petsc(own_hdf5, own_hdf5)]


def _on_petsc(for_h5py: dict[str, str], for_firedrake: dict[str, str]) -> list[Step]:
    hdf5 = {"CC": "mpicc", "HDF5_MPI": "ON", **for_h5py, **_QUICK}
    firedrake = (f"firedrake=={FIREDRAKE_VERSION}",)
    return [
        Step("h5py", ("h5py==3.16.0",), 2.5, True, hdf5),
        Step("mesh libraries", ("firedrake-rtree", "libsupermesh", "rtree", "petsctools"), 1),
        Step("firedrake", firedrake, 2, True, _QUICK | for_firedrake),
        Step("form compiler", firedrake, 1),
    ]

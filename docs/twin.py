"""./run python docs/twin.py: makes twin.nc and twin.csv, the glacier of the second tutorial.

The benchmark plan-twin-truth finds the warming at which that glacier truly collapses.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import icefold
from meshes import ugrid

LENGTH, HALF_WIDTH, SPACING = 200e3, 32e3, 2e3
ORIGIN = -1.6e6, -3e5  # on the polar stereographic map of Antarctica


def bed(x, y):
    along = -480 - 380 * np.exp(-(((x - 85e3) / 45e3) ** 2)) + 550 * np.exp(-x / 25e3)
    along -= 60 * np.logaddexp(0, (x - 160e3) / 8e3)
    return along + (np.maximum(along, -120) - along) / (1 + np.exp((20e3 - np.abs(y)) / 4e3))


def friction(x, y):
    return 3e6 * (1 + 0.25 * np.sin(x / 14e3)) * (1 + (y / 25e3) ** 2)


def truth():
    """One half of the channel."""
    return icefold.Case.load(
        "mulder-folds",
        domain=f"{LENGTH} m by {HALF_WIDTH} m",
        resolution="2 km",
        grounding_zone=30,
        bed=bed,
        C=friction,
        A=1.5e-24,
        a=1.5,
        rho_i=917,
        rho_w=1028,
        g=9.81,
        thermal_forcing=1,
        state="150 km",
        param="warming",
        from_=0,
        to=0.8,
    )


def sampled(branch, seed=0):
    """Its first state on a grid, with noise, and with open sea beyond its front."""
    state = branch.to_xarray().isel(state=0)
    mesh, random = ugrid.triangles_of(state), np.random.default_rng(seed)
    x = np.arange(0, LENGTH + 12e3, SPACING) + SPACING / 2
    y = np.arange(-HALF_WIDTH, HALF_WIDTH, SPACING) + SPACING / 2
    x_all, y_all = np.meshgrid(x, y)
    points = np.column_stack([np.minimum(x_all, LENGTH).ravel(), np.abs(y_all).ravel()])

    def at(*names):
        values = np.concatenate([state[name].values for name in names])
        return mesh.evaluate(values, points).reshape(x_all.shape)

    def noise(size):
        return size * random.standard_normal(x_all.shape)

    vx, vy = (at(f"velocity_{k}", f"edge_velocity_{k}") for k in "xy")
    is_ice, bed_error, error = x_all < LENGTH, noise(10.0), 3 + 0.02 * np.hypot(vx, vy)
    surface_error = noise(2.0) - bed_error * (at("above_flotation") > 0)
    fields = {
        "bed": (bed(x_all, y_all) + bed_error, "m"),
        "thickness": (is_ice * (at("thickness") + surface_error), "m"),
        "vx": (np.where(is_ice, vx + noise(error), np.nan), "m/yr"),
        "vy": (np.where(is_ice, np.sign(y_all) * vy + noise(error), np.nan), "m/yr"),
        "smb": (1.5 + 0 * x_all, "m/yr"),
    }
    return xr.Dataset(
        {k: (("y", "x"), v.astype("float32"), {"units": u}) for k, (v, u) in fields.items()},
        {"x": ("x", ORIGIN[0] + x, {"units": "m"}), "y": ("y", ORIGIN[1] + y, {"units": "m"})},
        {"title": "A made-up glacier", "crs": "EPSG:3031"},
    )


def main():
    # Another scheme than the fit's makes the data, so that they are not the fit's own solution.
    branch = icefold.continue_branch(truth(), to=0.01, upwind="supg")
    here = Path(__file__).parent
    sampled(branch).to_netcdf(here / "twin.nc", engine="scipy")
    corners = np.array([[0, -1], [1.05, -1], [1.05, 1], [0, 1]]) * [LENGTH, HALF_WIDTH] + ORIGIN
    np.savetxt(here / "twin.csv", corners, "%.0f", ",", header="x (m),y (m)", comments="")


if __name__ == "__main__":
    main()

"""./run python docs/glacier.py: makes glacier.csv, the made-up glacier of the tutorial."""

from pathlib import Path

import numpy as np

import icefold

HERE = Path(__file__).parent


def friction(x):
    return 5e6 * np.exp(-x / 400e3) * (1 + 0.25 * np.sin(x / 18e3))


def main():
    line = HERE / "flowline.csv"
    case = icefold.Case.load(line, smoothing="8 km", a=0.4, C=friction, shelf=True, melt=3)
    keys = {"shelf_length": "40 km", "param": "buttressing", "from_": 0.55, "to": 0.56}
    state = icefold.continue_branch(case, state="largest", **keys).to_xarray().isel(point=0)
    x_g, length = float(state["x_g"]), float(state["L_shelf"])

    def observed(name, z):
        places = np.append(z * x_g, x_g + (1 - z[::-1]) * length)
        values = np.append(state[name], state[f"{name}_shelf"][::-1])
        return np.interp(x, places, values, right=np.nan)

    x = np.arange(0, case.glacier.length + 1, 1e3)
    site, h = case.glacier.site(x), observed("h", state["z_h"].values)
    surface = np.maximum(site.bed + h, (1 - site.rho_i / site.rho_w) * h)
    columns = x / 1e3, site.bed, surface, observed("u", state["z_u"].values), site.width / 1e3
    header = "Distance (km),Bed (m),Surface (m),Speed (m/yr),Width (km),Accumulation (m/yr)"
    rows = np.column_stack([*columns, site.a + 0 * x])
    np.savetxt(HERE / "glacier.csv", rows, "%.2f", ",", header=header, comments="")


if __name__ == "__main__":
    main()

"""./run python docs/glacier.py: makes glacier.csv, the made-up glacier of the tutorial."""

from pathlib import Path

import numpy as np

import icefold

X = np.arange(0, 330e3 + 1, 1e3)
BED = -560 - 330 * np.exp(-(((X - 130e3) / 70e3) ** 2)) + 650 * np.exp(-X / 30e3)
BED -= 400 * np.logaddexp(0, (X - 255e3) / 15e3) / 5
WIDTH = 30e3 + 50e3 / (1 + np.exp((X - 130e3) / 40e3))


def friction(x):
    return 5e6 * np.exp(-x / 400e3) * (1 + 0.25 * np.sin(x / 18e3))


def truth():
    return icefold.Case.load(
        "mulder-folds",
        rho_i=917,
        rho_w=1028,
        g=9.81,
        A=3e-25,
        a=0.5,
        C=friction,
        bed=(X, BED),
        width=(X, WIDTH),
        lateral_drag=True,
        shelf=True,
        calving="position",
        front=305e3,
        melt=2,
        state="largest",
        param="warming",
    )


def main():
    branch = icefold.continue_branch(truth(), param="melt", from_=2, to=2.01)
    state = branch.to_xarray().isel(point=0)
    x_g, length = float(state["x_g"]), float(state["L_shelf"])

    def observed(name, z):
        places = np.append(z * x_g, x_g + (1 - z[::-1]) * length)
        values = np.append(state[name], state[f"{name}_shelf"][::-1])
        return np.interp(X, places, values, right=np.nan)

    h, u = observed("h", state["z_h"].values), observed("u", state["z_u"].values)
    surface = np.maximum(BED + h, (1 - 917 / 1028) * h)
    header = "Distance (km),Bed (m),Surface (m),Speed (m/yr),Width (km),Accumulation (m/yr)"
    rows = np.column_stack([X / 1e3, BED, surface, u, WIDTH / 1e3, 0.5 + 0 * X])
    np.savetxt(
        Path(__file__).with_name("glacier.csv"), rows, "%.2f", ",", header=header, comments=""
    )


if __name__ == "__main__":
    main()

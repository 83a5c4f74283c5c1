"""The paper's experiments, and the numbers that it draws from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from icefold.results.kinds import Branch, Convergence, Curves, Lock

THREE_STATES, PRINTED_HOPF = 8.5014e-26, 1040.0
PRINTED = {
    "first fold, A (Pa⁻³ s⁻¹)": 4.92741e-26,
    "second fold, A (Pa⁻³ s⁻¹)": 2.0450e-25,
    "bed slope at the first fold (mm/km)": -195.0,
    "bed slope at the second fold (mm/km)": -65.0,
    "steepest rise between the folds (mm/km)": 620.0,
    "Hopf point, E (m)": PRINTED_HOPF,
    "frequency there (rad per century)": 0.006,
    "period there (kyr)": 104.7,
    "growth at E = 1040 m (per century)": 0.0,
    "frequency at E = 1040 m (rad per century)": 0.006,
    "surface at height E, for E = 1040 m (km)": 476.0,
}
PRINTED_CONVERGENCE = {
    50: 2.61941e-26,
    100: 3.48732e-26,
    200: 4.14983e-26,
    400: 4.56744e-26,
    800: 4.80250e-26,
    1600: 4.92741e-26,
}


@dataclass(frozen=True)
class Experiments:
    """All of the paper with one method."""

    folds: Branch
    hopf: Branch
    convergence: Convergence
    on_a_plate: Curves | None
    """The Hopf point as the lithosphere stiffens, which only `fem` can follow."""
    tongues: Lock | None = None
    """Where the cycle locks to a periodic E, likewise."""

    def numbers(self) -> dict[str, float]:
        """Our value for each entry of `PRINTED`."""
        folds, oscillation = self.folds.to_xarray(), self.hopf.to_xarray()
        first, second = self.folds.events
        (hopf,), (printed,) = self.hopf.events, self.hopf.at
        between = folds["sea_floor"].differentiate("x").sel(x=slice(first.x_g_m, second.x_g_m))
        state = oscillation.isel(point=printed.index)
        surface, x = (state["bed"] + state["h"]).values, state["z_h"].values * printed.x_g_m
        values = (
            first.parameter,
            second.parameter,
            *(1e6 * folds["bed_slope"][fold.index] for fold in (first, second)),
            1e6 * between.max(),
            hopf.parameter,
            100 * oscillation["frequency"][hopf.index],
            hopf.period_yr / 1e3,
            100 * printed.growth_per_yr,
            100 * state["frequency"],
            np.interp(PRINTED_HOPF, surface[::-1], x[::-1]) / 1e3,
        )
        return dict(zip(PRINTED, map(float, values), strict=True))

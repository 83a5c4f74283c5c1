"""The chance of having tipped, from the members of an ensemble."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

_Z = 1.959964  # for 95 %


def by_year(ensemble: xr.Dataset, years: Iterable[float]) -> list[dict[str, Any]]:
    """The share that has tipped, with Wilson's interval for it, and the mean and spread of x_g."""
    tipped, count, rows = ensemble["tipped_year"].values, ensemble.sizes["point"], []
    start = float(ensemble["calendar_year"][0]) if "calendar_year" in ensemble else None
    for year in years:
        chance, pull = float(np.mean(tipped <= year)), _Z**2 / count
        half = np.sqrt(pull * chance * (1 - chance) + pull**2 / 4)
        x_g = ensemble["member_x_g"].values[:, np.abs(ensemble["time"].values - year).argmin()]
        x_g = x_g[np.isfinite(x_g)]
        rows.append(
            {
                "year": float(year),
                **({} if start is None else {"calendar_year": start + float(year)}),
                "chance": chance,
                "chance_low": max(0.0, float((chance + pull / 2 - half) / (1 + pull))),
                "chance_high": min(1.0, float((chance + pull / 2 + half) / (1 + pull))),
                "x_g_m": float(x_g.mean()) if len(x_g) else None,
                "x_g_std_m": float(x_g.std(ddof=1)) if len(x_g) > 1 else None,
            }
        )
    return rows

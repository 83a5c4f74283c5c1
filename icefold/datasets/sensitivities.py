"""The derivatives of a fold by the fields of its model, as a result stores them."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

_PREFIX, _DENSITIES = "sensitivity_", ("sensitivity_map_", "sensitivity_line_")


def of_fold(result: xr.Dataset, point: int) -> dict[str, Any]:
    """Return what they add to the JSON of the fold at that `point`."""
    names = [k for k in map(str, result) if k.startswith(_PREFIX) and not k.startswith(_DENSITIES)]
    numbers = {
        name: float(result[name][point]) for name in names if result[name].dims == ("point",)
    }
    found = {name.removeprefix(_PREFIX): one for name, one in numbers.items() if np.isfinite(one)}
    places = json.loads(result.attrs.get("survey_places", "{}"))
    survey = {"survey_places": places[str(point)]} if str(point) in places else {}
    return survey | ({"sensitivity": found} if found else {})


def folds_with_densities(result: xr.Dataset) -> list[int]:
    """Return the numbers of those points."""
    names = [name for name in map(str, result) if name.startswith(_DENSITIES)]
    if names and result[names[0]].dims == ("node",):  # a staircase has them for one threshold
        return [int(point) for point in json.loads(result.attrs["survey_places"])]
    folds = np.flatnonzero(result["kind"].values == "fold").tolist() if names else []
    return [point for point in folds if "sensitivity" in of_fold(result, point)]

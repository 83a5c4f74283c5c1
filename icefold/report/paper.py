"""The paper recomputed, as one HTML page that needs no other file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from icefold.plots import modes
from icefold.report import pages
from icefold.report.experiments import PRINTED, PRINTED_CONVERGENCE, PRINTED_HOPF, Experiments

_HEADINGS = {"fd": "reference scheme (fd)", "fem": "converged (fem)"}
_FIRST, _SECOND, *_ = PRINTED
_HOPF, _GROWTH = "Hopf point, E (m)", "growth at E = 1040 m (per century)"
_PARAMETERS = ("C", "m", "n", "g", "rho_i", "rho_w", "a", "year")
_HOPF_PARAMETERS = ("A", "tau_a", "rho_a", "a_max", "theta", "epsilon")


@dataclass(frozen=True)
class Report:
    """`results` holds each method's `folds`, `hopf` and `convergence`; `html` is the page."""

    results: dict[str, Experiments]
    html: str
    notes: list[str]
    path: Path | None

    def to_xarray(self) -> xr.Dataset:
        """The paper's numbers beside each method's."""
        columns = {"paper": PRINTED} | {name: r.numbers() for name, r in self.results.items()}
        variables = {name: ("quantity", list(column.values())) for name, column in columns.items()}
        return xr.Dataset(variables, {"quantity": list(PRINTED)})

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The paper's first figure, with the most accurate method."""
        return list(self.results.values())[-1].folds.plot(path)

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        rows = self.to_xarray().to_dataframe().reset_index().to_dict("records")
        return {"comparison": rows, "notes": self.notes, "out": self.path and str(self.path)}


def render(results: Mapping[str, Experiments], notes: Sequence[str]) -> str:
    numbers = {method: result.numbers() for method, result in results.items()}
    some = next(iter(results.values()))
    cases = ((some.folds.case, _PARAMETERS), (some.hopf.case, _HOPF_PARAMETERS))
    return pages.render(
        "paper.html",
        title="Marine ice sheet bifurcations, recomputed",
        results=results,
        notes=notes,
        headings=[_HEADINGS[method] for method in results],
        comparison=[[k, value, *(n[k] for n in numbers.values())] for k, value in PRINTED.items()],
        differences=_differences(numbers),
        printed_convergence=PRINTED_CONVERGENCE,
        modes=modes,
        special=lambda branch: np.flatnonzero(branch["kind"] != "step").tolist(),
        parameters=[[k, one.values[k], one.unit(k), one.name] for one, keys in cases for k in keys],
    )


def _differences(numbers: Mapping[str, Mapping[str, float]]) -> Iterator[str]:
    if fd := numbers.get("fd"):
        yield (
            "The paper's Hopf point is not reproduced. Its scheme, as printed and on its grid, "
            f"has the Hopf point at E = {fd[_HOPF]:.2f} m, {fd[_HOPF] / PRINTED_HOPF - 1:.1%} "
            f"above the paper's. At {PRINTED_HOPF:.0f} m the frequency and the shape of the sheet "
            f"agree with the paper, but the oscillation still decays, at {-fd[_GROWTH]:.2g} per "
            "century. The cause of the difference is not known, and nothing was tuned to hide it."
        )
    if fem := numbers.get("fem"):
        yield (
            f"The converged Hopf point lies at E = {fem[_HOPF]:.2f} m. It belongs to the closure "
            "“seafloor”, in which the grounding line floats off the water-loaded sea floor. The "
            "paper's boundary row is a different closure, and so is not merely a coarser one."
        )
        short = [1 - PRINTED[name] / fem[name] for name in (_FIRST, _SECOND)]
        yield (
            f"The paper's folds are {short[0]:.1%} and {short[1]:.1%} short of the converged ones, "
            "because its scheme is of first order. Its period comes from a frequency rounded to "
            "one digit. At the second fold the eigenvalue returns to the left half plane, where "
            "the paper's text says right."
        )

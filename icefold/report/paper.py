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
from icefold.report import markup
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
    return markup.page("Marine ice sheet bifurcations, recomputed", _sections(results, notes))


def _sections(results: Mapping[str, Experiments], notes: Sequence[str]) -> Iterator[str]:
    numbers = {method: result.numbers() for method, result in results.items()}
    yield markup.text(
        "icefold computed everything on this page but the columns headed “paper”, which quote "
        "Mulder, Dijkstra and Wubs, Numerical Bifurcation Analysis of Marine Ice Sheet Models. "
        "The reference scheme is theirs as printed, on their grids (N = 1600 for the folds, 800 "
        "for the oscillation). The finite elements solve the same equations to convergence."
    )
    yield from map(markup.text, notes)
    yield markup.heading("Where the numbers differ")
    rows = [[name, value, *(n[name] for n in numbers.values())] for name, value in PRINTED.items()]
    yield markup.table(["", "paper", *(_HEADINGS[method] for method in results)], rows)
    yield from map(markup.text, _differences(numbers))

    yield markup.heading("Two folds on a fixed bed")
    for result in results.values():
        yield markup.figure(result.folds.plot(), "Steady states against A, and their profiles.")
    yield markup.heading("Convergence of the first fold")
    for method, result in results.items():
        printed = PRINTED_CONVERGENCE if method == "fd" else {}
        keys = ("parameter", "difference", "ratio", "order", "extrapolated")
        levels = result.convergence.summary()["levels"]
        rows = [
            [row["cells"], printed.get(row["cells"]), *(row[key] for key in keys)] for row in levels
        ]
        yield markup.table(
            [f"cells ({method})", "paper", "A", "D_N", "R_N", "order", "extrapolated"], rows
        )
    yield markup.heading("Why the middle branch is unstable")
    for result in results.values():
        branch = result.folds.to_xarray()
        special = np.flatnonzero(branch["kind"] != "step").tolist()
        yield markup.figure(
            modes.draw(branch, special),
            "The leading mode at the three states of A = 8.5014e-26 and at the folds between them. "
            "At fixed x the two flux terms add up to the thickening, and cancel at a fold.",
        )
        yield markup.figure(
            modes.budget(branch),
            "A small advance adds accumulation and changes the discharge. The two balance at the "
            "folds, which lie where the bed still falls towards the sea.",
        )
    yield markup.heading("The oscillation")
    for result in results.values():
        branch, (hopf,) = result.hopf.to_xarray(), result.hopf.events
        closure = f"Bed closure: {branch.attrs['closure']}."
        yield markup.figure(
            result.hopf.plot(), f"Steady states against the equilibrium height. {closure}"
        )
        yield markup.figure(modes.oscillation(branch, hopf.index), "The mode at the Hopf point.")
    for on_a_plate in filter(None, (result.on_a_plate for result in results.values())):
        last = on_a_plate.to_xarray().sortby("second").isel(point=-1)
        yield markup.heading("On a lithosphere that bends")
        yield markup.text(
            "An elastic plate needs no closure at the grounding line. On it the oscillation "
            f"survives up to a rigidity of {float(last['second']):.1e} N m, where it sets in at "
            f"E = {float(last['parameter']):.0f} m with a period of "
            f"{float(last['period']) / 1e3:.0f} "
            f"kyr. The Hopf {on_a_plate.ending}. A rigidity in common use is 1e25 N m."
        )
        yield markup.figure(
            on_a_plate.plot(), "The Hopf point against the rigidity, and its period."
        )
    yield markup.heading("Parameters")
    some = next(iter(results.values()))
    cases = ((some.folds.case, _PARAMETERS), (some.hopf.case, _HOPF_PARAMETERS))
    rows = [
        [key, case.values[key], case.unit(key), case.name] for case, keys in cases for key in keys
    ]
    yield markup.table(["", "value", "unit", "case"], rows)
    yield markup.text(
        "The paper gives neither the year nor epsilon. A year of 365 days reproduces its table."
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

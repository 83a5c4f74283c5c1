"""The report as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from icefold.plots import modes
from icefold.report.experiments import PRINTED, PRINTED_CONVERGENCE, PRINTED_HOPF, Experiments

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Marine ice sheet bifurcations, recomputed</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
img { width: 100% } figure { margin: 1.5rem 0 } figcaption { color: #555 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
</style></head><body>
<h1>Marine ice sheet bifurcations, recomputed</h1>"""
_HEADINGS = {"fd": "reference scheme (fd)", "fem": "converged (fem)"}
_FIRST, _SECOND, *_ = PRINTED
_HOPF, _GROWTH = "Hopf point, E (m)", "growth at E = 1040 m (per century)"
_PARAMETERS = ("C", "m", "n", "g", "rho_i", "rho_w", "a", "year")
_HOPF_PARAMETERS = ("A", "tau_a", "rho_a", "a_max", "theta", "epsilon")


def render(results: Mapping[str, Experiments], notes: Sequence[str]) -> str:
    return "\n".join([_HEAD, *_sections(results, notes), "</body></html>\n"])


def _sections(results: Mapping[str, Experiments], notes: Sequence[str]) -> Iterator[str]:
    numbers = {method: result.numbers() for method, result in results.items()}
    yield _text(
        "icefold computed everything on this page but the columns headed “paper”, which quote "
        "Mulder, Dijkstra and Wubs, Numerical Bifurcation Analysis of Marine Ice Sheet Models. "
        "The reference scheme is theirs as printed, on their grids (N = 1600 for the folds, 800 "
        "for the oscillation). The finite elements solve the same equations to convergence."
    )
    yield from map(_text, notes)
    yield "<h2>Where the numbers differ</h2>"
    rows = [[name, value, *(n[name] for n in numbers.values())] for name, value in PRINTED.items()]
    yield _table(["", "paper", *(_HEADINGS[method] for method in results)], rows)
    yield from map(_text, _differences(numbers))

    yield "<h2>Two folds on a fixed bed</h2>"
    for result in results.values():
        yield _figure(result.folds.plot(), "Steady states against A, and their profiles.")
    yield "<h2>Convergence of the first fold</h2>"
    for method, result in results.items():
        printed = PRINTED_CONVERGENCE if method == "fd" else {}
        keys = ("parameter", "difference", "ratio", "order", "extrapolated")
        levels = result.convergence.summary()["levels"]
        rows = [
            [row["cells"], printed.get(row["cells"]), *(row[key] for key in keys)] for row in levels
        ]
        yield _table(
            [f"cells ({method})", "paper", "A", "D_N", "R_N", "order", "extrapolated"], rows
        )
    yield "<h2>Why the middle branch is unstable</h2>"
    for result in results.values():
        branch = result.folds.to_xarray()
        special = np.flatnonzero(branch["kind"] != "step").tolist()
        yield _figure(
            modes.draw(branch, special),
            "The leading mode at the three states of A = 8.5014e-26 and at the folds between them. "
            "At fixed x the two flux terms add up to the thickening, and cancel at a fold.",
        )
        yield _figure(
            modes.budget(branch),
            "A small advance adds accumulation and changes the discharge. The two balance at the "
            "folds, which lie where the bed still falls towards the sea.",
        )
    yield "<h2>The oscillation</h2>"
    for result in results.values():
        branch, (hopf,) = result.hopf.to_xarray(), result.hopf.events
        closure = f"Bed closure: {branch.attrs['closure']}."
        yield _figure(
            result.hopf.plot(), f"Steady states against the equilibrium height. {closure}"
        )
        yield _figure(modes.oscillation(branch, hopf.index), "The mode at the Hopf point.")
    yield "<h2>Parameters</h2>"
    some = next(iter(results.values()))
    cases = ((some.folds.case, _PARAMETERS), (some.hopf.case, _HOPF_PARAMETERS))
    rows = [
        [key, case.values[key], case.unit(key), case.name] for case, keys in cases for key in keys
    ]
    yield _table(["", "value", "unit", "case"], rows)
    yield _text(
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


def _text(paragraph: str) -> str:
    return f"<p>{html.escape(paragraph)}</p>"


def _table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        texts = ("" if c is None else f"{c:.6g}" if isinstance(c, float) else str(c) for c in cells)
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    return "\n".join(
        ["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"]
    )


def _figure(figure: Figure, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    source, caption = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )

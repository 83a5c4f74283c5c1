"""A result as a few lines and short tables, in physical units."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table

from icefold.results.base import Result

# key: (heading, factor, format). {parameter} and {second} are a symbol with its unit.
_COLUMNS = {
    "case": ("case", 1, "{}"),
    "curve": ("curve", 1, "{}"),
    "curve_type": ("of", 1, "{}"),
    "type": ("type", 1, "{}"),
    "method": ("method", 1, "{}"),
    "degree": ("degree", 1, "{}"),
    "cells": ("cells", 1, "{}"),
    "unknowns": ("unknowns", 1, "{}"),
    "quantity": ("quantity", 1, "{}"),
    "paper": ("paper", 1, "{:.6g}"),
    "fd": ("fd", 1, "{:.6g}"),
    "fem": ("fem", 1, "{:.6g}"),
    "year": ("year", 1, "{:.8g}"),
    "second": ("{second}", 1, "{:.7g}"),
    "parameter": ("{parameter}", 1, "{:.8g}"),
    "parameter_error": ("±", 1, "{:.0e}"),
    "x_g_m": ("x_g (km)", 1e-3, "{:.3f}"),
    "amplitude_m": ("amplitude (km)", 1e-3, "{:.3f}"),
    "period_yr": ("period (kyr)", 1e-3, "{:.3f}"),
    "unstable": ("growing modes", 1, "{}"),
    "growth_per_yr": ("growth (1/yr)", 1, "{:.3e}"),
    "multiplier": ("multiplier", 1, "{:.4g}"),
    "trivial_error": ("trivial − 1", 1, "{:.0e}"),
    "difference": ("D_N", 1, "{:.5e}"),
    "ratio": ("R_N", 1, "{:.5f}"),
    "order": ("order", 1, "{:.2f}"),
    "extrapolated": ("extrapolated", 1, "{:.8g}"),
    "seconds": ("time (s)", 1, "{:.2f}"),
}


def tables(result: Any) -> Iterator[str | Table]:
    summary, labels = result.summary(), {"parameter": "parameter", "second": "second"}
    if isinstance(result, Result):
        dataset = result.to_xarray()
        for name in set(labels) & set(dataset.data_vars):
            symbol, unit = (dataset[name].attrs.get(key, "1") for key in ("symbol", "units"))
            labels[name] = symbol if unit == "1" else f"{symbol} ({unit})"
        size = f", {summary['unknowns']} unknowns" if "unknowns" in summary else ""
        ending = f": {result.ending}" if result.status == "complete" else ""
        yield f"{dataset.attrs['title']} ({summary['method']}{size}){ending}"
        if result.study == "branch" and result.status == "complete" and not summary["events"]:
            yield "No fold or Hopf point on this branch."
    if (lyapunov := summary.get("lyapunov")) is not None:
        verdict = "supercritical" if lyapunov < 0 else "subcritical"
        yield f"First Lyapunov coefficient {lyapunov:.4g}: the Hopf point is {verdict}."
    cases = [
        {"case": case["label"], **event}
        for case in summary.get("cases", ())
        for event in case["events"]
        or [{"type": "failed" if case["status"] == "failed" else "none"}]
    ]
    orbits = summary.get("orbits", [])
    lists = [summary.get(key, []) for key in ("events", "at", "levels", "comparison")]
    for rows in filter(None, [*lists, cases, orbits[:: -max(1, len(orbits) // 6)][::-1]]):
        yield _table(rows, labels)
    if summary["out"]:
        yield f"Saved in {summary['out']}"


def _table(rows: Sequence[Mapping[str, Any]], labels: Mapping[str, str]) -> Table:
    keys = [key for key in _COLUMNS if any(_cell(key, row.get(key)) for row in rows)]
    table = Table(box=box.SIMPLE_HEAD)
    for key in keys:
        heading, _, style = _COLUMNS[key]
        table.add_column(heading.format(**labels), justify="left" if style == "{}" else "right")
    for row in rows:
        table.add_row(*(_cell(key, row.get(key)) for key in keys))
    return table


def _cell(key: str, value: Any) -> str:
    _, factor, style = _COLUMNS[key]
    return "" if value is None or (key, value) == ("degree", -1) else style.format(value * factor)

"""A result as a few lines and short tables, in physical units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table

from icefold.case.case import Case
from icefold.datasets import lock
from icefold.readers.geography import in_words
from icefold.results.base import Result

# key: (heading, factor, format). {parameter} and {second} are a symbol with its unit.
_COLUMNS = {
    "key": ("read", 1, "{}"),
    "variable": ("from", 1, "{}"),
    "along": ("along", 1, "{}"),
    "range": ("range", 1, "{}"),
    "assumed": ("assumed", 1, "{}"),
    "unused": ("not used", 1, "{}"),
    "case": ("case", 1, "{}"),
    "piece": ("piece", 1, "{}"),
    "curve": ("curve", 1, "{}"),
    "curve_type": ("of", 1, "{}"),
    "type": ("type", 1, "{}"),
    "method": ("method", 1, "{}"),
    "upwind": ("upwind", 1, "{}"),
    "degree": ("degree", 1, "{}"),
    "cells": ("cells", 1, "{}"),
    "unknowns": ("unknowns", 1, "{}"),
    "quantity": ("quantity", 1, "{}"),
    "paper": ("paper", 1, "{:.6g}"),
    "fd": ("fd", 1, "{:.6g}"),
    "fem": ("fem", 1, "{:.6g}"),
    "year": ("year", 1, "{:.8g}"),
    "calendar_year": ("calendar year", 1, "{:.8g}"),
    "second": ("{second}", 1, "{:.7g}"),
    "second_error": ("±", 1, "{:.0e}"),
    "parameter": ("{parameter}", 1, "{:.8g}"),
    "parameter_error": ("±", 1, "{:.0e}"),
    "parameter_std": ("σ from the data", 1, "{:.2g}"),
    "members_std": ("σ of the members", 1, "{:.2g}"),
    "x_g_m": ("x_g (km)", 1e-3, "{:.3f}"),
    "x_g_error_m": ("±", 1e-3, "{:.2g}"),
    "vaf_m3": ("above flotation (km³)", 1e-9, "{:.5g}"),
    "vaf_error_m3": ("±", 1e-9, "{:.2g}"),
    "sea_level_m": ("sea level (mm)", 1e3, "{:z.4g}"),
    "budget_error": ("budget error (%)", 100, "{:.2f}"),
    "x_front_m": ("front (km)", 1e-3, "{:.3f}"),
    "front_thickness_m": ("its thickness (m)", 1, "{:.2f}"),
    "effective_buttressing": ("buttressing", 1, "{:.3f}"),
    "x_g_std_m": ("σ of x_g (km)", 1e-3, "{:.4g}"),
    "recovery_time_yr": ("recovery (yr)", 1, "{:.4g}"),
    "stay": ("longest safe stay (yr)", 1, "{}"),
    "estimate_yr": ("by the normal form", 1, "{:,.4g}"),
    "chance": ("chance of having tipped", 1, "{:.3f}"),
    "chance_low": ("95 % from", 1, "{:.3f}"),
    "chance_high": ("to", 1, "{:.3f}"),
    "tips": ("passing it means", 1, "{}"),
    "states": ("states", 1, "{}"),
    "x_g_min_m": ("x_g (km) from", 1e-3, "{:.1f}"),
    "x_g_max_m": ("to", 1e-3, "{:.1f}"),
    "parameter_min": ("{parameter} from", 1, "{:.5g}"),
    "parameter_max": ("to", 1, "{:.5g}"),
    "amplitude_m": ("amplitude (km)", 1e-3, "{:.3f}"),
    "period_yr": ("period (kyr)", 1e-3, "{:.3f}"),
    "period_error_yr": ("±", 1e-3, "{:.2g}"),
    "unstable": ("growing modes", 1, "{}"),
    "growth_per_yr": ("growth (1/yr)", 1, "{:.3e}"),
    "multiplier": ("multiplier", 1, "{:.4g}"),
    "trivial_error": ("trivial − 1", 1, "{:.0e}"),
    "runs": ("runs", 1, "{}"),
    "difference": ("D_N", 1, "{:.5e}"),
    "ratio": ("R_N", 1, "{:.5f}"),
    "order": ("order", 1, "{:.2f}"),
    "extrapolated": ("extrapolated", 1, "{:.8g}"),
    "seconds": ("time (s)", 1, "{:.2f}"),
}


def tables(result: Any) -> Iterator[str | Table]:
    summary, labels = result.summary(), {"parameter": "parameter", "second": "second"}
    if summary.get("read"):
        yield _table(summary["read"], labels)
    if "verdict" in summary:
        labels["parameter"] = summary.get("scalar", "warming (K)")
        yield from summary["verdict"]
    elif isinstance(result, Result):
        dataset = result.to_xarray()
        for name in set(labels) & set(dataset.data_vars):
            symbol, unit = (dataset[name].attrs.get(key, "1") for key in ("symbol", "units"))
            labels[name] = symbol if unit == "1" else f"{symbol} ({unit})"
        size = f", {summary['unknowns']} unknowns" if "unknowns" in summary else ""
        count = len(summary.get("pieces", ()))
        ending = f": {count} pieces" if count > 1 else f": {result.ending}"
        ending = ending if result.status == "complete" else ""
        yield f"{dataset.attrs['title']} ({summary['method']}{size}){ending}"
        if result.study == "branch":
            yield from _verdicts(summary, labels)
    if "surface_rms_m" in summary:
        ratio, scalar = summary["balance_ratio"], summary["scalar"]
        yield (
            f"Fitted: x_g = {summary['x_g_m'] / 1e3:.1f} km, surface within "
            f"{summary['surface_rms_m']:.1f} m RMS, {scalar} = {summary[scalar]:.3f}, "
            f"{summary['unstable']} growing mode(s)"
            + ("" if ratio is None else f", snowfall over observed discharge {ratio:.2f}")
        )
    if "speed_rms" in summary:
        yield (
            f"Fitted: velocity misfit {summary['speed_rms']:.1%} RMS, mass-balance correction "
            f"{summary['correction_gt_per_yr']:.3g} Gt/yr, snowfall "
            f"{summary['snowfall_gt_per_yr']:.3g} Gt/yr"
            + f", {summary['unstable']} growing mode(s)"
            * (summary["unstable"] is not None)
        )
    if not summary.get("is_made_steady", True) and "verdict" not in summary:
        yield (
            f"It thins as observed, by {summary['thinning_gt_per_yr']:.3g} Gt/yr. The net "
            f"correction is {summary['net_correction_gt_per_yr']:+.3g} Gt/yr, where a steady state "
            f"would need {summary['net_steady_correction_gt_per_yr']:+.3g} Gt/yr"
        )
    if "discharge_gt_per_yr" in summary:
        yield (
            f"{summary['glacier'] or 'Domain'}: area {summary['area_m2'] / 1e6:,.0f} km² "
            f"({summary['grounded_area_m2'] / 1e6:,.0f} km² grounded), discharge "
            f"{summary['discharge_gt_per_yr']:.3g} Gt/yr modelled and "
            f"{summary['observed_discharge_gt_per_yr']:.3g} Gt/yr observed"
        )
    if summary.get("latitude") is not None:
        yield f"Main outlet at {in_words(summary['longitude'], summary['latitude'])}"
    if summary.get("sea_level_m") is not None:
        yield _sea_level(summary, result.case)
    if (lyapunov := summary.get("lyapunov")) is not None:
        verdict = "supercritical" if lyapunov < 0 else "subcritical"
        yield f"First Lyapunov coefficient {lyapunov:.4g}: the Hopf point is {verdict}."
    if "rate_threshold" in summary:
        yield from _overshoot(summary, labels["parameter"])
        summary["at"] = [row | {"stay": _stay(row["longest_yr"])} for row in summary["at"]]
    if summary.get("free_period_yr"):
        yield from _locking(summary, result.to_xarray())
    cases = [
        {"case": case["label"], **event}
        for case in summary.get("cases", ())
        for event in case["events"]
        or [{"type": "failed" if case["status"] == "failed" else "none"}]
    ]
    if "chance" in summary and all(row["year"] != summary["year"] for row in summary["at"]):
        summary["at"].append(
            {
                key: summary[key]
                for key in _COLUMNS
                if key in summary and key not in ("method", "unknowns")
            }
        )
    orbits = summary.get("orbits", [])
    lists = [summary.get(key, []) for key in ("events", "at", "levels", "comparison")]
    for rows in filter(None, [*lists, cases, orbits[:: -max(1, len(orbits) // 6)][::-1]]):
        yield _table(rows, labels)
    yield from _sensitivities(summary, result)
    if summary["out"]:
        yield f"Saved in {summary['out']}"


def _stay(longest: float | None) -> str:
    if longest is None:
        return "for ever"
    return f"{float(f'{longest:.3g}'):,g}" if longest else "none"


def _overshoot(summary: Mapping[str, Any], label: str) -> Iterator[str]:
    if summary["status"] != "complete":
        return
    if summary["drifts"]:
        yield f"Each stay is the latest year from today to set {label} to {summary['back']:g}."
    elif summary["threshold"] is None:
        yield "No threshold was found in the range that was searched."
    else:
        sooner = summary["rate_threshold"]
        sudden = (
            "No sudden change short of it was found to tip"
            if sooner is None
            else f"A sudden change tips sooner, from {sooner:.4g}"
        )
        yield f"The threshold of {label} is {summary['threshold']:.5g}. {sudden}."


def _locking(summary: Mapping[str, Any], dataset: Any) -> Iterator[str]:
    yield f"The free cycle takes {summary['free_period_yr']:,.0f} yr."
    if dataset.attrs["is_map"] and not dataset.attrs["is_sine"]:
        verdicts = {True: "locked", False: "not locked", None: "not known"}
        for one in summary["points"]:
            yield f"  at a standard deviation of {one['amplitude']:g}: {verdicts[one['locked']]}"
    elif dataset.attrs["is_map"]:
        ratios = Counter(lock.name_of(one["ratio"]) for one in summary["points"] if one["locked"])
        yield from (f"  locked {name} at {count} point(s)" for name, count in ratios.most_common())
    elif summary.get("ratio") is not None:
        way = (
            f"It locks {lock.name_of(summary['ratio'])}" if dataset.attrs["is_sine"] else "It locks"
        )
        way = {True: way, False: "It does not lock", None: "It may yet lock"}[summary["locked"]]
        yield f"{way}: one cycle takes {summary['ratio']:.3g} periods of the forcing."
    if summary.get("lyapunov_per_yr") is not None:
        yield (
            f"Largest Lyapunov exponent {summary['lyapunov_per_yr']:.2e} ± "
            f"{summary['lyapunov_error_per_yr']:.0e} per year. The runs come to "
            f"{summary['responses']} response(s). Evidence: {summary['evidence']}."
        )


def _sensitivities(summary: Mapping[str, Any], result: Any) -> Iterator[str]:
    for fold in (event for event in summary.get("events", ()) if event["type"] == "fold"):
        about = f"the fold at {fold['parameter']:.5g}"
        if found := fold.get("sensitivity"):
            units = {
                key: result.to_xarray()[f"sensitivity_{key}"].attrs.get("units", "1")
                for key in found
            }
            yield f"Derivatives of {about}, for a uniform change:"
            yield from (
                f"  by {key}: {value:.4g} {units[key] * (units[key] != '1')}"
                for key, value in found.items()
            )
        if places := fold.get("survey_places"):
            yield f"The best places to survey the bed for {about}, with the σ that each leaves:"
            for one in places:
                where = f"({one['x_m'] / 1e3:.0f}, {one['y_m'] / 1e3:.0f}) km"
                where = (
                    where
                    if one["latitude"] is None
                    else f"{in_words(one['longitude'], one['latitude'])}, {where}"
                )
                yield f"  {where}: {one['parameter_std_after']:.2g}"


def _sea_level(summary: Mapping[str, Any], case: Case) -> str:
    """At the end of a run in time."""
    said = f"Over the run, the ice changes the sea level by {1e3 * summary['sea_level_m']:+z.4g} mm"
    if (error := summary.get("budget_error")) is not None:
        return f"{said}. The mass budget closes to {error:.2%}."
    if "width" in case.glacier.varying:
        return f"{said}."
    return f"{said}, for a flow band {case.values['width'] / 1e3:g} km wide."


def _verdicts(summary: Mapping[str, Any], labels: Mapping[str, str]) -> Iterator[str | Table]:
    """Where a diagram's pieces end, and where they are stable."""
    pieces, stretches = summary["pieces"], summary["stretches"]
    if len(pieces) > 1 or summary["gaps"]:
        lines = [(p, f"piece {p['piece']}: [{p['beginning']}] to [{p['ending']}]") for p in pieces]
        for gap in summary["gaps"]:
            verdict = "no grounding line" if gap.get("searched", True) else "not known"
            lines.append((gap, f"{verdict}: {gap['reason']}"))
        for part, line in sorted(lines, key=lambda pair: pair[0]["x_g_min_m"]):
            yield f"  {part['x_g_min_m'] / 1e3:7.1f} to {part['x_g_max_m'] / 1e3:6.1f} km  {line}"
    if summary["status"] != "complete":
        return
    subject = "this branch" if len(pieces) == 1 else "these pieces"
    if not summary["events"]:
        yield f"No fold or Hopf point on {subject}."
    if len({stretch["stable"] for stretch in stretches}) == 1:
        yield f"Every state on {subject} is {'stable' if stretches[0]['stable'] else 'unstable'}."
    else:
        rows = [row | {"states": "stable" if row["stable"] else "unstable"} for row in stretches]
        yield _table(rows, labels)


def _table(rows: Sequence[Mapping[str, Any]], labels: Mapping[str, str]) -> Table:
    keys = [key for key in _COLUMNS if any(_cell(key, row.get(key)) for row in rows)]
    if all(row.get("piece", 1) == 1 for row in rows):
        keys = [key for key in keys if key != "piece"]
    if "vaf_m3" not in keys:  # a flowline's is far below its last digit
        keys = [key for key in keys if key != "x_g_error_m"]
    if "amplitude_m" in keys:  # which says the same
        keys = [key for key in keys if key not in ("x_g_min_m", "x_g_max_m")]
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

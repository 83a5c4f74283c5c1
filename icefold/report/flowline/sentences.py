"""A flowline's stability and its distance from tipping, in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from continuation.steady.pieces import GAVE_UP
from icefold.case.axes import OUT_OF_RANGE
from icefold.case.case import Case

_NAMES = {
    "buttressing": "the force at the grounding line",
    "lateral_drag_scale": "the drag from the sides",
    "a_scale": "snowfall",
}


def sentences(found: Mapping[str, Any], case: Case) -> Iterator[str]:
    """From the numbers of `Assessment.summary`."""
    place, years = f"{found['x_g_m'] / 1e3:.1f} km", 1 / abs(found["growth_per_yr"])
    time = f"{years:,.0f} years" if years >= 2 else "a year or less"
    if found["unstable"]:
        yield (
            f"In this model today's grounding line, at {place}, is unstable: a small disturbance "
            f"grows by a factor of e in {time}, into a retreat or an advance."
        )
        if years < 10:
            yield (
                "Such a fast rate depends on small details of the bed, so that time is not "
                "reliable."
            )
        yield _seaward(found)
        yield _retreat("Inland, ", found, case)
        yield from map(_kicked, found.get("kicks", ()))
    else:
        yield (
            f"In this model today's grounding line, at {place}, is stable. A small disturbance "
            f"decays by a factor of e in {time}."
        )
        has_snow = found["balance"] == "snowfall"
        margins = [m for m in found["margins"] if has_snow or m["parameter"] != "a_scale"]
        yield from (_margin(margin, case) for margin in margins)
        if any(margin["std"] is not None for margin in margins):
            stated = " and ".join(f"{name} by {size}" for name, size in found["uncertain"].items())
            yield (
                f"Each ± is one standard deviation, to first order, from errors in {stated}. It "
                "covers neither the fitted friction nor the model's assumptions."
            )
        if found["margins"][0]["ends"] == "fold":
            yield _retreat(f"Just past the fold in {found['scalar']}, ", found, case)
    folds = [abs(e["x_g_m"] - found["x_g_m"]) for e in found["events"] if e["type"] == "fold"]
    if folds and min(folds) < case.smoothing:
        yield (
            f"This result is marginal: the stability changes {min(folds) / 1e3:.1f} km from "
            "today's grounding line, which is less than the smoothing length of the data."
        )
    if (ratio := found["balance_ratio"]) is not None and abs(ratio - 1) > 0.1:
        yield (
            f"The real glacier is out of balance: its snowfall is {ratio:.0%} of its observed "
            "discharge. The result is for a steady state with the observed geometry, whose flux "
            f"matches the {found['balance']}."
        )


def name_of(key: str, case: Case) -> str:
    if case.glacier.calving and key == "buttressing":
        return "the force where the ice ends"
    if key == "warming":
        return "the ocean"
    return _NAMES.get(key) or f"ocean melt ({key})"


def change(key: str, today: float, value: float, case: Case, std: float | None = None) -> str:
    """Of a multiplier as a percentage, for which `std` is that of the ratio."""
    scale, unit = (100, "%") if key in _NAMES else (1, case.unit(key))
    size = abs(value / today - 1 if key in _NAMES else value - today)
    return f"{size * scale:.3g}{'' if std is None else f' ± {std * scale:.2g}'} {unit}".rstrip()


def _margin(margin: Mapping[str, Any], case: Case) -> str:
    name, today, limit = (margin[key] for key in ("parameter", "today", "limit"))
    size = change(name, today, limit, case, margin.get("ratio_std" if name in _NAMES else "std"))
    moves = f"{name_of(name, case)} {'rises' if limit > today else 'falls'} by {size}"
    moves += f" (buttressing from {today:.3f} to {limit:.3f})" if name == "buttressing" else ""
    place = f"{margin['x_g_m'] / 1e3:.1f} km"
    if margin["ends"] == "fold" and name == "buttressing" and limit > 1:
        return (
            f"Losing its shelf cannot tip the glacier: its first fold, at {place}, comes only "
            f"if {moves}, and without any shelf the buttressing is 1."
        )
    if margin["ends"] == "fold":
        return f"The steady state reaches a fold if {moves}; the grounding line is then at {place}."
    if margin["ends"] in ("hopf", "crossing"):
        return f"The steady state becomes unstable, without a fold, if {moves}."
    if OUT_OF_RANGE in margin["ends"]:
        return f"The glacier does not tip if {moves}, but retreats steadily to {place}."
    end = margin["ends"] if GAVE_UP in margin["ends"] else f"{margin['ends']}, and the model ends"
    return (
        f"If {moves}, the grounding line retreats steadily to {place}. There {end}, so whether it "
        "tips beyond that is not known."
    )


def _kicked(kick: Mapping[str, Any]) -> str:
    levels = [
        f"{1e3 * level:+.2g} mm after {years} years"
        for years in (100, 300)
        if (level := kick[f"sea_level_{years}_yr_m"]) is not None
    ]
    half = kick["years_to_half_loss"]
    why = "" if kick["ends"] is None else f", where {kick['ends']}"
    return (
        f"Perturbed by {abs(kick['kick_m']):.0f} m "
        f"{'seaward' if kick['kick_m'] > 0 else 'inland'}, "
        f"the grounding line is at {kick['x_g_m'] / 1e3:.1f} km after {kick['years']:,.0f} "
        f"years{why}."
        + f" The sea level changes by {' and '.join(levels)}." * bool(levels)
        + ("" if half is None else f" Half the loss takes {half:,.0f} years.")
    )


def _reasons(unknown: Sequence[Mapping[str, Any]]) -> str:
    more = f", and at {len(unknown) - 2} more places" * (len(unknown) > 2)
    return "; ".join(gap["reason"] for gap in unknown[:2]) + more


def _seaward(found: Mapping[str, Any]) -> str:
    nearest, unknown = found["stable_seaward_m"], found.get("unknown_seaward")
    if nearest and unknown:
        return (
            f"Seaward, the nearest stable state that was found is at {nearest / 1e3:.1f} km. There "
            f"may be a nearer one: {_reasons(unknown)}."
        )
    if nearest:
        return f"Seaward, the nearest stable state is at {nearest / 1e3:.1f} km."
    if unknown:
        return f"Seaward, no stable state was found, but there may be one: {_reasons(unknown)}."
    return "Seaward, there is no stable state as far as the data go."


def _retreat(opening: str, found: Mapping[str, Any], case: Case) -> str:
    rest, unknown = found["rest_x_g_m"], found.get("unknown_inland")
    if unknown and not rest:
        return (
            f"{opening}no stable state was found, but there may be one: {_reasons(unknown)}. How "
            "far the ice would retreat is not known."
        )
    where = (
        f"the grounding line would come to rest at {rest / 1e3:.1f} km. That loses"
        if rest
        else "no stable state stops a retreat within the model's limits. A full collapse loses"
    )
    sooner = f" It may stop sooner: {_reasons(unknown)}." if unknown else ""
    band = (
        ""
        if found["has_width"]
        else f", for a band {case.values['width'] / 1e3:g} km wide, as no width is given"
    )
    return (
        f"{opening}{where} {found['ice_lost_m3'] / 1e9:,.0f} km³ of grounded ice and raises "
        f"the sea by {1e3 * found['sea_level_equivalent_m']:.3g} mm{band}.{sooner}"
    )

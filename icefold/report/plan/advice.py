"""What an assessment in plan view says of overshoots, and of where to measure next."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from icefold.plots import sensitivity
from icefold.plots.plan_assessment import alone
from icefold.readers.geography import in_words
from icefold.report.verdict import Found, Picture, Section, Table, listed

_MAPPED = {
    "bed": "Blue is where a higher bed raises the threshold, and red where it lowers it.",
    "C": "Blue is where more friction raises the threshold.",
    "melt": "Red is where more melt lowers the threshold.",
}
_PLACES = "rank", "place", "x (km)", "y (km)", "σ that is left (K)"


def overshoot(found: Found) -> Iterator[str]:
    today = found["staircases"]["warming"]["today"]
    for row in found["overshoot"]:
        if "failure" in row:
            yield f"A solver failed in an overshoot to {row['parameter']:.2g} K: {row['failure']}."
        elif row["back"] != today:
            yield _cooling(row, today - row["back"])
    rows = [row for row in found["overshoot"] if row["back"] == today and "failure" not in row]
    if rows and all(row["longest_yr"] is None for row in rows):
        yield (
            f"However long an overshoot to {rows[-1]['parameter']:.2g} K lasts, the ice grows back "
            "in the end if today's ocean returns. It may collapse first."
        )
    elif stays := [f"{_years(row['longest_yr'])} at {row['parameter']:.2g} K" for row in rows]:
        yield f"If today's ocean then returns, the ice survives an overshoot for {listed(stays)}."


def _years(years: float | None) -> str:
    return "any time" if years is None else f"about {float(f'{years:.2g}'):,.0f} years"


def _cooling(row: Found, cooling: float) -> str:
    if row["longest_yr"] is None:
        return f"A cooling of {cooling:g} K brings the ice back, however late it comes."
    if not row["longest_yr"]:
        return (
            f"No overshoot is safe: a cooling of {cooling:g} K is too late, even if it comes today."
        )
    return (
        f"A cooling of {cooling:g} K may wait for {_years(row['longest_yr'])}. If it comes later, "
        "the ice has a large retreat that the same cooling would prevent today."
    )


def section(found: Found, diagram: xr.Dataset) -> Section:
    title = "What decides the threshold"
    if not (of_fold := found["sensitivity"]):
        why = "no stable branch was shown to end in a large retreat"
        return Section(title, [f"There is no map, since {found.get('sensitivity_unknown', why)}."])
    point, places = of_fold["point"], of_fold["survey_places"]
    pictures = [
        Picture(
            alone(sensitivity.density, diagram, point, name, diagram[key]),
            f"The threshold's derivative by the {sensitivity.NAMES[name]}, per m². {caption}",
        )
        for name, caption in _MAPPED.items()
        if (key := f"sensitivity_map_{name}") in diagram
    ]
    gain = "How much one exact measurement of the bed would reduce that standard deviation."
    pictures.append(
        Picture(alone(sensitivity.survey, diagram, point, diagram["survey_gain"], places), gain)
    )
    rows = [_row(rank, place) for rank, place in enumerate(places, 1)]
    return Section(title, list(_paragraphs(of_fold)), Table(_PLACES, rows), pictures)


def _paragraphs(of_fold: Found) -> Iterator[str]:
    where = "the fold" if of_fold["is_fold"] else "the last stable state before the retreat,"
    derivatives = of_fold["derivatives"]
    yield (
        f"The maps are of {where} at {of_fold['value']:.3g} K. They are partial derivatives: the "
        "other fitted fields and the correction are held, though a new survey would change the "
        f"inversion too. A bed that is 10 m higher everywhere moves the threshold by "
        f"{10 * derivatives['bed']:+.2g} K, and 1 m/yr more melt by {derivatives['melt']:+.2g} K."
    )
    if not of_fold["is_fold"]:
        yield (
            "Away from a fold, the maps of the friction, the rate factor and the snowfall may be "
            "wrong by a factor of several."
        )
    tried = [
        f"{'holds' if one['holds'] else 'fails'} for {one['bed_change_m']:+.2g} m"
        for one in of_fold["linear_range"]
    ]
    yield (
        f"In tests with a uniform change of the bed, that derivative {listed(tried)}, to a "
        "tolerance of 25 %. Do not trust the maps for larger changes than those that hold."
        if tried
        else "The range in which the derivatives hold could not be measured."
    )
    error = of_fold["bed_error"].replace("its ", "the given ")
    yield (
        f"With an error of the bed of {error}, the threshold has a standard deviation of "
        f"{of_fold['parameter_std']:.2g} K to first order. The table has the best places to "
        "measure the bed, each given those above it."
    )


def _row(rank: int, place: Found) -> list[str]:
    where = "" if place["latitude"] is None else in_words(place["longitude"], place["latitude"])
    x, y = (f"{place[key] / 1e3:.0f}" for key in ("x_m", "y_m"))
    return [str(rank), where, x, y, f"{place['parameter_std_after']:.2g}"]

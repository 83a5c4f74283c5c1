"""The outcome of an assessment's ensemble, and its tipping points, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from icefold.case.case import Case
from icefold.report import provenance, verdict

_MEASURE = {
    "smoothing": "the smoothing, so the shape of the bed near the grounding line",
    "m": "the sliding exponent",
    "A": "the rate factor, so the ice's temperature",
    "data": "no one choice, but the errors of the data or several choices together",
}


def sentences(found: Mapping[str, Any], case: Case) -> Iterator[str]:
    if count := found.get("members"):
        yield _outcome(found, count)
        yield from (
            _tipping(row, count - found["members_failed"], case) for row in found["tipping"]
        )
        if found["stable_share"] and not found["tipping"]:
            yield _no_tipping(found["ensemble"])
        yield (
            f"The members vary {provenance.varied(found)}. They share one kind of sliding law, one "
            "flowline and the model's assumptions, so no range covers those."
        )
        if found["matters_most"]:
            yield f"What moves the result most is {_MEASURE[found['matters_most']]}."


def _outcome(found: Mapping[str, Any], count: int) -> str:
    failures = [member["failure"] for member in found["ensemble"] if "failure" in member]
    stable = sum(member.get("unstable") == 0 for member in found["ensemble"])
    failed = f", and {len(failures)} failed (the first: {failures[0]})" if failures else ""
    return (
        f"Outcome: {found['outcome']}. Of {count} members, today's grounding line is stable in "
        f"{stable} and unstable in {count - stable - len(failures)}{failed}."
    )


def _no_tipping(members: Sequence[Mapping[str, Any]]) -> str:
    stable = [member["staircases"].values() for member in members if member.get("staircases")]
    unknown = sum(any(stairs["tips"] is None for stairs in each) for each in stable)
    return (
        "No stable member was found to have a large retreat within a factor of 4 in its forcing"
        + (f", but in {unknown} the model or a solver ended the search early." if unknown else ".")
    )


def _tipping(row: Mapping[str, Any], count: int, case: Case) -> str:
    key, today = row["key"], row["today"]
    ends = (row["low"], row["high"]) if row["rises"] else (row["high"], row["low"])
    nearest, farthest, middle = (
        "more than was tried" if value is None else verdict.change(key, today, value, case)
        for value in (*ends, row["value"])
    )
    name, span = verdict.name_of(key, case), f"(5 to 95 %: {nearest} to {farthest})"
    said = (
        f"For a large retreat, {name} must {'rise' if row['rises'] else 'fall'} by {middle} {span}."
    )
    if row["value"] is None:
        said = (
            f"A change of {name} leads to a large retreat in only {row['members_tipping']} of "
            f"{count} members {span}."
        )
    if impossible := row["members_impossible"]:
        said += (
            f" In {impossible} of the {row['members_tipping']} members that tip, that takes a "
            "buttressing above 1, which is that of no shelf: they cannot tip this way."
        )
    return said


def steps(found: Mapping[str, Any], case: Case) -> Iterator[str]:
    """Of the run at the case's own values."""
    for key, stairs in found.get("staircases", {}).items():
        small = len(stairs["steps"]) - bool(stairs["tips"])
        opening = f"As {verdict.name_of(key, case)} changes, " + (
            f"after {small} smaller step(s), " * bool(small)
        )
        if not stairs["tips"]:
            if small:  # without one, the margin has said it all
                known = (
                    "follows" if stairs["tips"] is False else "was found before the search ended"
                )
                yield f"{opening}no large retreat {known}, up to {key} = {stairs['reached']:.3g}."
            continue
        last = stairs["steps"][-1]
        least = "at least " * (last["rest_x_g_m"] is None)
        back = (
            ""
            if last["back"] is None
            else f" To undo it, {key} must go back to {last['back']:.3g}."
        )
        yield (
            f"{opening}the first large retreat comes at {key} = {last['value']:.4g}. It loses "
            f"{least}{100 * last['lost']:.0f} % of the ice above flotation, or "
            f"{1e3 * last['sea_level_equivalent_m']:.3g} mm of sea level.{back}"
        )

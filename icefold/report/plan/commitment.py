"""What an assessment in plan view says of the loss that today's state is committed to."""

from __future__ import annotations

from collections.abc import Iterator

from icefold.datasets.staircases import COLDEST
from icefold.report.verdict import Found, listed, millimetres

MADE_STEADY = (
    "Today's glacier was made steady, since no observed thinning (dhdt) acts in this case. So the "
    "result does not say whether the real glacier has already tipped."
)


def result(found: Found) -> Iterator[str]:
    """Yield nothing for a glacier that is steady today."""
    if not found["drifts"]:
        return
    yield " ".join(_committed(found))
    if cooling := " ".join(_cooling(found)):
        yield cooling
    yield from map(_in_time, found["from_today"])
    if fixed := found.get("on_a_fixed_bed"):
        yield _uplift(found["from_today"][0], fixed)
    if share := found["thinning_that_tips"]:
        yield _share(share)


def _committed(found: Found) -> Iterator[str]:
    rise, share = found["committed_sea_level_m"], found["committed_share"]
    least = "at least " * (found["committed_is_lower_bound"] and rise > 0)
    yield (
        f"With no further warming, today's glacier eventually {'loses' if rise > 0 else 'gains'} "
        f"{least}{millimetres(abs(rise))} of sea level in this model, or {abs(share):.0%} of its "
        "ice above flotation."
    )
    if spread := found["committed_range"]:
        low, high = millimetres(spread["low_m"]), millimetres(spread["high_m"])
        yield f"Across the ensemble, the loss is {low} to {high}."


def _cooling(found: Found) -> Iterator[str]:
    today = found["staircases"]["warming"]["today"]
    losses = [
        f"{'at least ' * one['is_lower_bound']}{millimetres(one['sea_level_equivalent_m'])} in an "
        f"ocean that is {today - one['warming']:g} K colder"
        for one in found["cooled"][::-1]
    ]
    if losses:
        yield f"The eventual loss is {listed(losses)}."
    steps = [step for step in found["staircases"]["warming"]["steps"] if step["is_from_today"]]
    if failure := found["cooling_failure"]:
        yield f"A solver failed in a colder ocean, so its effect is not fully known: {failure}."
    elif avoidable := [step for step in steps if not step["is_upper_bound"]]:
        step = max(avoidable, key=lambda step: step["lost"])
        yield (
            f"A cooling of {today - step['bracket'][0]:.2g} K, from now on, avoids a retreat of "
            f"{millimetres(step['sea_level_equivalent_m'])}."
        )
    elif steps:
        yield f"No cooling of up to {today - steps[0]['value']:g} K prevents the large retreat."


def _in_time(run: Found) -> str:
    ocean = (
        "today's ocean"
        if run["is_today"]
        else f"an ocean that is {-COLDEST:g} K colder from now on"
    )
    if not run["at"]:
        return f"The run in time under {ocean} failed: {run['failure']}."
    rises = [
        f"{'at least ' * row['is_lower_bound']}{millimetres(row['sea_level_m'])} in "
        f"{row['year']:,.0f} years"
        for row in run["at"]
    ]
    said = f"Under {ocean}, the sea rises by {listed(rises)}."
    if (year := run["fast_phase_year"]) is not None:
        said += (
            f" The fast phase begins after about {round(year, -1):,.0f} years, when the loss "
            f"reaches three times its first rate of {1e3 * run['first_rate_m_per_yr']:.2g} mm/yr."
        )
    elif run["is_today"]:
        said += f" No fast phase begins in the {run['years']:,.0f} years that were run."
    if run["failure"]:
        said += f" A solver failed after {run['years']:,.0f} years: {run['failure']}."
    return said


def _uplift(moving: Found, fixed: Found) -> str:
    """A rise that is only a lower bound gives no ratio."""
    if not (moving["at"] and fixed["at"]):
        return (
            f"The run on a fixed bed cannot be compared: {fixed['failure'] or moving['failure']}."
        )
    rises = [
        f"{'at least ' * held['is_lower_bound']}{millimetres(held['sea_level_m'])} in "
        f"{held['year']:,.0f} years"
        + f" (the moving bed changes that by {row['sea_level_m'] / held['sea_level_m'] - 1:+.0%})"
        * (not (row["is_lower_bound"] or held["is_lower_bound"]))
        for row, held in zip(moving["at"], fixed["at"], strict=True)
    ]
    return f"If the bed did not move, the sea would rise by {listed(rises)}."


def _share(share: Found) -> str:
    if share["failure"] and not share["reached"]:
        return f"The share of today's thinning that tips it is not known: {share['failure']}."
    if share["failure"]:
        return (
            f"Up to {share['reached']:.0%} of today's thinning does not tip the glacier. Beyond "
            f"that a solver failed: {share['failure']}."
        )
    if share["value"] is None:
        return (
            f"No large retreat was found with up to {share['reached']:.2g} times today's thinning."
        )
    if not share["value"]:
        return "Even with none of today's thinning, a small perturbation leads to a large retreat."
    low, high = share["bracket"]
    return (
        f"With no warming, {share['value']:.0%} of today's thinning is enough to tip the glacier "
        f"(bracketed from {low:.0%} to {high:.0%})."
    )


def correction(found: Found) -> str:
    said = (
        f"The mass-balance correction adds a net {found['net_correction_gt_per_yr']:.3g} Gt/yr to "
        f"the grounded ice ({found['correction_gt_per_yr']:.3g} Gt/yr in absolute value), beside "
        f"{found['snowfall_gt_per_yr']:.3g} Gt/yr of snow."
    )
    if found.get("is_made_steady", True):
        return f"{said} It holds today's glacier steady, and is the largest assumption."
    factor = found.get("thinning_factor", 1)
    scaled = f", times {factor:.2f} so that the first ten years lose as much" * (factor != 1)
    return (
        f"{said} It leaves the observed thinning of {found['thinning_gt_per_yr']:.3g} Gt/yr in "
        f"place{scaled}. To hold today steady it would have to add "
        f"{found['net_steady_correction_gt_per_yr']:.3g} Gt/yr "
        f"({found['steady_correction_gt_per_yr']:.3g} Gt/yr in absolute value)."
    )

"""What an assessment in plan view says of its ensemble."""

from __future__ import annotations

from collections.abc import Iterator

from icefold.case import choices
from icefold.report.verdict import Found, failed_members, listed

_NEVER_VARIED = "the correction", "calving", "the error of the mesh", "the assumptions below"
_NORMAL_95 = 1.96


def varied(found: Found) -> str:
    ranges = choices.ranges_in_plan(found)
    bed = f" of {found['drawn'].get('bed', '').replace('its ', 'the given ')}"
    return "; ".join(ranges[key][0] + bed * (key == "bed") for key in found["choices"])


def _name(key: str, found: Found) -> str:
    return choices.ranges_in_plan(found)[key][0].partition(",")[0]


def details(found: Found) -> Iterator[str]:
    if not found["members"]:
        yield "There is no ensemble, so the other errors are not estimated. Use --members for one."
        return
    yield from failed_members(found)
    if poor := found["members_poor"]:
        yield (
            f"{poor} of the {found['members']} members miss the observed velocity by more than "
            f"{found['poorest_speed_rms']:.0%}, and are left out of the outcome and the ranges."
        )
    apart = {*found["choices"], "resolution"}
    apart |= {"thermal_forcing"} if found.get("both_calibrations") else set()  # which follows γ
    apart |= set() if found.get("bed_moves") else {"tau_a"}
    fixed = [_name(key, found) for key in choices.ranges_in_plan(found) if key not in apart]
    yield (
        f"The ensemble varies {varied(found)}. Its ranges do not cover "
        f"{', '.join([*fixed, *_NEVER_VARIED[:-1]])}, or {_NEVER_VARIED[-1]}."
    )


def what_matters(found: Found) -> Iterator[str]:
    """Yield which choice goes best with the result, and whether chance could explain that."""
    if not (correlations := found["rank_correlations"]):
        return
    first, *others = sorted(correlations, key=lambda key: -abs(correlations[key]))
    count = sum(bool(member.get("votes")) for member in found["ensemble"])
    runners_up = listed([f"{_name(k, found)} ({correlations[k]:+.2f})" for k in others[:2]])
    is_chance = abs(correlations[first]) < _NORMAL_95 / (count - 1) ** 0.5
    subject = "first threshold" if found["matters_for"] == "threshold" else "committed loss"
    yield (
        f"For the {subject}, {_name(first, found)} matters most, with a rank correlation of "
        f"{correlations[first]:+.2f} over {count} members."
        + f" Next is {runners_up}.".replace(" is ", " are " if len(others) > 1 else " is ", 1)
        * bool(others)
        + " With so few members, even the first may be chance." * is_chance
    )

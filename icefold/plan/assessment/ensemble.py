"""What the members of an assessment in plan view say together: the outcome and the ranges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icefold.datasets import matching, outcome
from icefold.datasets.outcome import Member
from icefold.datasets.staircases import COLDEST
from icefold.plan.assessment.retreat import KEY
from icefold.running.assessor import Found

_POORER, _POOREST_FIT = 1.5, (0.15, 0.25)
"""A member votes unless its misfit is so many times the case's; that limit stays in this range."""
_FOR_MATCHING = ("afloat", "ground", "melt_ratios")
_SPREAD = "low", "median", "high"


def together(own: Member, members: Sequence[Member]) -> Found:
    """Return the outcome and the ranges. The case has a vote, and a poor member has none.

    A growing mode counts only if it leads to a large retreat.
    """
    poorest = float(np.clip(_POORER * own["speed_rms"], *_POOREST_FIT))
    members = [m if "failure" in m else {**m, "votes": m["speed_rms"] <= poorest} for m in members]
    counted = [member for member in members if member.get("votes", True)]
    done = [member for member in counted if "failure" not in member]
    votes = [m if "failure" in m else {"unstable": m["retreats_today"]} for m in (own, *counted)]
    stairs = own["staircases"][KEY]
    rows = matching.tipping(stairs, [member["staircases"][KEY] for member in done])
    pairs = zip(rows, stairs["steps"], strict=True)
    return outcome.outcome(votes) | {
        "forcings": [KEY],
        "members": len(members),
        "members_failed": len(counted) - len(done),
        "members_poor": len(members) - len(counted),
        "poorest_speed_rms": poorest,
        "tipping": [row | _melt_ratios(step, own, done) for row, step in pairs],
        "committed_range": _committed([own, *done]) if done else None,
        **_what_matters(stairs["steps"], done),
        "ensemble": [cleared(member) for member in members],
        "staircases": cleared(own["staircases"]),
    }


def corrected(row: Found, threshold: Found, own: Member) -> Found:
    """Members have the case's own mesh, so their range moves as the finer ones move its value."""
    today, on_mesh, value = row["today"], threshold["value_on_mesh"], threshold["value"]

    def moved(end: float) -> float:
        if min(end, on_mesh, value) > today:
            return today + (end - today) * (value - today) / (on_mesh - today)
        is_bound = end <= today + COLDEST
        return end if is_bound else max(end + value - on_mesh, today + COLDEST)

    ends = {key: moved(row[key]) for key in _SPREAD if row[key] is not None}
    return row | ends | threshold | {"melt_ratio": melt_ratio(own, value)}


def melt_ratio(run: Member, value: float) -> float | None:
    """Return the melt of today's shelf at that warming over today's, if it melts today."""
    from scipy.interpolate import PchipInterpolator

    table = run.get("melt_ratios")
    return float(PchipInterpolator(*np.transpose(table))(value)) if table else None


def _melt_ratios(step: Member, own: Member, members: Sequence[Member]) -> Found:
    """Return the range of a threshold as a ratio of melt, over the runs that have one."""
    matches = [
        (m, matching.loses(m["staircases"][KEY], step["ground"])) for m in members if step["ground"]
    ]
    ratios = [melt_ratio(own, step["value"])]
    ratios += [melt_ratio(m, value) for m, (value, is_lost, _) in matches if is_lost]
    known = np.array([ratio for ratio in ratios if ratio is not None])
    low, _, high = outcome.spread(known, known) if len(known) > 1 else (None,) * 3
    return {"melt_ratio_low": low, "melt_ratio_high": high}


def _committed(runs: Sequence[Member]) -> Found:
    rises = np.array([run["committed_sea_level_m"] for run in runs])
    ends = outcome.spread(rises, rises)
    return {
        **{f"{name}_m": end for name, end in zip(_SPREAD, ends, strict=True)},
        "runs": len(runs),
        "lower_bounds": sum(run["committed_is_lower_bound"] for run in runs),
    }


def _what_matters(steps: Sequence[Member], members: Sequence[Member]) -> Found:
    """For the first threshold, or if most members have the same, for the committed loss."""
    first = [
        matching.loses(m["staircases"][KEY], s["ground"])[0]
        for s in steps[:1]
        if s["ground"]
        for m in members
    ]
    is_spread = 2 * len(set(first)) > len(members)
    measured = first if is_spread else [member["committed_sea_level_m"] for member in members]
    # The draw of the bed has a number, which says nothing. Its mean change may.
    seen = [
        {"chosen": m["chosen"] | ({"bed": m["bed_change_m"]} if "bed_change_m" in m else {})}
        for m in members
    ]
    return {
        "matters_most": outcome.most_telling(seen, measured),
        "matters_for": "threshold" if is_spread else "committed loss",
        "rank_correlations": outcome.rank_correlations(seen, measured),
    }


def cleared(part: Any) -> Any:
    """Return a run's numbers without the long lists that serve only to match it with others."""
    if isinstance(part, Mapping):
        return {k: cleared(v) for k, v in part.items() if k not in _FOR_MATCHING}
    return [cleared(item) for item in part] if isinstance(part, list) else part

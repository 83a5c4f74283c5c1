"""The findings of a staircase in plan view, and how an earlier format stored them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from continuation.steady.pieces import GAVE_UP
from marine_ice import sea_level

COLDEST = -2.0
"""In K from today's: the coldest ocean that a staircase tries."""
COLLAPSE = 0.7
"""Of today's volume above flotation: once so much is lost, nothing further is sought."""
EDGE_CELLS = 5
"""A retreat that floats more of the outline has reached the edge of the domain."""
_UNTESTED = "this staircase was stored by an earlier icefold, which did not test for hysteresis"
_OF_A_STEADY_STEP: dict[str, Any] = {
    **dict.fromkeys(("is_from_today", "is_upper_bound", "depends_on_start"), False),
    "glacier": None,
    "takes_with_it": [],
}
_OF_A_STEADY_RUN: dict[str, Any] = {
    **dict.fromkeys(("cooling_failure", "thinning_that_tips", "sensitivity")),
    "drifts": False,
    "cooled": [],
    "from_today": [],
    "overshoot": [],
}


def upgraded(run: Mapping[str, Any], fit: Mapping[str, Any], density: float) -> dict[str, Any]:
    """The case's own `run` or a member, with the keys that format 3 lacks.

    `fit` is the case's, and `density` that of its ice.
    """
    run = run if "losses" in run else _with_tests(run, fit)
    return dict(run) if "drifts" in run else _with_commitment(run, fit, density)


def _with_commitment(
    run: Mapping[str, Any], fit: Mapping[str, Any], density: float
) -> dict[str, Any]:
    """Its glacier was steady, so the loss with no warming is that of any kick."""
    ((key, stairs),) = run["staircases"].items()
    lost = max((kick["lost"] for kick in run.get("kicks", ())), default=0.0)
    steps = [_OF_A_STEADY_STEP | step for step in stairs["steps"]]
    return (
        _OF_A_STEADY_RUN
        | dict(run)
        | {
            "committed_share": lost,
            "committed_sea_level_m": sea_level.rise(lost * fit["vaf_m3"], density),
            "committed_is_lower_bound": not all(kick["rests"] for kick in run.get("kicks", ())),
            "staircases": {key: stairs | {"steps": steps}},
        }
    )


def _with_tests(run: Mapping[str, Any], fit: Mapping[str, Any]) -> dict[str, Any]:
    ((key, stairs),) = run["staircases"].items()
    steps = [
        step | {"kind": "fold" if step["is_fold"] else "bracket", "returned": None}
        for step in stairs["steps"]
    ]
    failure = stairs["ends"].partition(f"{GAVE_UP}: ")[2] or None
    lacking: dict[str, Any] = {
        name: [] for name in ("reversible", "untested", "gradual", "hopf_points")
    }
    edge = EDGE_CELLS * fit["resolution_m"]
    at_the_edge = [s["value"] for s in steps if s["outline_afloat_m"] > edge]
    return {
        **run,
        "staircases": {key: stairs | lacking | {"steps": steps, "failure": failure}},
        "losses": [],
        "edge_reached_at": min(at_the_edge, default=None),
        "added_melt_gt_per_yr": None,
        "fallbacks": [_UNTESTED],
        **({"notes": [_UNTESTED]} if "member" in run else {}),
    }


def upgraded_assessment(found: Mapping[str, Any], density: float) -> dict[str, Any]:
    """Return all the numbers of an assessment in plan view that release 8d83efe has pickled."""
    whole = upgraded(found, found, density)
    members = [
        m if "failure" in m else upgraded(m, found, density) | {"votes": True}
        for m in found["ensemble"]
    ]
    unrefined: dict[str, Any] = {
        "value_error": None,
        "values_on_finer_meshes": [],
        "is_converged": None,
        **dict.fromkeys(("melt_ratio", "melt_ratio_low", "melt_ratio_high")),
    }
    rows = [
        row
        | unrefined
        | _OF_A_STEADY_STEP
        | {"kind": step["kind"], "value_on_mesh": row["value"], "members_unknown": 0}
        for row, step in zip(found["tipping"], whole["staircases"]["warming"]["steps"], strict=True)
    ]
    lacking: dict[str, Any] = {
        "finer_meshes": [],
        "earlier_retreat_on_finer_mesh": None,
        "members_poor": 0,
        "committed_range": None,
        "rank_correlations": {},
    }
    return whole | lacking | {"ensemble": members, "tipping": rows}

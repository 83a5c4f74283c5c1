"""The findings of a staircase in plan view, as an earlier format stored them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from continuation.steady.pieces import GAVE_UP

_UNTESTED = "this staircase was stored by an earlier icefold, which did not test for hysteresis"


def upgraded(run: Mapping[str, Any], fit: Mapping[str, Any]) -> dict[str, Any]:
    """The case's own `run` or a member, with the keys that format 3 lacks. `fit` is the case's."""
    if "losses" in run:
        return dict(run)
    ((key, stairs),) = run["staircases"].items()
    steps = [
        step | {"kind": "fold" if step["is_fold"] else "bracket", "returned": None}
        for step in stairs["steps"]
    ]
    failure = stairs["ends"].partition(f"{GAVE_UP}: ")[2] or None
    lacking: dict[str, Any] = {
        name: [] for name in ("reversible", "untested", "gradual", "hopf_points")
    }
    at_the_edge = [s["value"] for s in steps if s["outline_afloat_m"] > 5 * fit["resolution_m"]]
    return {
        **run,
        "staircases": {key: stairs | lacking | {"steps": steps, "failure": failure}},
        "losses": [],
        "edge_reached_at": min(at_the_edge, default=None),
        "added_melt_gt_per_yr": None,
        "fallbacks": [_UNTESTED],
        **({"notes": [_UNTESTED]} if "member" in run else {}),
    }


def upgraded_assessment(found: Mapping[str, Any]) -> dict[str, Any]:
    """Return all the numbers of an assessment in plan view that release 8d83efe has pickled."""
    whole = upgraded(found, found)
    members = [
        m if "failure" in m else upgraded(m, found) | {"votes": True} for m in found["ensemble"]
    ]
    unrefined: dict[str, Any] = {
        "value_error": None,
        "values_on_finer_meshes": [],
        "is_converged": None,
    }
    rows = [
        row
        | unrefined
        | {"kind": step["kind"], "value_on_mesh": row["value"], "members_unknown": 0}
        for row, step in zip(found["tipping"], whole["staircases"]["warming"]["steps"], strict=True)
    ]
    lacking: dict[str, Any] = {
        "finer_meshes": [],
        "earlier_retreat_on_finer_mesh": None,
        "members_poor": 0,
    }
    return whole | lacking | {"ensemble": members, "tipping": rows}

"""What the staircase of a fitted glacier found, as the numbers of its JSON."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from continuation.dynamics.staircase import Stair, gradual_losses
from continuation.steady.pieces import GAVE_UP
from icefold.plan.assessment.retreat import COOLED, KEY, REPORTED, Retreat
from marine_ice import scales, sea_level

Found = dict[str, Any]
_FOR_RATIOS = np.append(np.arange(-20, 20) / 10, np.arange(4, 21) / 2)  # K
_LEAST_MELT = 0.01  # of the snowfall: a shelf that melts less has no melt to compare with


def of(retreat: Retreat) -> Found:
    """docs/tipping.md explains each key."""
    today, start = retreat.now, retreat.committed
    rates = start.rest.modes.eigenvalues.real if start.rest.modes else np.empty(0)
    slowest = max(rates[rates < 0], default=None)
    is_untested = start.returned is not None and start.returned.outcome == "unknown"
    return {
        "growing_modes": _growing(retreat, today),
        "kicks": _kicks(retreat),
        "retreats_today": start.is_large or is_untested,
        "today_is_untested": is_untested,
        "large_retreat": retreat.large,
        **_committed(retreat),
        "slowest_time_yr": slowest and -scales.TIME / slowest,
        "still_oscillate": sum(bool(s.rest.has_oscillated) for s in retreat.stairs[1:]),
        "flicker": sum(stair.rest.flickers for stair in retreat.stairs[1:]),
        "losses": [_loss_at(retreat, retreat.today + warming) for warming in REPORTED],
        "edge_reached_at": _edge_reached_at(retreat),
        "added_melt_gt_per_yr": _added_melt(retreat),
        "melt_ratios": _melt_ratios(retreat),
        "fallbacks": [
            f"no state was found at {value:.3g} K ({reason}), so another warming was tried"
            for stair in retreat.stairs
            for value, reason in stair.failures
        ],
        "staircases": {KEY: _staircase(retreat)},
    }


def _committed(retreat: Retreat) -> Found:
    """Return the eventual loss from today's state with no warming, and in a colder ocean."""
    stair = retreat.committed
    loss, is_cut = _loss(retreat, 1 - stair.size), retreat.is_at_the_edge(stair.rest.x)
    colder = {one.value: one for one in (*retreat.cooled, *retreat.stairs[1:])}
    colder = {v: colder[v] for cooling in COOLED if (v := retreat.today + cooling) in colder}
    return {
        "drifts": retreat.drifts,
        "committed_sea_level_m": loss["sea_level_equivalent_m"],
        "committed_share": loss["lost"],
        "committed_is_lower_bound": is_cut or not stair.rest.modes,
        "cooled": [
            {KEY: value, **_loss(retreat, 1 - one.size), "is_lower_bound": not one.rest.modes}
            for value, one in colder.items()
        ],
        "cooling_failure": retreat.cooling_failure,
    }


def _staircase(retreat: Retreat) -> Found:
    """`tips` is None if a solver failed before any large retreat was shown to be irreversible."""
    stairs, last = retreat.stairs, retreat.stairs[-1]
    jumps: dict[str, list[Found]] = {"irreversible": [], "reversible": [], "unknown": []}
    for k, stair in enumerate(stairs):
        if stair.returned:
            jumps[stair.returned.outcome].append(_jump(retreat, k))
    has_collapsed = last.size <= retreat.options.least
    is_cut_short = not has_collapsed and last.value != retreat.options.last
    if retreat.failure:
        ends = f"{GAVE_UP}: {retreat.failure}"
    elif has_collapsed:
        ends = f"{1 - last.size:.0%} of the ice is lost"
    else:
        ends = "the ice oscillates, and has not settled" if is_cut_short else "the range ends"
    path = stairs[retreat.drifts :]
    is_open = is_cut_short or bool(jumps["unknown"])
    return {
        "key": KEY,
        "today": retreat.today,
        "reached": last.value,
        "ends": ends,
        "failure": retreat.failure,
        "has_collapsed": has_collapsed,
        "tips": True if jumps["irreversible"] else None if is_open else False,
        "steps": jumps["irreversible"],
        "reversible": jumps["reversible"],
        "untested": jumps["unknown"],
        "gradual": [
            {"bracket": [before.value, after.value], **_loss(retreat, before.size - after.size)}
            for before, after in gradual_losses(path, retreat.large)
        ],
        "hopf_points": [_onset(*pair) for pair in pairwise(path) if pair[1].is_onset],
        "path": [(stair.value, stair.size) for stair in path],
        "afloat": _afloat(retreat),
    }


def _loss(retreat: Retreat, share: float) -> Found:
    rise = sea_level.rise(share * retreat.volume, retreat.model.glacier.values["rho_i"])
    return {"lost": share, "sea_level_equivalent_m": rise}


def _loss_at(retreat: Retreat, value: float) -> Found:
    """Beyond the end of a collapse it is a lower bound, and beyond a failure it is not known."""
    stair = [stair for stair in retreat.stairs if stair.value <= value][-1]
    if stair.value != value and stair.size > retreat.options.least:
        return {KEY: value, "lost": None, "sea_level_equivalent_m": None, "is_lower_bound": False}
    is_lower_bound = stair.value != value or not stair.rest.modes
    return {KEY: value, **_loss(retreat, 1 - stair.size), "is_lower_bound": is_lower_bound}


def _jump(retreat: Retreat, k: int) -> Found:
    """A jump that comes of a growing oscillation begins at the onset of that."""
    before, after = retreat.stairs[k - 1 : k + 1]
    returned, states = after.returned, (before.rest.x, after.rest.x)
    assert returned
    is_hopf = after.rest.has_oscillated and not before.rest.swings
    onsets = [pair for pair in pairwise(retreat.stairs[: k + 1]) if pair[1].is_onset]
    bracket = [stair.value for stair in (onsets[-1] if is_hopf and onsets else (before, after))]
    is_first = before is retreat.now and after.value <= retreat.today
    bracket = [after.value] * 2 if is_first else bracket
    areas = [retreat.model.problem.total("grounded_area", x, {}) for x in states]
    ground = retreat.is_aground(states[0]) & ~retreat.is_aground(states[1])
    return {
        "value": sum(bracket) / 2,
        "kind": "hopf" if is_hopf else "bracket",
        "is_fold": False,
        "bracket": bracket,
        "is_from_today": retreat.is_from_today(after),
        "is_upper_bound": is_first and retreat.drifts,
        "rests": bool(after.rest.modes),
        **_loss(retreat, before.size - after.size),
        "returned": {
            "value": returned.value,
            "lost": None if returned.after is None else returned.before - returned.after,
            "rests": returned.rests,
            "failure": returned.failure,
        },
        "grounded_area_before_m2": areas[0],
        "grounded_area_after_m2": areas[1],
        "outline_afloat_m": retreat.outline_afloat(states[1]),
        "back": None,
        "ground": np.flatnonzero(ground).tolist(),
    }


def _onset(before: Stair, after: Stair) -> Found:
    """`follows` is the outcome of the oscillation just past it: see `Oscillation`."""
    swing = after.rest.oscillation
    return {
        "value": (before.value + after.value) / 2,
        "is_located": False,
        "bracket": [before.value, after.value],
        "period_yr": swing and swing.period * scales.TIME,
        "follows": swing.outcome if swing else "leaves",
    }


def _kicks(retreat: Retreat) -> list[Found]:
    def area(stair: Stair) -> float:
        return retreat.model.problem.total("grounded_area", stair.rest.x, {})

    return [
        {
            "way": way,
            **_loss(retreat, 1 - stair.size),
            "ground_lost_m2": area(retreat.stairs[0]) - area(stair),
            "rests": bool(stair.rest.modes),
            "oscillates": bool(stair.rest.oscillation),
        }
        for way, stair in zip(("thinning", "thickening"), retreat.kicks, strict=False)
    ]


def _growing(retreat: Retreat, today: Stair) -> list[Found]:
    modes, space, found = today.rest.modes, retreat.model.space, []
    for rate, mode in (
        zip(modes.eigenvalues[: modes.unstable], modes.modes, strict=False) if modes else ()
    ):
        squares = np.abs(space.thickness(mode)) ** 2
        x, y = space.vertices[squares.argmax()].tolist()
        is_local = retreat.is_local(mode)
        rates = {
            "growth_per_yr": rate.real / scales.TIME,
            "frequency_per_yr": rate.imag / scales.TIME,
        }
        found.append(rates | {"x_m": x, "y_m": y, "is_local": is_local})
    return found


def _added_melt(retreat: Retreat) -> float:
    """The melt that 1 K of warming adds under today's shelf."""
    model, x = retreat.model, retreat.now.rest.x
    today, warmer = (model.problem.totals(x, {KEY: retreat.today + k})["melt_flux"] for k in (0, 1))
    return (warmer - today) * sea_level.gt_per_m3(model.glacier.values["rho_i"])


def _edge_reached_at(retreat: Retreat) -> float | None:
    """The warming of the first state that has floated much of the outline."""
    return next((s.value for s in retreat.stairs if retreat.is_at_the_edge(s.rest.x)), None)


def _melt_ratios(retreat: Retreat) -> list[list[float]]:
    """Return some warmings, each with the melt of today's shelf there over today's melt."""

    def melt(totals: Found) -> float:
        return float(totals["melt_flux"] - totals["shelf_correction"])

    problem, x = retreat.model.problem, retreat.now.rest.x
    if not melt(today := problem.totals(x, {})) > _LEAST_MELT * abs(today["accumulation"]):
        return []
    warmings = (retreat.today + _FOR_RATIOS).tolist()
    return [[value, melt(problem.totals(x, {KEY: value})) / melt(today)] for value in warmings]


def _afloat(retreat: Retreat) -> list[list[Any]]:
    """For each stair that floats some probes: its value, whether it is large, and those."""
    aground, found = retreat.is_aground(retreat.stairs[0].rest.x), []
    for before, stair in pairwise(retreat.stairs):
        if (lost := aground & ~retreat.is_aground(stair.rest.x)).any():
            value = (min(before.value, stair.value) + stair.value) / 2
            found.append([value, stair.is_large, np.flatnonzero(lost).tolist()])
        aground &= ~lost
    return found

"""The verdict of an assessment in plan view, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator

from icefold.case.case import Case
from icefold.datasets.staircases import COLDEST, EDGE_CELLS
from icefold.readers.geography import in_words
from icefold.report.plan import advice, commitment, members, meshes
from icefold.report.verdict import Found, large_retreat, listed, millimetres
from marine_ice import sea_level

_MOST_LISTED = 4
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_AFTER_A_HOPF_POINT = {
    "cycle": "Just past it the ice settles on a cycle.",
    "undecided": "Just past it the oscillation was still growing when its run in time ended.",
    "dies": "Just past it the oscillation died away in a run in time.",
    "leaves": "Just past it the oscillation carries the ice to another state.",
    "stopped": "Just past it the oscillation grows into a large loss.",
}


def warnings(found: Found) -> Iterator[str]:
    """What a reader must know before any number."""
    if found.get("is_made_steady", True):
        yield commitment.MADE_STEADY
    yield from meshes.warnings(found)
    if (value := found["edge_reached_at"]) is not None:
        yield (
            f"The retreat reaches the edge of the domain {_at(value, found)}, so the thresholds "
            "and losses from there on are not reliable. Use a larger domain if the ice goes on "
            "beyond that edge."
        )
    if (added := found["added_melt_gt_per_yr"]) is not None and added <= 0:
        yield (
            "In this case a warming of 1 K adds no melt under today's shelf, so the result says "
            "little about the ocean. Check melt_scale and the melt law."
        )


def losses(found: Found) -> Iterator[str]:
    """The eventual loss at a few warmings, whether or not it comes in a large retreat."""

    def one(loss: Found) -> str:
        at, rise = _at(loss["warming"], found), loss["sea_level_equivalent_m"]
        if rise is None:
            return f"not known {at}"
        least = "at least " * loss["is_lower_bound"]
        return f"{least}{millimetres(rise)} ({loss['lost']:z.1%}) {at}"

    if parts := [one(loss) for loss in found["losses"]]:
        yield f"The eventual loss of ice above flotation, in sea level, is {listed(parts)}."


def result(found: Found, case: Case) -> Iterator[str]:
    """Yield the losses, the outcome, and all that happens as the ocean warms."""
    stairs = found["staircases"]["warming"]
    yield from commitment.result(found)
    if not (found["drifts"] and stairs["reached"] == stairs["today"]):  # or that has said it all
        yield from losses(found)
    yield _outcome(found)
    retreats = enumerate(zip(found["tipping"], stairs["steps"], strict=True))
    events = [
        *((step["value"], _retreat(k, row, step, found)) for k, (row, step) in retreats),
        *((one["bracket"][0], _gradual(one, stairs, case)) for one in stairs["gradual"]),
        *((jump["value"], _untested(jump, found)) for jump in stairs["untested"]),
        *((onset["bracket"][0], _hopf_point(onset)) for onset in stairs["hopf_points"]),
    ]
    yield from (said for _, said in sorted(events, key=lambda event: event[0]))
    yield from _ending(stairs, found, case)
    yield from advice.overshoot(found)
    yield from members.what_matters(found)


def domain(found: Found) -> Iterator[str]:
    """Which glacier this is. Fits of format 3 do not have these numbers."""
    if "area_m2" not in found:
        return
    yield (
        f"The domain covers {found['area_m2'] / 1e6:,.0f} km², of which "
        f"{found['grounded_area_m2'] / 1e6:,.0f} km² is grounded. Its discharge across the "
        f"grounding line is {found['discharge_gt_per_yr']:.3g} Gt/yr in the model, and "
        f"{found['observed_discharge_gt_per_yr']:.3g} Gt/yr in the data."
    )
    if found["latitude"] is not None:
        yield f"Its main outlet is at {in_words(found['longitude'], found['latitude'])}."


def details(found: Found, case: Case) -> Iterator[str]:
    yield from _today(found)
    if runs := found.get("in_time"):
        expected = ["tips", "stays", "tips"][not runs[0].get("is_kicked") :]
        agree = all(run["outcome"] == one for run, one in zip(runs, expected, strict=False))
        said = f"Transient runs {'confirm' if agree else 'do not confirm'} the steady states."
        yield " ".join([said, *(_run(run, case) for run in runs)])
    yield commitment.correction(found)
    if (error := found.get("budget_error")) is not None:
        yield f"The mass budget of every steady state closes to {max(error, 1e-5):.3%} or better."
    yield from meshes.details(found)
    yield from members.details(found)


def _at(value: float, found: Found) -> str:
    if (today := found["staircases"]["warming"]["today"]) > value:
        return f"even in an ocean that is {today - value:.3g} K colder"
    return "with no further warming" if value == today else f"at {value:.3g} K"


def _loss(loss: Found) -> str:
    return (
        f"{loss['lost']:.0%} of the ice above flotation, or "
        f"{millimetres(loss['sea_level_equivalent_m'])} of sea level"
    )


def _outcome(found: Found) -> str:
    runs = [found, *(member for member in found["ensemble"] if member.get("votes"))]
    stays = sum(not run["retreats_today"] for run in runs)
    own = (
        "retreats far after a small perturbation"
        if found["retreats_today"]
        else "stays about where it is"
    )
    if found.get("today_is_untested"):
        own = "makes a large retreat, which could not be tested for hysteresis"
    elif found["drifts"] and found["retreats_today"]:
        own = "has already tipped"
    elif found["drifts"]:
        own = "comes to rest without a large irreversible retreat"
    if found["growing_modes"] and any(kick.get("oscillates") for kick in found["kicks"]):
        own += ", but is unstable to an oscillation"
    said = f"Outcome: {found['outcome']}. With no warming, today's glacier {own} in this model."
    if found["members"]:
        failed = f"; {found['members_failed']} more failed" * bool(found["members_failed"])
        said += f" In the ensemble, it stays in {stays} of {len(runs)} runs{failed}."
    return said


def _where(jump: Found, found: Found) -> str:
    low, high = jump["bracket"]
    if low == high:
        return _at(low, found)
    if jump["kind"] == "bracket":
        return f"between {low:.3g} and {high:.3g} K of warming"
    point = "a fold" if jump["kind"] == "fold" else "a Hopf point"
    return f"at {point}, at {jump['value']:.3g} K of warming"


def _retreat(k: int, row: Found, step: Found, found: Found) -> str:
    which = f"The {_ORDINALS[k]}" if k < len(_ORDINALS) else "Another"
    least = "" if step["rests"] else "at least "
    where, loses = _where(step, found), "It loses"
    is_fixed = step["bracket"][0] == step["bracket"][1] == row["value"] and not row["value_error"]
    if row["value_error"] is not None and not is_fixed:
        loses = f"In the main run it comes {where.removesuffix(' of warming')}, and loses"
        where = f"at {meshes.threshold(row)} K of warming"
    said = [f"{which} large retreat comes {where}. {loses} {least}{_loss(step)}."]
    said += _origin(row, found)
    if returned := step["returned"]:
        stays = "does not come back" if returned["rests"] else "goes on retreating"
        back = f"with the warming back at {returned['value']:.3g} K"
        back = "in today's ocean and without the thinning" if step["is_upper_bound"] else back
        said.append(f"It is irreversible: {back}, the ice {stays}.")
    said.append(_back(step))
    if (length := step["outline_afloat_m"]) > EDGE_CELLS * found["resolution_m"]:
        said.append(f"By then {length / 1e3:.0f} km of the outline has come afloat.")
    if done := sum(bool(member.get("votes")) for member in found["ensemble"]):
        said.append(_ensemble(row, done))
        if unknown := row["members_unknown"]:
            said.append(f"In {unknown} of the others a solver failed before that was known.")
    return " ".join(said)


def _origin(row: Found, found: Found) -> Iterator[str]:
    """Yield where a retreat begins, what brings it about, and its threshold as a melt."""
    if row["glacier"] and row["glacier"] != found.get("glacier"):
        taken = f", and takes {listed(row['takes_with_it'])} with it" * bool(row["takes_with_it"])
        yield f"It begins in {row['glacier']}{taken}."
    if row["depends_on_start"]:
        yield "It comes of starting from today's state: after a slow change, the ice would stay."
    if row["melt_ratio"] is not None and row["value"] != row["today"]:
        low, high = row["melt_ratio_low"], row["melt_ratio_high"]
        spread = "" if low is None else f" ({low:z.2f} to {high:z.2f} in the ensemble)"
        spread += ", and so would freeze on" * (row["melt_ratio"] <= -0.005)
        yield f"Today's shelf would then have {row['melt_ratio']:z.2f} times its melt{spread}."


def _ensemble(row: Found, done: int) -> str:
    coldest = row["today"] + COLDEST

    def end(value: float | None) -> str:
        if value is None:
            return "more than was tried"
        return f"{value:.2g} K" + " or less" * (value <= coldest)

    ends = " to ".join(dict.fromkeys((end(row["low"]), end(row["high"]))))
    return (
        f"Across the ensemble, that area ungrounds at {ends}. It does so in a large retreat in "
        f"{row['members_tipping']} of {done} members."
    )


def _back(step: Found) -> str:
    if not step["rests"]:
        return (
            "The run was stopped during the retreat, so its end and its hysteresis are not known."
        )
    if "back_bracket" not in step:
        reason = step.get("back_unknown", "no ice ungrounds, or it ends on a cycle")
        return f"The width of its hysteresis is not known: {reason}."
    undone, held = step["back_bracket"]
    if undone is None:
        return f"No cooling down to {held:.2g} K reverses it."
    return f"To reverse it, the warming must go back to between {undone:z.2f} and {held:z.2f} K."


def _gradual(stretch: Found, stairs: Found, case: Case) -> str:
    low, high = stretch["bracket"]
    steep = [f"{j['value']:.3g}" for j in stairs["reversible"] if low <= j["value"] <= high]
    return (
        f"From {low:.3g} to {high:.3g} K the glacier gradually loses {_loss(stretch)}. That is "
        f"not a tipping point: no single step irreversibly loses more than {large_retreat(case)}."
    ) + f" It is steep near {', '.join(steep)} K, but the ice comes back." * bool(steep)


def _untested(jump: Found, found: Found) -> str:
    return (
        f"The glacier loses {_loss(jump)}, {_where(jump, found)}. Whether that is a tipping point "
        "is not known, because a solver failed in the test for hysteresis: "
        f"{jump['returned']['failure']}."
    )


def _hopf_point(onset: Found) -> str:
    low, high = onset["bracket"]
    where = f"at {onset['value']:.3g}" if onset["is_located"] else f"from {low:.3g} to {high:.3g}"
    period = f", with a period of {onset['period_yr'] or 0:,.0f} years" * bool(onset["period_yr"])
    return (
        f"The steady state becomes unstable to an oscillation at a Hopf point, {where} K{period}. "
        + _AFTER_A_HOPF_POINT[onset["follows"]]
    )


def _ending(stairs: Found, found: Found, case: Case) -> Iterator[str]:
    lost, reached = 1 - stairs["path"][-1][1], f"{stairs['reached']:.3g} K"
    rise = sea_level.rise(lost * found["vaf_m3"], case.values["rho_i"])
    so_far = f"By then it has lost {_loss({'lost': lost, 'sea_level_equivalent_m': rise})}."
    where = "." if stairs["has_collapsed"] else f", where {stairs['ends']}."
    if stairs["failure"]:
        yield (
            f"A solver failed just beyond {reached}, so what happens at a greater warming is not "
            f"known: {stairs['failure']}. {so_far}"
        )
    elif not stairs["steps"]:
        none = "No tipping point was shown" if stairs["untested"] else "No large retreat was found"
        yield f"{none} up to {reached}{where} {so_far}"
    elif stairs["steps"][-1]["rests"]:
        yield f"The search ended at {reached}{where} {so_far}"
    voters = [member for member in found["ensemble"] if member.get("votes")]
    values = [s["value"] for member in voters for s in member["staircases"]["warming"]["steps"][:1]]
    if values and not stairs["steps"]:
        yield (
            f"{len(values)} members have a large retreat, at {min(values):.2g} to "
            f"{max(values):.2g} K."
        )
    elif stairs["steps"]:
        ours = stairs["steps"][0]["bracket"][0]
        firsts = [member["staircases"]["warming"]["steps"] for member in voters]
        earlier = [
            s[0]["value"] for s in firsts if len(s) > len(stairs["steps"]) and s[0]["value"] < ours
        ]
        if earlier:
            yield (
                f"{len(earlier)} of {len(voters)} members have a further large retreat before the "
                f"main run's first, at {min(earlier):.2g} to {max(earlier):.2g} K."
            )


def _today(found: Found) -> Iterator[str]:
    modes, slowest = found["growing_modes"], found["slowest_time_yr"]
    dies = (
        ""
        if slowest is None
        else f" slowest disturbance decays by a factor of e in {slowest:,.0f} years."
    )
    if found["drifts"]:
        if found["unstable"] is not None:
            yield f"If it is made steady, today's state has {_growing(modes)}."
    elif not modes:
        yield f"Today's state has no growing mode. Its{dies}"
    else:
        more = "; and others" * (len(modes) > _MOST_LISTED)
        each = "; ".join(
            f"{'a local one' if mode['is_local'] else 'one'} near ({mode['x_m'] / 1e3:.0f}, "
            f"{mode['y_m'] / 1e3:.0f}) km, by a factor of e in {1 / mode['growth_per_yr']:,.0f} "
            "years" + (", which oscillates" if mode["frequency_per_yr"] else "")
            for mode in modes[:_MOST_LISTED]
            if mode["frequency_per_yr"] >= 0
        )
        kicks = " ".join(map(_kick, found["kicks"]))
        goes_on = f" The warming starts from the smaller of those states, whose{dies}" * bool(dies)
        yield f"Today's state has {len(modes)} growing mode(s): {each}{more}. {kicks}{goes_on}"
    if count := found["still_oscillate"]:
        yield f"{count} of the steady states on the way are unstable to an oscillation."
    if count := found.get("flicker"):
        yield (
            f"{count} of the steady states are unstable to oscillations that span only a few "
            "cells. Those were not followed in time."
        )


def _growing(modes: list[Found]) -> str:
    if not modes:
        return "no growing mode"
    return (
        f"{len(modes)} growing mode(s), of which {sum(mode['is_local'] for mode in modes)} are "
        f"local. The fastest grows by a factor of e in {1 / modes[0]['growth_per_yr']:,.0f} years"
    )


def _kick(kick: Found) -> str:
    rise = kick.get("sea_level_equivalent_m")
    return (
        f"Perturbed towards {kick['way']}, the glacier {'loses' if kick['lost'] > 0 else 'gains'} "
        f"{'' if kick['rests'] else 'at least '}{abs(kick['lost']):.2%} of its ice above flotation"
        f"{'' if rise is None else f' ({millimetres(abs(rise))})'}, and "
        f"{'floats' if kick['ground_lost_m2'] > 0 else 'grounds'} on "
        f"{abs(kick['ground_lost_m2']) / 1e6:,.0f} km²."
    )


def _run(run: Found, case: Case) -> str:
    opening = f"After a step in warming from {run['from']:.3g} to {run['value']:.3g} K,"
    opening = "Perturbed today," if run.get("is_kicked") else opening
    if run["outcome"] == "stays":
        return f"{opening} it comes to a stable state."
    if run["outcome"] != "tips" and run.get("failure"):
        return f"{opening} a solver failed after {run['years']:,.0f} years: {run['failure']}."
    if run["outcome"] != "tips":
        return f"{opening} it had neither tipped nor come to rest after {run['years']:,.0f} years."
    first, last = run["duration_from_to"]
    lasts = f", and going from {first:.1%} to {last:.1%} takes {run['duration_yr'] or 0:,.0f} years"
    return (
        f"{opening} it has lost {large_retreat(case)} after "
        f"{run['years_until_large']:,.0f} years{lasts * bool(run['duration_yr'])}."
    )

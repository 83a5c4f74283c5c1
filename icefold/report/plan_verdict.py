"""An assessment in plan view, in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from icefold.case.case import Case
from icefold.case.choices import IN_PLAN

Found = Mapping[str, Any]
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_NEVER_VARIED = (
    "errors of the bed and the snowfall, the correction, the form of the melt law, calving"
)


def opening(found: Found, case: Case) -> Iterator[str]:
    """The outcome, and each large retreat."""
    runs = [found, *(member for member in found["ensemble"] if "failure" not in member)]
    stays = sum(not run["retreats_today"] for run in runs)
    own = "retreats far once kicked" if found["retreats_today"] else "stays about where it is"
    said = f"Outcome: {found['outcome']}. With no warming, today's glacier {own} in this model."
    if found["members"]:
        failed = f"; {found['members_failed']} more failed" * bool(found["members_failed"])
        said += f" With its coarser members, it stays in {stays} of {len(runs)} runs{failed}."
    yield said
    stairs = found["staircases"]["warming"]
    for k, (row, step) in enumerate(zip(found["tipping"], stairs["steps"], strict=True)):
        yield _retreat(k, row, step, found)
    yield from _ending(stairs, found, case)


def details(found: Found, case: Case) -> Iterator[str]:
    yield from _today(found)
    if runs := found.get("in_time"):
        expected = ["tips", "stays", "tips"][not runs[0].get("is_kicked") :]
        agree = all(run["outcome"] == one for run, one in zip(runs, expected, strict=False))
        said = f"Runs in time {'confirm' if agree else 'do not confirm'} the staircase."
        yield " ".join([said, *(_run(run, case) for run in runs)])
    yield (
        f"To hold today's glacier steady, its grounded ice gains or loses "
        f"{found['correction_gt_per_yr']:.3g} Gt/yr by a correction, "
        f"{found['net_correction_gt_per_yr']:+.3g} in all, beside "
        f"{found['snowfall_gt_per_yr']:.3g} Gt/yr of snow. That is the largest assumption."
    )
    if failures := [member["failure"] for member in found["ensemble"] if "failure" in member]:
        yield f"The first member that failed says: {failures[0]}."
    if not found["members"]:
        yield "This is one run on one mesh, so its brackets are no range."
        return
    fixed = [IN_PLAN[key][0].partition(",")[0] for key in IN_PLAN if key not in found["choices"]]
    yield (
        f"The members vary {varied(found)}. No range covers {', '.join([*fixed, _NEVER_VARIED])}, "
        "a mesh finer than the case's, or the assumptions below."
    )


def varied(found: Found) -> str:
    return "; ".join(IN_PLAN[key][0] for key in found["choices"])


def _retreat(k: int, row: Found, step: Found, found: Found) -> str:
    which = f"The {_ORDINALS[k]}" if k < len(_ORDINALS) else "Another"
    low, high = step["bracket"]
    where = (
        f"at a fold, at {step['value']:.3g} K of warming"
        if step["is_fold"]
        else f"between {low:.3g} and {high:.3g} K of warming"
    )
    where = "with no further warming" if low == high else where
    least = "" if step["rests"] else "at least "
    said = (
        f"{which} large retreat comes {where}. It loses {least}{100 * step['lost']:.0f} % of the "
        f"ice above flotation, or {1e3 * step['sea_level_equivalent_m']:.3g} mm of sea level. "
    ) + _back(step)
    if (length := step["outline_afloat_m"]) > 5 * found["resolution_m"]:
        said += (
            f" By then {length / 1e3:.0f} km more of the outline floats, so the ice beyond that "
            "would have a say, which the model denies it."
        )
    if done := found["members"] - found["members_failed"]:
        most = "more than was tried" if row["high"] is None else f"{row['high']:.2g} K"
        said += (
            f" With the members, that ground is lost at {row['low']:.2g} K to {most}; in "
            f"{row['members_tipping']} of {done} it goes in a large retreat."
        )
        if 0 < row["low"] == low:
            said += " The case's own mesh is the finest and goes first, so a finer may go sooner."
    return said


def _back(step: Found) -> str:
    if not step["rests"]:
        return "It was stopped on its way, so its end and what would undo it are not known."
    if "back_bracket" not in step:
        return (
            f"What would undo it is not known: {step.get('back_unknown', 'it gives up no ground')}."
        )
    undone, held = step["back_bracket"]
    if undone is None:
        return f"No cooling down to {held:.2g} K undoes it."
    return f"To undo it, the warming must go back to between {undone:z.2f} and {held:z.2f} K."


def _ending(stairs: Found, found: Found, case: Case) -> Iterator[str]:
    lost, reached = 1 - stairs["path"][-1][1], f"{stairs['reached']:.3g} K"
    if not stairs["steps"]:
        yield (
            f"No large retreat was found up to {reached}, where {stairs['ends']}. By then "
            f"{lost:.0%} of the ice above flotation has gone, in steps of less than "
            f"{case.large_retreat:.0%}."
        )
        firsts = [
            m["staircases"]["warming"]["steps"][:1] for m in found["ensemble"] if "staircases" in m
        ]
        if values := [step["value"] for steps in firsts for step in steps]:
            yield f"{len(values)} members have one, at {min(values):.2g} to {max(values):.2g} K."
    elif stairs["steps"][-1]["rests"]:
        yield f"The search ended at {reached}, where {stairs['ends']}."


def _today(found: Found) -> Iterator[str]:
    modes, slowest = found["growing_modes"], found["slowest_time_yr"]
    dies = (
        ""
        if slowest is None
        else f" slowest disturbance dies away by a factor of e in {slowest:,.0f} years."
    )
    if not modes:
        yield f"Today's state has no growing mode. Its{dies}"
    else:
        listed = "; ".join(
            f"{'a local one' if mode['is_local'] else 'one'} near ({mode['x_m'] / 1e3:.0f}, "
            f"{mode['y_m'] / 1e3:.0f}) km, by a factor of e in {1 / mode['growth_per_yr']:,.0f} "
            "years" + (", which oscillates" if mode["frequency_per_yr"] else "")
            for mode in modes
            if mode["frequency_per_yr"] >= 0
        )
        kicks = " ".join(
            f"Kicked towards {kick['way']}, it {'loses' if kick['lost'] > 0 else 'gains'} "
            f"{'' if kick['rests'] else 'at least '}{abs(kick['lost']):.2%} of its ice above "
            f"flotation, and {'floats' if kick['ground_lost_m2'] > 0 else 'grounds'} on "
            f"{abs(kick['ground_lost_m2']) / 1e6:,.0f} km²."
            for kick in found["kicks"]
        )
        goes_on = f" The warming starts from the smaller of those states, whose{dies}" * bool(dies)
        yield f"Today's state has {len(modes)} growing mode(s): {listed}. {kicks}{goes_on}"
    if count := found["still_oscillate"]:
        yield f"{count} states on the way have a growing oscillation, but come back from a kick."


def _run(run: Found, case: Case) -> str:
    opening = f"Warmed at once from {run['from']:.3g} to {run['value']:.3g} K,"
    opening = "Kicked today," if run.get("is_kicked") else opening
    if run["outcome"] == "stays":
        return f"{opening} it comes to a stable state."
    if run["outcome"] != "tips":
        return f"{opening} it had neither tipped nor come to rest after {run['years']:,.0f} years."
    first, last = run["duration_from_to"]
    lasts = f", and going from {first:.1%} to {last:.1%} takes {run['duration_yr'] or 0:,.0f} years"
    return (
        f"{opening} it has lost {case.large_retreat:.0%} after {run['years_until_large']:,.0f} "
        f"years{lasts * bool(run['duration_yr'])}."
    )


def assumptions(found: Found, case: Case) -> Iterator[str]:
    values, law = case.values, case.settings.sliding
    yield (
        f"Shallow-shelf flow in plan view, in steady states, with cells of "
        f"{found['resolution_m'] / 1e3:g} km at today's grounding line and a grounding zone of "
        f"{found['grounding_zone_m']:g} m. It leaves out vertical shear, and changes of "
        "temperature, of the snowfall and of the bed. It is no forecast."
    )
    yield (
        "The calving front stays where it is, and a shelf that melts through keeps 10 m of ice. "
        "Elsewhere ice crosses the outline at its observed speed, and slips along it freely."
    )
    yield (
        f"Glen's law with n = {values['n']:g}, and sliding by the law "
        f"{getattr(law, '__name__', str(law).rpartition(':')[2])} with m = {values['m']:.3g}. The "
        "friction and the rate factor keep their fitted values at each place. Where today's shelf "
        "grounds, the friction is that of the nearest ice that is grounded today."
    )
    yield (
        f"The correction stays where it is, whether the ice there later floats or grounds. Under "
        f"the shelf it stands for today's melt, of {found['shelf_melt_gt_per_yr']:.3g} Gt/yr. So "
        "ice that comes to float gets only the melt that the warming adds, and in a sea colder "
        "than today's it gains ice."
    )
    yield (
        "A warming adds what the quadratic law of Favier and others (2019) adds, with γ = "
        f"{values['melt_gamma']:,.0f} m/yr and a thermal forcing today of "
        f"{values['thermal_forcing']:.2f} K at sea level. It melts only floating ice that the sea "
        "can reach. The kelvins scale with those two numbers, and the ocean's circulation is "
        "left out."
    )


def methods(found: Found, case: Case) -> str:
    ensemble = (
        f" All but the last was repeated for {found['members']} members (seed {found['seed']}), "
        f"which vary {varied(found)}. A range runs from the 5th to the 95th percentile of the "
        "warming at which half of a retreat's ground floats; for fewer than 19 runs, that is from "
        "the least to the most."
    )
    return (
        f"We used icefold {found['provenance']['version']}, which solves the shallow-shelf "
        "equations in plan view with finite elements. The friction and the rate factor were "
        "inverted from the observed velocity, with a regularisation of "
        f"{found['regularisation']:.2g}. The thickness relaxed for {found['relaxation_yr']:g} "
        "years, and a correction to the mass balance then made it steady. Its stability follows "
        "from the eigenvalues of the linearised equations. The ocean was warmed in steps, each "
        "to a converged stable state, and each jump that lost more than "
        f"{100 * case.large_retreat:g} % of today's volume above flotation was bracketed. Its "
        "fold was then sought by pseudo-arclength continuation."
    ) + ensemble * bool(found["members"])

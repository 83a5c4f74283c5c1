"""The assumptions and the methods of an assessment in plan view, as it was run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from icefold.case.case import Case
from icefold.case.schemes import OWN, SUPG
from icefold.report.plan.members import varied
from icefold.report.verdict import Found, large_retreat, law_name, warming_law
from marine_ice import laws

_SCHEMES = {
    "cip": "a continuous interior penalty",
    "first-order": "first-order upwinding",
    SUPG: "streamline upwinding (SUPG)",
    OWN: "a scheme of the user's own",
}
_ANCHORS = (
    " Where the shelf meets grounded ice that is outside the domain, it keeps its observed "
    "velocity, so the glaciers there do not respond."
)


def assumptions(found: Found, case: Case) -> Iterator[str]:
    values = case.values
    yield (
        f"Shallow-shelf flow in plan view, in steady states, with cells of "
        f"{found['resolution_m'] / 1e3:g} km at today's grounding line and a grounding zone of "
        f"{found['grounding_zone_m']:g} m. It leaves out vertical shear, and changes of "
        f"temperature{' and of the bed' * (not case.glacier.moving_bed)}. It is not a forecast."
    )
    if case.glacier.moving_bed:
        yield _earth(case)
    yield (
        "The calving front stays where it is, and a shelf that melts through keeps 10 m of ice. "
        f"The ice slips freely along the rest of the outline. {_walls(found, case)}"
    )
    yield (
        f"Glen's law with n = {values['n']:g}, and sliding by the law "
        f"{law_name(case.settings.sliding)} with m = {values['m']:.3g}. The friction and the rate "
        "factor keep their fitted values at each place. Where today's shelf grounds, the friction "
        "is that of the nearest ice that is grounded today."
    )
    yield _snowfall(case)
    yield _correction(found, case)
    added = found["added_melt_gt_per_yr"]
    yield (
        f"{warming_law(case)} Only floating ice that the sea can reach melts."
        + f" Under today's shelf, 1 K adds {added or 0:.3g} Gt/yr of melt." * (added is not None)
    )


def _earth(case: Case) -> str:
    site = case.glacier.site_in_plan(case.domain.samples(), {})

    def size(values: Any, style: str) -> str:
        return " to ".join(dict.fromkeys(f"{end(values):{style}}" for end in (np.min, np.max)))

    plate = f"an elastic plate with a rigidity of {size(site.rigidity, '.2g')} N m"
    return (
        f"The bed is {plate if case.glacier.flexes else 'in local isostasy'}, on a mantle that "
        f"relaxes in {size(site.tau_a, ',.0f')} years. It is at rest today, so only later changes "
        "of load move it, and the ice outside the domain does not change. There is no instant "
        "elastic uplift, and no fall of the sea as the ice's gravity weakens. A steady state has "
        "all of its uplift, but a run in time has only what the mantle allows. Sea level counts "
        "the ice above flotation over today's bed, and not the water that uplift displaces."
    )


def _walls(found: Found, case: Case) -> str:
    if case.domain.scheme == SUPG:
        return "It crosses all of that at its observed speed."
    if case.domain.openings is None:
        return "No ice crosses it."
    return (
        "Ice crosses it only where the data show a clear flow, at the observed speed. "
        f"{found['inflow_gt_per_yr']:.3g} Gt/yr enters today, and that inflow ends where the ice "
        "at the outline comes afloat or thins by half."
    ) + _ANCHORS * (case.domain.anchors is not None)


def _snowfall(case: Case) -> str:
    if case.glacier.accumulation is laws.prescribed:
        return "The snowfall stays as it is today."
    return f"The snowfall follows the law {law_name(case.settings.accumulation)}."


def _correction(found: Found, case: Case) -> str:
    thins = " It is chosen so that the ice thins as observed, and never changes." * found["drifts"]
    if not case.domain.melt_follows:
        return (
            "The mass-balance correction is fixed in place, whether the ice there later floats or "
            f"grounds.{thins} {_todays_melt(found, case)}"
        )
    forcings = "; ".join(
        f"{shelf['thermal_forcing_at_base']:.2g} K at {shelf['place']}"
        for shelf in found["shelves"]
    )
    return (
        f"The mass-balance correction is fixed in place.{thins} Today's melt, of "
        f"{found['shelf_melt_gt_per_yr']:.3g} Gt/yr, is the law {law_name(case.settings.melting)}, "
        "which acts wherever the ice floats. What that law leaves unexplained under today's shelf, "
        f"{found['shelf_correction_rms_m_per_yr']:.2g} m/yr RMS, is part of the correction. It "
        "does not change with the warming, and ends where the shelf grounds. The mean thermal "
        f"forcing under each shelf is {forcings}."
    )


def _todays_melt(found: Found, case: Case) -> str:
    melt, glacier = f"{found['shelf_melt_gt_per_yr']:.3g} Gt/yr", case.glacier
    has_no_law = glacier.melting is laws.prescribed_melt and not case.values["melt"]
    if has_no_law and "melt" not in glacier.varying:
        return (
            f"Under the shelf it represents today's melt, of {melt}. So ice that ungrounds gets "
            "only the melt that the warming adds, and in a sea colder than today's it gains "
            "ice."
        )
    return (
        f"Today's melt, of {melt}, is that correction together with the melt law "
        f"{law_name(case.settings.melting)}, which acts wherever the ice floats."
    )


def methods(found: Found, case: Case) -> str:
    ensemble = (
        f" All but the last was repeated for {found['members']} members (seed {found['seed']}), "
        f"which vary {varied(found)}. A range runs from the 5th to the 95th percentile of the "
        "warming at which half of a retreat's ground floats; for fewer than 19 runs, that is from "
        "the least to the most."
    )
    done = sum("failure" not in run for run in found["finer_meshes"])
    finer = (
        f" The fit and the warming were repeated on {len(found['finer_meshes'])} finer meshes"
        + (f", of which {done} succeeded." if done < len(found["finer_meshes"]) else ".")
    )
    if any(row["value_error"] is not None for row in found["tipping"]):
        finer += (
            " Thresholds are those of the finest, with an error from first-order extrapolation."
        )
    is_tested = all(step["returned"] for step in found["staircases"]["warming"]["steps"])
    hysteresis = (
        "It counts as a large retreat only if that much is still lost once the warming has "
        "returned to the start of its bracket. "
    )
    length = found.get("prior_length_m")
    prior = f" over {length / 1e3:g} km, and a pseudo-Huber misfit" if length else ""
    again = "; the inversion was repeated for that geometry, which relaxed for a tenth as long"
    thins = "thin as observed. That state was followed to rest, in today's ocean and in colder ones"
    today = thins if found["drifts"] else "steady"
    again *= found.get("inversions", 1) > 1
    return (
        f"We used icefold {found['provenance']['version']}, which solves the shallow-shelf "
        "equations in plan view with finite elements, and stabilises the transport of ice by "
        f"{_SCHEMES[str(case.domain.scheme)]}. The friction and the rate factor were "
        "inverted from the observed velocity, with a regularisation of "
        f"{found['regularisation']:.2g}{prior}. The thickness relaxed for "
        f"{found['relaxation_yr']:g} years{again}, and a correction to the mass balance then made "
        f"it {today}. Stability follows "
        "from the eigenvalues of the linearised equations. The ocean was warmed in steps, each "
        "to a converged steady state, and each jump that lost more than "
        f"{large_retreat(case)} was bracketed. "
        f"{hysteresis * is_tested}Its fold was then sought by pseudo-arclength continuation."
        f"{ensemble * bool(found['members'])}{finer * bool(found['finer_meshes'])}"
    )

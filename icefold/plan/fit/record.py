"""What is stored of a fit in plan view: its state, its fields and its misfit."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.stability import UnknownStabilityError, spectrum
from icefold.case.case import Case
from icefold.case.data.domain import Domain
from icefold.case.record import to_record
from icefold.datasets.variables import Row
from icefold.plan import regions
from icefold.plan.discretised import STABILITY, Discretised
from icefold.plan.fit import correction
from icefold.plan.fit.shared_model import SharedModel
from icefold.plan.fit.survey import FAST, Survey
from icefold.plan.model import PlanView
from icefold.plan.snapshot import Snapshot
from icefold.results.kinds import Fit
from icefold.running.budget import steady_budget
from icefold.running.run import Run
from marine_ice import scales, sea_level
from marine_ice.glacier import CORRECTION, FORCING, THINNING
from meshes.neighbours import groups_of

GOOD_FIT, _POOREST_FIT = 0.15, 0.4  # of the speed
_MOST_SAMPLES = 50_000
_GATE, _ICE_RISE = 50.0, 0.02  # m above flotation; and the share of that ice which a sheet has
_REAL_ICE = 3e-27, 2.4e-23  # Pa⁻³ s⁻¹: from ice at −50 °C, to ten times temperate ice's
_MOST_GAIN, _MOST_LOSS = 30.0, (30.0, 200.0)  # m/yr; the second of the sheet and of the shelf


def speed_misfit(survey: Survey, state: Snapshot, *, aground: bool = False) -> float:
    """RMS, over that of the data as they were read, where those are `FAST`, or else fastest."""
    chosen = survey.is_inside & ~np.isnan(survey.speed)
    chosen &= (survey.above_flotation > 0) | (not aground)
    chosen &= survey.speed >= min(FAST, np.quantile(survey.speed[chosen], 0.95))
    some = slice(None, None, 1 + chosen.sum() // _MOST_SAMPLES)
    points, observed = survey.grid.nodes[chosen][some], survey.velocity[chosen][some]
    is_meshed = state.triangles.holds(points)
    error = state.triangles.evaluate(state.velocity, points[is_meshed]) - observed[is_meshed]
    return float(np.linalg.norm(error) / np.linalg.norm(observed[is_meshed]))


def checked_misfit(survey: Survey, state: Snapshot) -> float:
    if not (misfit := speed_misfit(survey, state)) < _POOREST_FIT:
        raise SolverError(
            f"the inversion failed: its velocity is {misfit:.0%} RMS from the observed one"
        )
    return misfit


def compared(survey: Survey, model: SharedModel, states: tuple[Vector, Vector]) -> dict[str, Any]:
    """The misfits of a fit, from its `states` before and after the thickness relaxed."""
    (inverted, steady), space = states, model.space
    moved = space.integral(space.thickness(steady - inverted) ** 2) / model.areas.sum()
    state = model.snapshot(steady)
    return {
        "speed_rms": speed_misfit(survey, state),
        "grounded_speed_rms": speed_misfit(survey, state, aground=True),
        "thickness_moved_m": moved**0.5,
    }


def todays(fitted: Case) -> tuple[PlanView, Vector]:
    """Return its model and its state, which is found anew as every later study will find it."""
    model = PlanView.of_fit(fitted)
    x = next(model.steady_states(fitted.today))
    if model.notes:
        raise SolverError("the correction does not hold the fitted state steady")
    return model, x


def record(
    run: Run[Fit], model: PlanView, x: Vector, observed: Snapshot, numbers: dict[str, Any]
) -> None:
    """`observed` has the data on the model's mesh, with NaN in the velocity's gaps."""
    fitted, today = model.case, model.case.today
    row, stability = model.state_row(x, today), _stability(run, model, x)
    row |= steady_budget(row)
    run.rows.append({"kind": "fit", **row, **stability})
    run.shared = model.surroundings()
    vertices = fitted.domain.samples()
    beside = {
        name: (fitted.glacier.sampled(name, vertices, {}), fitted.unit_of_field(name))
        for name in ("C", "A", THINNING)
        if name in fitted.glacier.maps
    }
    beside[CORRECTION] = correction.sampled(fitted, vertices), "m/yr"
    beside["observed_speed"] = np.hypot(*observed.velocity[: len(vertices)].T), "m/yr"
    beside["observed_above_flotation"] = observed.above_flotation, "m"
    for name, (values, unit) in beside.items():
        about = {"units": unit, "long_name": _MEANINGS[name], "mesh": "mesh", "location": "node"}
        run.shared["fitted_correction" if name == CORRECTION else name] = "node", values, about
    state, to_gt = model.snapshot(x, {}), sea_level.gt_per_m3(fitted.values["rho_i"])
    assert state
    gapless = np.where(np.isnan(observed.velocity), state.velocity, observed.velocity)
    observed = replace(observed, velocity=gapless)
    numbers |= correction.numbers(model, x) | {
        "glacier": fitted.domain.name,
        **_place_of_outlet(observed, fitted.domain),
        "area_m2": float(model.space.areas.sum()),
        "discharge_gt_per_yr": to_gt * discharge(state, fitted.domain),
        "observed_discharge_gt_per_yr": to_gt * discharge(observed, fitted.domain),
        "unstable": stability.get("unstable"),
        "growth_per_yr": stability.get("growth"),
        "upwind": model.scheme,
        "degree": model.space.degree,
        "budget_error": row["budget_error"],
        "inflow_gt_per_yr": to_gt * row["inflow_flux"],
        "vaf_m3": row["vaf"],
        "grounded_area_m2": row["grounded_area"],
        "resolution_m": model.level.resolution,
        "grounding_zone_m": model.level.zone,
        "grounding_zone_cells": model.level.reach,
        FORCING: None if isinstance(fitted.keys.get(FORCING), dict) else fitted.values[FORCING],
        "melt_follows": fitted.domain.melt_follows,
        "shelves": list(_shelves(fitted, state)),
    }
    run.shared.attrs |= {"fit": json.dumps(numbers), "fitted": json.dumps(to_record(fitted))}
    run.ending = "fitted"
    run.note(*model.strays(run.rows), *_unphysical(model, x))
    if numbers["speed_rms"] > GOOD_FIT:
        run.note(f"the fit is poor: the velocity is {numbers['speed_rms']:.1%} RMS from the data")
    elif (grounded := numbers["grounded_speed_rms"]) > 2 * GOOD_FIT:
        run.note(f"the shelf is fitted well, but the grounded ice is {grounded:.0%} RMS off")


def _stability(run: Run[Fit], model: PlanView, x: Vector) -> Row:
    """Return that of today's state, made steady. It is empty if it is not wanted, or not known."""
    if run.arguments.get("skips_stability"):
        return {}
    try:
        modes = spectrum(model.problem, x, model.case.today, STABILITY)
    except UnknownStabilityError as error:
        run.note(f"for today's state, {error}")
        return {}
    found = {"unstable": modes.unstable, "growth": modes.eigenvalues[0].real / scales.TIME}
    return found | model.mode_row(x, {}, *model.moving_mode(modes))


def _place_of_outlet(state: Snapshot, domain: Domain) -> dict[str, float | None]:
    is_own = ~domain.is_anchored(state.triangles.vertices, domain.resolution or 1)
    return regions.place_of(regions.outlet_of(state, is_own), domain.crs)


def _shelves(fitted: Case, state: Snapshot) -> Iterator[dict[str, Any]]:
    """Yield the place, the area, and the mean thermal forcing of each."""
    glacier, mesh, domain = fitted.glacier, state.triangles, fitted.domain
    site = glacier.site_in_plan(mesh.vertices, {})
    forcing = glacier.forcing_at_base(site, state.thickness) + site.warming
    numbers = regions.shelves_at(fitted, mesh.vertices)
    for number in range(numbers.max() + 1):
        areas = mesh.vertex_areas * (numbers == number) * (state.above_flotation < 0)
        if areas.any():
            middle = np.average(mesh.vertices, axis=0, weights=areas)
            yield {
                "place": regions.place_in_words(middle, domain.crs),
                "area_m2": float(areas.sum()) / domain.scale**2,
                "thermal_forcing_at_base": float(np.average(forcing, weights=areas)),
            }


def discharge(state: Snapshot, domain: Domain) -> float:
    """In m³/yr: the flux of ice out of the grounded sheet, into its shelf or over a cliff.

    The gate is the ring of cells in which the ice comes near flotation. Ice rises do not count,
    and nor do other glaciers that enter the shelf.
    """
    mesh, near = state.triangles, 1e-6 * (domain.resolution or 1)
    is_aground = (state.above_flotation > _GATE) & ~domain.is_anchored(mesh.vertices, near)
    links = mesh.edges[is_aground[mesh.edges].all(axis=1)]
    sheets = groups_of(links, len(is_aground))
    volumes = np.bincount(sheets, state.above_flotation * is_aground)
    inside = 1.0 * (is_aground & (volumes > _ICE_RISE * volumes.sum())[sheets])

    def flux(points: Vector) -> Vector:
        return mesh.evaluate(state.thickness, points)[:, None] * mesh.evaluate(
            state.velocity, points
        )

    corners = mesh.vertices[mesh.cells]
    opposite = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    across = np.einsum("ck,ckd->cd", inside[mesh.cells], opposite)[:, ::-1] * [-1, 1] / 2
    middles = (corners + np.roll(corners, 1, axis=1)) / 2
    mean_flux = flux(middles.reshape(-1, 2)).reshape(middles.shape).mean(axis=1)
    into_shelf = np.sum(np.sign(mesh.signed_areas)[:, None] * across * mean_flux)
    edges = mesh.boundary_middles
    cliff = inside[mesh.boundary].mean(axis=1) * domain.is_front(edges)
    return float(into_shelf + np.sum(cliff[:, None] * flux(edges) * mesh.outward)) / domain.scale


def _unphysical(model: Discretised, x: Vector) -> Iterator[str]:
    """Notes on fitted fields that stand for errors of the data or of the model."""
    problem, areas, values = model.problem, model.space.areas, model.glacier.values

    def extent(is_so: Vector) -> str:
        share = areas[is_so].sum() / areas.sum()
        return f"{areas[is_so].sum() / 1e6:,.0f} km² ({100 * share:.2g} % of the domain)"

    # As the strain rate under 100 kPa, so that any n is judged alike.
    rate_factor = problem.field("A") * values["A_scale"]
    softness = rate_factor * 1e5 ** (values["n"] - 3)
    if (is_odd := (softness < _REAL_ICE[0]) | (softness > _REAL_ICE[1])).any():
        yield (
            f"the rate factor ranges from {rate_factor.min():.1e} to {rate_factor.max():.1e}, and "
            f"over {extent(is_odd)} it is beyond that of any real ice. There it makes up for "
            "damage or for errors in the data; a larger regularisation narrows it"
        )
    added = correction.sampled(model.case, model.space.vertices)
    is_aground = problem.above_flotation(x, {}) > 0
    is_odd = (added > _MOST_GAIN) | (added < -np.where(is_aground, *_MOST_LOSS))
    if is_odd.any():
        yield (
            f"the correction ranges from {added.min():+.0f} to {added.max():+.0f} m/yr, "
            f"and over {extent(is_odd)} it is beyond any real thinning, melt or freezing. There "
            "the thickness and the velocity do not conserve mass"
        )


_MEANINGS = {
    "C": "fitted sliding coefficient",
    "A": "fitted rate factor",
    CORRECTION: "what is added to the mass balance, so that the ice thins as observed, if at all",
    THINNING: "observed rate of thickness change, averaged over the cells, times thinning_factor",
    "observed_speed": "observed speed, averaged over the cells",
    "observed_above_flotation": "observed thickness above flotation, averaged over the cells",
}

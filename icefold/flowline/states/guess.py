"""A first steady state, from boundary-layer theory: the one with a given x_g, for some A."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from continuation.problem import Limits, SolverError, Values, Vector, limit_passed
from continuation.steady.arclength import StepOptions
from continuation.steady.axis import Axis
from continuation.steady.curves import Section, Solution, SteadyStates
from continuation.steady.homotopy import by_damped_newton, by_homotopy, continue_to
from icefold.flowline.discretised import Discretised
from marine_ice import laws, scales, theory
from marine_ice.glacier import HOMOTOPY

RATE_FACTOR = Axis("A_scale", logarithmic=True)
_STEPS_IN_N = StepOptions(first=0.5, longest=2.0, shortest=1e-3, max_turn=0.8, max_steps=30)
_STUB = 1e-4
_FACTORS = np.geomspace(1e-12, 1e12, 161)


def state_near(
    model: Discretised, values: Values, positions: Sequence[float], limits: Limits
) -> Solution | None:
    """A state within `limits`, near one of the first `positions` that work, heading seaward."""
    whole = SteadyStates(model.problem, [RATE_FACTOR], values)
    must_grow = model.glacier.calving or model.glacier.flexes
    values = {**values, HOMOTOPY: _STUB} if must_grow else values
    curve = SteadyStates(model.problem, [RATE_FACTOR], values)
    guess = cache(partial(_guess, model, curve, values))
    quick: list[Callable[[float], Solution]] = [lambda x_g: by_damped_newton(curve, *guess(x_g))]
    quick += [partial(_from_newtonian, model, curve)] * model.glacier.has_fixed_snowfall
    attempts = [(x_g, attempt) for x_g in positions for attempt in quick]
    attempts += [(x_g, lambda x_g: by_homotopy(curve, *guess(x_g))) for x_g in positions[::4]]
    seen: list[Vector] = []
    for x_g, attempt in attempts:
        with suppress(SolverError):
            solution = attempt(x_g)
            if any(curve.norm(solution.y - y) < 1e-6 for y in seen):
                continue
            seen.append(solution.y)
            solution = _grown(model, whole, solution) if must_grow else solution
            if not limit_passed(limits, *whole.unpack(solution.y)):
                return solution if solution.tangent[model.extent_index] > 0 else solution.reversed()
    return None


def _grown(model: Discretised, whole: SteadyStates, solution: Solution) -> Solution:
    """Let a stub of a shelf grow, and a limp plate stiffen, so that they come in by degrees."""
    grown, factor = _STUB, 30.0
    # Where ablation sets x_g, A has little say in it and can stay.
    is_pinned = abs(solution.tangent[model.extent_index]) < 0.02 * abs(solution.tangent[-1])
    held = -1 if is_pinned and not model.glacier.has_fixed_snowfall else model.extent_index
    while grown < 1:
        longer = min(1.0, grown * factor)
        curve = SteadyStates(model.problem, [RATE_FACTOR], {**whole.fixed, HOMOTOPY: longer})
        try:
            found = by_damped_newton(
                curve, _lengthened(model, whole, solution.y, longer / grown), held
            )
            if any(
                found.y[at].min() <= 0 for name, at in model.layout.slices.items() if name[0] == "h"
            ):
                raise SolverError("the ice has no thickness")
            solution, grown, factor = found, longer, min(factor**1.3, 30.0)
        except SolverError:
            if (factor := (longer / grown) ** 0.4) < 1.01:
                raise
    return solution


def _lengthened(model: Discretised, states: SteadyStates, y: Vector, factor: float) -> Vector:
    """With more of the same at the shelf's end. Stretching it would move where melt thins it."""
    layout, y = model.layout, y.copy()
    if model.glacier.calving:
        site = model.glacier.site(np.zeros(1), states.fixed)
        if layout.evaluate(y, "h_shelf", np.zeros(1)) > 1.01 * model.glacier.thinnest_shelf(site):
            y[layout.slices["L_shelf"]] *= factor
            for name in ("h_shelf", "u_shelf", "T_shelf"):
                nodes, at = layout.nodes[name], layout.slices[name]
                y[at] = nodes.evaluate(y[at], np.maximum(1 - factor * (1 - nodes.z), 0))
    return y


def _from_newtonian(model: Discretised, curve: SteadyStates, x_g: float) -> Solution:
    """Solve with n = 1, where a poor guess of the stress does little harm, and then raise n."""
    n, newtonian = {**model.glacier.values, **curve.fixed}["n"], {**curve.fixed, "n": 1.0}
    linear = SteadyStates(model.problem, [RATE_FACTOR], newtonian)
    if n <= 1:
        return by_homotopy(curve, *_guess(model, curve, curve.fixed, x_g))
    y = by_damped_newton(linear, *_guess(model, linear, newtonian, x_g)).y
    states = SteadyStates(model.problem, [RATE_FACTOR, Axis("n")], curve.fixed)
    states.weights[-2] = np.log(1e5) ** -2  # A changes by a usual stress for each unit of n
    section = Section(states, model.extent_index, y[model.extent_index])
    y = continue_to(section, section.correct_holding(np.append(y, 1.0), -1), n, _STEPS_IN_N)
    return curve.correct_holding(y[:-1], model.extent_index)


def _guess(
    model: Discretised, curve: SteadyStates, values: Values, x_g: float
) -> tuple[Vector, int]:
    """The theory's sheet that ends at `x_g`, and the unknown to hold while solving for it."""
    glacier, nodes = model.glacier, model.layout.nodes
    at = np.full_like(_FACTORS, x_g)
    factors = theory.usual_rate_factor(glacier, at[:1], values) * _FACTORS
    excess = theory.excess(glacier, at, {**values, RATE_FACTOR.name: factors})
    k = int(np.clip(np.sum(excess < 0), 1, len(factors) - 1))
    factor, held = (
        float(np.interp(0, excess[k - 1 : k + 1], factors[k - 1 : k + 1])),
        model.extent_index,
    )
    if not glacier.has_fixed_snowfall:
        flux = theory.interior(glacier, at[:1], {**values, RATE_FACTOR.name: factors[k]}).flux
        if flux[-1] < 0.3 * flux.max():  # ablation sets x_g, and leaves A little say in it
            factor, held = 4 * {**glacier.values, **values}[RATE_FACTOR.name], -1
    z, split = np.append(nodes["h"].z, nodes["u"].z), len(nodes["h"].z)
    outer = theory.outer_state(glacier, x_g, {**values, RATE_FACTOR.name: factor}, z)
    fields = {
        name: field[split:] if name == "u" else field[:split] for name, field in outer.items()
    }
    if glacier.flexes:
        site = glacier.site(nodes["u"].z * x_g, values)
        sunk = outer["w"][split:] + glacier.unloaded_bed(site) + site.bed
        fields |= {name: sunk * (name in ("v", "e")) for name in nodes if name[0] in scales.PLATE}
    if glacier.calving:
        site, h = glacier.site(np.array(x_g), values), fields["h"][-1]
        force = laws.shelf_force(h, site.rho_i, site.rho_w, site.g) * site.buttressing
        stub = {"h_shelf": h, "u_shelf": fields["u"][-1], "T_shelf": force}
        stub["L_shelf"] = _STUB * glacier.longest_shelf(site, x_g)
        fields |= {name: np.full(len(nodes[name].z), value) for name, value in stub.items()}
    return curve.pack(model.layout.pack(fields, x_g), factor), held

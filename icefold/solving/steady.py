"""Finding steady states with no help from the user.

Boundary-layer theory says where the flux through the grounding line could balance the snowfall.
Each such window is entered at its inland end with x_g held and A free, and the discrete branch
in A is followed through it. The states are where that branch passes the wanted A.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from continuation.problem import SolverError, Values, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point, branch
from continuation.steady.homotopy import reach
from continuation.steady.tracks import Station, SteadyStates
from icefold.solving.model import Model
from marine_ice import theory

SOFTNESS = Axis("A_scale", logarithmic=True)
_DOUBT = 4.0  # the factor in A by which theory and a coarse mesh may disagree


class NoSteadyStateError(SolverError):
    """There is no steady state within the model's limits, or none was found."""


def steady_state(model: Model, values: Values, which: str | int = "smallest") -> Vector:
    """The "smallest" or "largest" state, or the one with that number counting from 1."""
    number = which if isinstance(which, int) else 1
    found = list(islice(steady_states(model, values), None if which == "largest" else number))
    if len(found) < number:
        at = ", ".join(f"{name} = {value:g}" for name, value in values.items()) or "these values"
        count = f"only {len(found)} steady state(s)" if found else "no steady state"
        raise NoSteadyStateError(f"found {count} on this bed at {at}")
    return found[-1]


def steady_states(model: Model, values: Values) -> Iterator[Vector]:
    """All steady states, by increasing x_g."""
    wanted = {**model.glacier.values, **values}[SOFTNESS.name]
    track = SteadyStates(model.problem, [SOFTNESS], values)
    options = BranchOptions(
        at=[wanted], limits=model.limits(), steps=model.steps(2), stability=None
    )
    options = replace(options, steps=replace(options.steps, max_turn=0.8, max_steps=100_000))
    searched = 0.0
    for inland, seaward, is_growing in _windows(model, values, wanted):
        if seaward <= searched:
            continue
        start = state_near(model, values, np.linspace(max(inland, searched), seaward, 4))
        if is_growing is not None and (SOFTNESS.value(start.y[-1]) > wanted) != is_growing:
            # The theory is further off than expected, and the state lies inland.
            points = _while_near(branch(track, start.reversed(), options), wanted)
            behind = [p.x for p in points if p.kind == "at" and model.layout.length(p.x) > searched]
            yield from reversed(behind)
        for point in _while_near(branch(track, start, options), wanted):
            searched = max(searched, model.layout.length(point.x))
            if point.kind == "at":
                yield point.x


def state_near(model: Model, values: Values, positions: Vector) -> Station:
    """A steady state for some A, near the first of `positions` that works, heading seaward."""
    track = SteadyStates(model.problem, [SOFTNESS], values)
    for x_g in positions:
        guess, is_set_by_snow = _guess(model, track, values, x_g)
        held = -1 if is_set_by_snow else model.x_g_index
        for attempt in (track.station_holding, partial(reach, track)):
            try:
                station = attempt(guess, held)
            except SolverError as error:
                cause = str(error)
                continue
            if all(margin(*track.unpack(station.y)) > 0 for margin in model.limits().values()):
                return station if station.tangent[model.x_g_index] > 0 else station.reversed()
            cause = "the solution lies outside the model's limits"
    raise NoSteadyStateError(
        f"found no steady state near x_g = {positions[0] / 1e3:.0f} km ({cause}); "
        "the mesh may be too coarse"
    )


def _guess(model: Model, track: SteadyStates, values: Values, x_g: float) -> tuple[Vector, bool]:
    """The theory's sheet that ends at `x_g`, and whether ablation leaves A little say in that."""
    glacier, nodes = model.glacier, model.layout.nodes
    own = {**glacier.values, **values}[SOFTNESS.name]
    factors = own * np.geomspace(1e-12, 1e12, 161)
    sheets = theory.interior(
        glacier, np.full_like(factors, x_g), {**values, SOFTNESS.name: factors}
    )
    k = min(int(np.sum(sheets.excess < 0)), len(factors) - 1)
    is_set_by_snow = bool(sheets.flux[-1, k] < 0.3 * sheets.flux[:, k].max())
    factor = own * _DOUBT if is_set_by_snow else factors[k]
    z, split = np.append(nodes["h"].z, nodes["u"].z), len(nodes["h"].z)
    outer = theory.outer_state(glacier, x_g, {**values, SOFTNESS.name: factor}, z)
    fields = {name: outer[name][split:] if name == "u" else outer[name][:split] for name in nodes}
    return track.pack(model.layout.pack(fields, x_g), factor), is_set_by_snow


def candidates(model: Model, values: Values, min_depth: float) -> tuple[Vector, Vector]:
    """Positions along the flowline, and which of them can hold a grounding line."""
    length = model.glacier.length
    even = np.linspace(0, length, int(np.clip(3 * length / model.detail, 200, 4000)))
    x_g = np.union1d(
        even[even > model.nearest_to_divide], np.geomspace(model.nearest_to_divide, length, 40)
    )
    x_g = np.clip(x_g, 1.001 * model.nearest_to_divide, (1 - 1e-6) * length)
    return x_g, model.depth(x_g, values) > min_depth


def _windows(
    model: Model, values: Values, wanted: float
) -> Iterator[tuple[float, float, bool | None]]:
    """Stretches that may hold steady states, and whether a sheet just short of one would grow."""

    def verdicts(x_g: Vector) -> Vector:
        """+1 where a sheet surely grows, −1 where it surely shrinks, 0 in doubt."""
        factors = np.repeat([wanted * _DOUBT, wanted / _DOUBT], len(x_g))
        sheets = theory.interior(model.glacier, np.tile(x_g, 2), {**values, SOFTNESS.name: factors})
        soft, stiff = sheets.excess.reshape(2, -1)
        return np.asarray((soft < 0).astype(int) - (stiff > 0))

    x_g, is_marine = candidates(model, values, model.min_depth())
    # On land nothing flows out, so what snow there is makes the sheet grow.
    verdict = np.where(is_marine, verdicts(x_g), 1)
    is_open = (is_marine[1:] | is_marine[:-1]) & (np.abs(verdict[1:] + verdict[:-1]) < 2)
    edges = np.flatnonzero(np.diff(is_open, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        # Under ablation a window can be far narrower than the spacing.
        close = np.linspace(x_g[first], x_g[first + 1], 300)
        changed = (verdicts(close) != verdict[first]) | (verdict[first] == 0)
        inside = close[changed & (model.depth(close, values) > model.min_depth())]
        if len(inside):
            yield inside[0], x_g[last], None if verdict[first] == 0 else bool(verdict[first] > 0)


def _while_near(points: Iterator[Point], wanted: float) -> Iterator[Point]:
    """`points`, until they are far from the wanted value and leaving."""
    distance = math.inf
    for point in points:
        yield point
        before, distance = distance, abs(math.log(point.value / wanted))
        if distance > max(before, 2 * math.log(_DOUBT)):
            return

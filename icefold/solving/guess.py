"""A first steady state, from boundary-layer theory: the one with a given x_g, for some A."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from continuation.problem import Limits, SolverError, Values, Vector
from continuation.steady.axis import Axis
from continuation.steady.homotopy import reach
from continuation.steady.tracks import Station, SteadyStates
from icefold.solving.model import Model, limit_passed
from marine_ice import theory

SOFTNESS = Axis("A_scale", logarithmic=True)
_FACTORS = np.geomspace(1e-12, 1e12, 161)


def state_near(
    model: Model, values: Values, positions: Iterable[float], limits: Limits
) -> Station | None:
    """A state within `limits`, near the first of `positions` that works, heading seaward."""
    track = SteadyStates(model.problem, [SOFTNESS], values)
    guesses: list[tuple[Vector, int]] = []

    def solved(attempt: partial[Station]) -> Station | None:
        with suppress(SolverError):
            station = attempt()
            if not limit_passed(limits, *track.unpack(station.y)):
                return station if station.tangent[model.x_g_index] > 0 else station.reversed()
        return None

    for x_g in positions:
        guesses.append(_guess(model, track, values, x_g))
        if station := solved(partial(track.station_holding, *guesses[-1])):
            return station
    return next(
        filter(None, (solved(partial(reach, track, *guess)) for guess in guesses[::3])), None
    )


def _guess(model: Model, track: SteadyStates, values: Values, x_g: float) -> tuple[Vector, int]:
    """The theory's sheet that ends at `x_g`, and the unknown to hold while solving for it."""
    glacier, nodes = model.glacier, model.layout.nodes
    at = np.full_like(_FACTORS, x_g)
    factors = theory.usual_softness(glacier, at[:1], values) * _FACTORS
    excess = theory.excess(glacier, at, {**values, SOFTNESS.name: factors})
    k = int(np.clip(np.sum(excess < 0), 1, len(factors) - 1))
    factor, held = (
        float(np.interp(0, excess[k - 1 : k + 1], factors[k - 1 : k + 1])),
        model.x_g_index,
    )
    if not glacier.has_fixed_snowfall:
        flux = theory.interior(glacier, at[:1], {**values, SOFTNESS.name: factors[k]}).flux
        if flux[-1] < 0.3 * flux.max():  # ablation sets x_g, and leaves A little say in it
            factor, held = 4 * {**glacier.values, **values}[SOFTNESS.name], -1
    z, split = np.append(nodes["h"].z, nodes["u"].z), len(nodes["h"].z)
    outer = theory.outer_state(glacier, x_g, {**values, SOFTNESS.name: factor}, z)
    fields = {name: outer[name][split:] if name == "u" else outer[name][:split] for name in nodes}
    return track.pack(model.layout.pack(fields, x_g), factor), held

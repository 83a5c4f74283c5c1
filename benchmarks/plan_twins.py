"""./run python -m benchmarks.plan_twins [FIRST STOP]: whether plan-view ranges hold the truth.

Each seeded twin is a glacier in a trough. Its truth has another mesh, other elements, another
transport scheme and another melt law than its fit. By turns it is steady, thinning, or committed.
It is symmetric, so only one half is computed and assessed.
"""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from typing import Any

import click
import numpy as np
import xarray as xr

import icefold
from continuation.dynamics.timestepping import Instant, Leg, integrate
from continuation.problem import TimeOptions, Vector
from icefold.plan import family
from icefold.plan.meshes import first_state, meshing
from icefold.plan.model import PlanView
from icefold.running import parallel, pool
from marine_ice import scales

KINDS = "steady", "thinning", "committed"
_LENGTH, _HALF_WIDTH, _SPACING = 200e3, 32e3, 2e3
_TRUE_CELLS = 3.2e3
_COLLAPSED = 0.6  # of the ice above flotation
_SINCE, _PAST = (
    60.0,
    {"thinning": 0.6, "committed": 1.5},
)  # yr of warming, and its share of the threshold
_COLDEST, _WARMEST, _SHARPNESS = -2.0, 4.0, 0.02  # K


@dataclass(frozen=True)
class Twin:
    depth: float
    friction: float
    wavelength: float
    softness: float
    melt: float
    forcing: float

    @classmethod
    def of(cls, seed: int) -> Twin:
        ranges = [
            (350, 400),
            (2.9e6, 3.3e6),
            (11e3, 17e3),
            (1.1e-24, 1.3e-24),
            (1.5, 3),
            (0.25, 0.9),
        ]
        return cls(*np.random.default_rng(seed).uniform(*np.transpose(ranges)).tolist())

    def bed(self, x: Vector, y: Vector) -> Vector:
        along = -480 - self.depth * np.exp(-(((x - 85e3) / 45e3) ** 2)) + 550 * np.exp(-x / 25e3)
        along -= 60 * np.logaddexp(0, (x - 160e3) / 8e3)
        return along + (np.maximum(along, -120) - along) / (1 + np.exp((20e3 - np.abs(y)) / 4e3))

    def model(self) -> PlanView:
        """Return one half of it, on even cells."""

        def friction(x: Vector, y: Vector) -> Vector:
            return self.friction * (1 + 0.25 * np.sin(x / self.wavelength)) * (1 + (y / 25e3) ** 2)

        case = icefold.Case.load(
            "mulder-folds",
            domain=f"{_LENGTH} m by {_HALF_WIDTH} m",
            resolution=_TRUE_CELLS,
            bed=self.bed,
            C=friction,
            A=self.softness,
            a=1.8,
            melting=_plume,
            melt=self.melt,
            thermal_forcing=self.forcing,
            rho_i=917,
            rho_w=1028,
            g=9.81,
            state="160 km",
            upwind="first-order",
        )
        case = family.settle(case)[0]
        even = first_state.on_level(case, parallel.Alone(), meshing.level_of(case, {}), [])
        return PlanView(case, parallel.Alone(), even.mesh)


def _plume(draft: Any, cavity: Any, melt: Any, thermal_forcing: Any, warming: Any) -> Any:
    """In proportion to the draft, and to the forcing to the power 3/2.

    The twins' forcings give it the sensitivity of a quadratic law with γ from 10,000 to 150,000.
    """
    warmth = np.maximum(1 + warming / thermal_forcing, 1e-6)
    return melt * draft / 400 * warmth**1.5 * np.tanh(cavity / 40)


def _threshold(model: PlanView, x: Vector) -> float:
    """Return the least warming at which the state `x` collapses, by bisection."""
    least, (low, high) = _COLLAPSED * model.volumes(x)[1], (_COLDEST, _WARMEST)
    while high - low > _SHARPNESS:
        path = model.problem.approach(
            x, {"warming": (middle := (low + high) / 2)}, first_state.STEPS
        )
        collapses = any(model.volumes(state)[1] < least for state in path)
        low, high = (low, middle) if collapses else (middle, high)
    return (low + high) / 2


def _observed(twin: Twin, model: PlanView, x: Vector, warming: float, seed: int) -> xr.Dataset:
    """Return the state on a grid, with noise, and with open sea beyond its front."""
    state, random = model.snapshot(x, {}), np.random.default_rng([seed, 1])
    assert state
    along = np.arange(0, _LENGTH + 12e3, _SPACING) + _SPACING / 2
    across = np.arange(-_HALF_WIDTH, _HALF_WIDTH, _SPACING) + _SPACING / 2
    east, north = np.meshgrid(along, across)
    points = np.column_stack([np.minimum(east, _LENGTH).ravel(), np.abs(north).ravel()])

    def at(values: Vector, error: Vector | float = 0.0) -> Vector:
        exact = state.triangles.evaluate(values, points).reshape(east.shape)
        return exact + error * random.standard_normal(east.shape)

    is_ice, bed_error = east < _LENGTH, at(0 * state.bed, 10.0)
    error = 3 + 0.02 * np.abs(at(state.velocity[:, 0]))
    later = _after(model, x, warming, 2.0)
    rates = model.at_vertices(model.space.thickness(later - x)) / 2.0
    fields = {
        "bed": (twin.bed(east, north) + bed_error, "m"),
        "thickness": (
            is_ice * (at(state.thickness, 2.0) - bed_error * (at(state.above_flotation) > 0)),
            "m",
        ),
        "vx": (np.where(is_ice, at(state.velocity[:, 0], error), np.nan), "m/yr"),
        "vy": (np.where(is_ice, np.sign(north) * at(state.velocity[:, 1], error), np.nan), "m/yr"),
        "smb": (model.glacier.values["a"] + 0 * east, "m/yr"),
        **({"dhdt": (at(rates, 0.05), "m/yr")} if warming else {}),
    }
    return xr.Dataset(
        {name: (("y", "x"), values, {"units": unit}) for name, (values, unit) in fields.items()},
        {"x": ("x", along, {"units": "m"}), "y": ("y", across, {"units": "m"})},
    )


def _after(model: PlanView, x: Vector, warming: float, years: float) -> Vector:
    values = {"warming": warming}
    legs = [Leg(lambda _: values, [years / scales.TIME])]
    *_, last = integrate(model.problem, Instant(0.0, x, values), legs, TimeOptions(1e-3, 2, 1.0))
    return last.x


def examine(seed: int) -> dict[str, Any]:
    """Return one twin's true threshold, in K from its own today, and what `assess` makes of it."""
    os.environ["ICEFOLD_PROCESSES"] = "1"  # the twins share the cores
    twin, kind = Twin.of(seed), KINDS[seed % len(KINDS)]
    model, warming = twin.model(), 0.0
    threshold = _threshold(model, x := next(model.steady_states({})))
    if kind in _PAST:
        x = _after(model, x, warming := _PAST[kind] * threshold, _SINCE)
        threshold = _threshold(model, x) - warming
    domain = f"{_LENGTH + 10e3} m by {_HALF_WIDTH} m"
    data = _observed(twin, model, x, warming, seed)
    about: dict[str, Any] = {"seed": seed, "kind": kind, "truth": threshold}
    keys: dict[str, Any] = {"domain": domain, "comm": parallel.Alone()}
    try:
        found = icefold.assess(data, **keys, levels=0, seed=seed).summary()
    except icefold.SolverError as error:
        return about | {"failure": str(error), "holds": False, "is_called_committed": False}
    row: dict[str, Any] = max(
        found["tipping"], key=lambda row: row["sea_level_equivalent_m"], default={}
    )
    low, high = row.get("low"), row.get("high")
    return about | {
        "resolution_m": found["resolution_m"],
        **{key: row.get(key) for key in ("value", "low", "high")},
        **{
            key: found[key] for key in ("outcome", "stable_share", "members_failed", "matters_most")
        },
        "holds": low is not None and low <= threshold <= (np.inf if high is None else high),
        "is_called_committed": found["retreats_today"],
    }


@click.command()
@click.argument("first", default=12)
@click.argument("stop", default=24)
def main(first: int, stop: int) -> None:
    """Assess the twins with the seeds from FIRST up to STOP."""
    twins = []
    for twin in pool.spread(examine, range(first, stop), parallel.world()):
        click.echo(json.dumps(twin), err=True)
        twins.append(twin)
    committed = [twin["is_called_committed"] for twin in twins if twin["truth"] < 0]
    others = [twin["is_called_committed"] for twin in twins if twin["truth"] >= 0]
    widths = [
        np.inf if t["high"] is None else t["high"] - t["low"]
        for t in twins
        if "low" in t and t["low"] is not None
    ]
    click.echo(f"the range holds the truth in {sum(t['holds'] for t in twins)} of {len(twins)}")
    click.echo(f"its median width is {np.median(widths):.2f} K")
    click.echo(f"{sum(committed)} of {len(committed)} committed twins are called so")
    click.echo(f"{sum(others)} of the {len(others)} others are called committed")


if __name__ == "__main__":
    main()

"""The friction and the rate factor for which a given geometry has the observed velocity.

Their logarithms differ from a first guess by constants and by smooth fields, which are white noise
once roughened again. The optimiser works on that noise, in the inner product of L², so that a finer
mesh poses the same problem.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import matmul
from typing import Any

import numpy as np
from scipy import optimize, sparse

from continuation.dynamics.relaxation import INSTANT, held
from continuation.problem import SolverError, Vector
from icefold.plan.discretised import Discretised
from marine_ice import scales

CONTROLS = ("C", "A")
SMOOTH_OVER = 20e3  # m
_UNIFORM = 5.0
"""So many times freer is a change all over, which takes a shelf's rate factor to the ice inland."""
_WEIGHTS = 10.0 ** np.arange(0.0, -3.1, -0.5)
_WORTH_IT = 0.8  # the factor by which the next weight must lower the squared misfit
_STEPS, _LAST_STEPS = 4, 10  # of Gauss–Newton, for a weight on the way and for the one chosen
_SETTLED = 0.01  # of the cost: the gain of a step, below which no other is taken
_MOST_CHANGE = 12.0  # of a logarithm


@dataclass(frozen=True)
class Target:
    """At the model's nodes: the velocity, its variance σ², and its share of the area."""

    velocity: Vector
    variance: Vector
    shares: Vector
    is_fast: Vector

    @property
    def weights(self) -> Vector:
        return self.shares / self.variance

    def worse_misfit(self, error: Vector) -> float:
        """The mean square of `error` over σ: all over, or on the fast ice if that is larger."""
        squares = np.sum(error**2, axis=1) / self.variance
        parts = self.shares, self.shares * self.is_fast
        return max(float(np.average(squares, weights=part)) for part in parts if part.any())


class Inversion:
    """`guess` is a state with the geometry. `first` has the `CONTROLS` at the model's vertices."""

    def __init__(
        self, model: Discretised, guess: Vector, first: dict[str, Vector], target: Target
    ) -> None:
        self.model, self.target, self._first, self._guess = model, target, first, guess
        areas = model.space.areas
        roughener = sparse.diags_array(areas) + SMOOTH_OVER**2 / 8 * model.space.stiffness()
        self._smooth = sparse.linalg.factorized(sparse.csc_array(roughener))
        self._scale = np.sqrt(areas * areas.sum())  # so that noise·noise is its mean square
        self.noise = np.zeros(len(CONTROLS) * (len(areas) + 1))
        self.weight = _WEIGHTS[0]
        """Of the mean square of the noise, against that of the misfit over σ."""
        self._known: list[_Flow] = []

    def fields(self, noise: Vector) -> dict[str, Vector]:
        changes = np.clip(self.smoothed(noise), -_MOST_CHANGE, _MOST_CHANGE)
        return {k: self._first[k] * np.exp(v) for k, v in zip(CONTROLS, changes, strict=True)}

    def smoothed(self, noise: Vector) -> Vector:
        parts = np.split(noise, len(CONTROLS))
        return np.array([self._smooth(self._scale * v[:-1]) + _UNIFORM * v[-1] for v in parts])

    def smoothed_adjoint(self, parts: list[Vector]) -> Vector:
        return np.concatenate(
            [np.append(self._scale * self._smooth(v), _UNIFORM * v.sum()) for v in parts]
        )

    def flow(self, noise: Vector) -> _Flow:
        for known in self._known:
            if np.array_equal(known.noise, noise):
                return known
        best = min(self._known, key=self._cost_of, default=None)
        found = _Flow(self, noise.copy(), best.x if best else self._guess)
        self._known = [found, best] if best else [found]
        return found

    def cost(self, noise: Vector) -> float:
        try:
            return self._cost_of(self.flow(noise))
        except SolverError:
            if not self._known:
                raise
            return np.inf  # so the optimiser takes a shorter step

    def gradient(self, noise: Vector) -> Vector:
        flow = self.flow(noise)
        return flow.adjoint(flow.error) + self.weight * noise

    def curvature(self, noise: Vector, way: Vector) -> Vector:
        """That of Gauss and Newton."""
        flow = self.flow(noise)
        return flow.adjoint(flow.tangent(way)) + self.weight * way

    def search(self, weight: float | None) -> Iterator[str]:
        """Unless the `weight` is given, it falls until the misfit is σ, or hardly falls with it."""
        before, kept = np.inf, (self.weight, self.noise)
        for self.weight in (
            _WEIGHTS if weight is None else [w for w in _WEIGHTS[::2] if w > 3 * weight]
        ):
            self._minimise(_STEPS)
            misfit = self.target.worse_misfit(self.flow(self.noise).error)
            yield f"the fit, with a misfit of {misfit**0.5:.2g} σ"
            if weight is None and misfit > _WORTH_IT * before:
                self.weight, self.noise = kept
                break
            if weight is None and misfit <= 1:
                break
            before, kept = misfit, (self.weight, self.noise)
        self.weight = weight or self.weight
        self._minimise(_LAST_STEPS)

    def _cost_of(self, flow: _Flow) -> float:
        return (flow.misfit + self.weight * float(flow.noise @ flow.noise)) / 2

    def _minimise(self, steps: int) -> None:
        costs = [self.cost(self.noise)]

        def watch(intermediate_result: Any) -> None:
            if (cost := intermediate_result.fun) < costs[-1]:
                costs.append(cost)
                if len(costs) > steps or cost > (1 - _SETTLED) * costs[-2]:
                    raise StopIteration

        self.noise = optimize.minimize(
            self.cost,
            self.noise,
            method="trust-ncg",
            jac=self.gradient,
            hessp=self.curvature,
            callback=watch,
            options={"maxiter": 3 * steps, "initial_trust_radius": 0.5, "gtol": 1e-8},
        ).x


class _Flow:
    """The velocity for one value of the noise, and its derivative by that."""

    def __init__(self, inversion: Inversion, noise: Vector, near: Vector) -> None:
        self._inversion, self.noise, self._fields = inversion, noise, inversion.fields(noise)
        self._problem, self._space = inversion.model.problem, inversion.model.space
        self._problem.assign(self._fields)
        self.x = held(self._problem, near, {})
        self.error = self._space.velocity(self.x) - inversion.target.velocity
        self.misfit = float(inversion.target.weights @ np.sum(self.error**2, axis=1))

    def tangent(self, way: Vector) -> Vector:
        """The change of the velocity."""
        solve, by_controls = self._linearised
        changes = self._inversion.smoothed(way)
        return -self._space.velocity(solve(sum(map(matmul, by_controls, changes))))

    def adjoint(self, error: Vector) -> Vector:
        """The gradient of the weighted product of the velocity with an `error`."""
        solve, by_controls = self._linearised
        source = np.zeros_like(self.x)
        source[self._space.u] = (
            scales.SPEED * (self._inversion.target.weights[:, None] * error).ravel()
        )
        multiplier = solve(source, transpose=True)
        return -self._inversion.smoothed_adjoint([one.T @ multiplier for one in by_controls])

    @cached_property
    def _linearised(self) -> tuple[Callable[..., Vector], list[Any]]:
        problem = self._problem
        problem.assign(self._fields)
        factors = problem.backend.factorise(problem.jacobian(self.x, {}, shift=1 / INSTANT))
        by_logarithms = [
            problem.by_field(name, self.x) @ sparse.diags_array(self._fields[name])
            for name in CONTROLS
        ]
        return factors.solve_directly, by_logarithms

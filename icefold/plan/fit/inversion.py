"""The friction and the rate factor for which a given geometry has the observed velocity.

Their logarithms differ from a first guess by constants and by smooth fields, which are white noise
once roughened again. The optimiser works on that noise, in the inner product of L², so that a finer
mesh poses the same problem.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from continuation.problem import SolverError, Vector
from icefold.plan.fit.minimiser import towards_minimum
from icefold.plan.fit.shared_model import SharedModel
from marine_ice import scales

CONTROLS = ("C", "A")
PRIOR_LENGTH = 20e3  # m
_UNIFORM = 5.0
"""So many times freer is a change all over, which takes a shelf's rate factor to the ice inland."""
_SAFE_WEIGHT, _WEIGHTS = 1.0, 10.0 ** np.arange(-1.0, -3.1, -0.5)
_WORTH_IT = 0.8  # the factor by which the next weight must lower the squared misfit
_BOUNDS = np.array([[7.0], [4.4]])
"""Of the changes of the logarithms. From the usual first guess, A stays that of some real ice."""
_OUTLIER = 3.0  # σ: a larger error counts by its size, and not by its square
_BEND = 0.5
"""A logarithm's own curvature, over its slope. Gauss–Newton lacks it, and would overshoot."""


@dataclass(frozen=True)
class Target:
    """At this rank's nodes: the velocity, its variance σ², and its share of all the area."""

    velocity: Vector
    variance: Vector
    shares: Vector
    is_fast: Vector
    comm: Any

    def misfit(self, error: Vector) -> tuple[float, Vector]:
        """The mean of a pseudo-Huber loss, and the weights of the squares that have its slope."""
        excess = np.sqrt(1 + np.sum(error**2, axis=1) / self.variance / _OUTLIER**2)
        loss = 2 * _OUTLIER**2 * float(self.comm.allreduce(self.shares @ (excess - 1)))
        return loss, self.shares / self.variance / excess

    def worse_misfit(self, error: Vector) -> float:
        """The mean square of `error` over σ: all over, or on the fast ice if that is larger."""
        squares = np.sum(error**2, axis=1) / self.variance
        parts = np.array([self.shares, self.shares * self.is_fast])
        sums, areas = self.comm.allreduce(np.array([parts @ squares, parts.sum(axis=1)]))
        return float(np.max(sums[areas > 0] / areas[areas > 0]))


@dataclass(frozen=True)
class Minimum:
    """For one `weight`. Its `misfit` is the target's worse one."""

    weight: float
    flow: Flow
    misfit: float

    def __str__(self) -> str:
        return f"inverted at a regularisation of {self.weight:.2g}"


class Inversion:
    """`guess` is a state with the geometry. `first` has the `CONTROLS`, as whole fields.

    Their changes are smooth over that `length`. The ranks share each solve for the velocity, and
    all take the same steps of the optimiser.
    """

    def __init__(
        self,
        model: SharedModel,
        guess: Vector,
        first: dict[str, Vector],
        target: Target,
        length: float = PRIOR_LENGTH,
    ) -> None:
        self.model, self.target, self._first = model, target, first
        self.fallbacks: list[str] = []
        """What its search tried and had to give up."""
        areas = model.areas
        roughener = sparse.diags_array(areas) + length**2 / 8 * model.triangles.stiffness
        self._smooth = _solver_of(roughener)
        self._scale = np.sqrt(areas * areas.sum())  # so that noise·noise is its mean square
        self.linearised: tuple[Flow, Callable[[Vector], Vector]] | None = None
        self.first_flow = Flow(self, np.zeros(len(CONTROLS) * (len(areas) + 1)), guess)
        self.latest = self.first_flow
        """The last that it reached, whether or not that is a minimum."""

    def fields(self, noise: Vector) -> dict[str, Vector]:
        changes = _BOUNDS * np.tanh(self.smoothed(noise) / _BOUNDS)
        return {k: self._first[k] * np.exp(v) for k, v in zip(CONTROLS, changes, strict=True)}

    def log_slopes(self, noise: Vector) -> Vector:
        """Of the logarithms of the `fields`, by the `smoothed` noise."""
        return 1 - np.tanh(self.smoothed(noise) / _BOUNDS) ** 2

    def again(self, minimum: Minimum, x: Vector, fields: dict[str, Vector]) -> Minimum:
        """For the geometry of `x`, from `fields` that are nearly those of an earlier `minimum`."""
        earlier = minimum.flow.fields
        other = copy(self)
        other._first = {name: self._first[name] * fields[name] / earlier[name] for name in CONTROLS}
        return other._minimum(minimum.weight, Flow(other, minimum.flow.noise, x))

    def smoothed(self, noise: Vector) -> Vector:
        parts = noise.reshape(len(CONTROLS), -1)
        return self._smooth(self._scale * parts[:, :-1]) + _UNIFORM * parts[:, -1:]

    def smoothed_adjoint(self, parts: Vector) -> Vector:
        local = self._scale * self._smooth(parts)
        return np.column_stack([local, _UNIFORM * parts.sum(axis=1)]).ravel()

    def search(self, weight: float | None) -> Generator[str, None, list[Minimum]]:
        """Unless the `weight` is given, it falls until the misfit is σ, or hardly falls with it.

        Returns the minimum for that weight, and after it any for the safe one.
        """
        found = [self._minimum(weight or _SAFE_WEIGHT, self.first_flow)]
        yield str(found[0])
        for lower in () if weight else _WEIGHTS:
            try:
                rougher = self._minimum(lower, found[0].flow)
            except SolverError as error:
                self.fallbacks.append(
                    f"the inversion failed at a regularisation of {lower:.2g} ({error}), so "
                    f"{found[0].weight:.2g} is used"
                )
                break
            yield str(rougher)
            if len(found) > 1 and rougher.misfit > _WORTH_IT * found[0].misfit:
                break
            found = [rougher, found[-1]]
            if rougher.misfit <= 1:
                break
        return found

    def _minimum(self, weight: float, start: Flow) -> Minimum:
        objective = Regularised(self, weight, start)
        for noise in towards_minimum(objective, start.noise):
            self.latest = objective.flow(noise)
        return Minimum(weight, self.latest, self.target.worse_misfit(self.latest.error))


def _solver_of(matrix: Any) -> Callable[[Vector], Vector]:
    """Return its inverse, for right sides in rows. PETSc's solves take a fifth of SciPy's time."""
    from mpi4py import MPI
    from petsc4py import PETSc

    from continuation.backends.direct import DirectSolver
    from continuation.backends.distributed_matrices import from_own_rows

    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOptionsPrefix("prior_")
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    (solver := DirectSolver(ksp)).factorise(from_own_rows(matrix, MPI.COMM_SELF))
    return lambda rows: np.array([solver.solve(row) for row in rows])


class Regularised:
    """See `minimiser.Objective`: the mean squares of the misfit over σ, and of the noise.

    The second has the `weight`. The first flow that it solves for begins with `start`.
    """

    def __init__(self, inversion: Inversion, weight: float, start: Flow) -> None:
        self._inversion, self._weight, self._known = inversion, weight, [start]

    def flow(self, noise: Vector) -> Flow:
        for known in self._known:
            if np.array_equal(known.noise, noise):
                return known
        best = min(self._known, key=self._cost_of)
        self._known = [Flow(self._inversion, noise.copy(), best.x), best]
        return self._known[0]

    def cost(self, noise: Vector) -> float:
        try:
            return self._cost_of(self.flow(noise))
        except SolverError:
            return np.inf  # so the optimiser takes a shorter step

    def gradient(self, noise: Vector) -> Vector:
        return self._inversion.smoothed_adjoint(self.flow(noise).slopes) + self._weight * noise

    def curvature(self, noise: Vector, way: Vector) -> Vector:
        flow, changes = self.flow(noise), self._inversion.smoothed(way)
        of_misfit = flow.adjoint(flow.tangent(changes)) + _BEND * np.abs(flow.slopes) * changes
        return self._inversion.smoothed_adjoint(of_misfit) + self._weight * way

    def size(self, noise: Vector) -> float:
        """The largest change of a logarithm."""
        return float(np.abs(self._inversion.smoothed(noise)).max())

    def _cost_of(self, flow: Flow) -> float:
        return (flow.misfit + self._weight * float(flow.noise @ flow.noise)) / 2


class Flow:
    """The controls and the velocity for one value of the noise, and its derivatives."""

    def __init__(self, inversion: Inversion, noise: Vector, near: Vector) -> None:
        self._inversion, self.noise, self.fields = inversion, noise, inversion.fields(noise)
        self._model = model = inversion.model
        model.assign(self.fields)
        inversion.linearised = None
        self.x = model.problem.held(near, {})
        self.error = model.space.velocity(self.x) - inversion.target.velocity
        self.misfit, self._weights = inversion.target.misfit(self.error)

    @cached_property
    def slopes(self) -> Vector:
        """Of half the misfit, by the logarithm of each control at each vertex."""
        return self.adjoint(self.error)

    def tangent(self, changes: Vector) -> Vector:
        """That of the velocity, for `changes` of those logarithms."""
        change = self._response(self._by_controls[0] @ changes.ravel())
        return scales.SPEED * change.reshape(-1, 2)

    def adjoint(self, error: Vector) -> Vector:
        """The gradient of the weighted product of the velocity with an `error`."""
        multiplier = self._response(scales.SPEED * (self._weights[:, None] * error).ravel())
        gradient = self._model.comm.allreduce(self._by_controls[1] @ multiplier)
        return gradient.reshape(len(CONTROLS), -1)

    def _response(self, force: Vector) -> Vector:
        """The solver has one set of factors, which another flow may have taken since."""
        model, inversion = self._model, self._inversion
        if inversion.linearised is None or inversion.linearised[0] is not self:
            model.assign(self.fields)
            inversion.linearised = self, model.problem.response(self.x)
        return inversion.linearised[1](force)

    @cached_property
    def _by_controls(self) -> tuple[Any, Any]:
        """This rank's rows of the momentum balance's derivative by them, and its transpose."""
        model, slopes = self._model, self._inversion.log_slopes(self.noise)
        model.assign(self.fields)
        blocks = [
            model.problem.forces_by(name, self.x)[:, model.from_ranks] * (self.fields[name] * slope)
            for name, slope in zip(CONTROLS, slopes, strict=True)
        ]
        matrix = sparse.hstack(blocks, format="csr")
        return matrix, matrix.T.tocsr()

"""The finite-element discretisation as a problem for `continuation`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import firedrake as fd
import numpy as np

from continuation.backends.petsc_backend import PetscBackend
from continuation.problem import Values, Vector
from continuation.sparse import Matrix
from fem import upwind
from fem.operators import Operators, operators_for
from marine_ice.glacier import Glacier
from marine_ice.laws import Field


class FiniteElementProblem:
    """See `continuation.problem.Problem`."""

    def __init__(
        self,
        glacier: Glacier,
        edges: Vector,
        degree: int,
        flux: upwind.Flux = upwind.upwind,
        *,
        comm: Any = fd.COMM_WORLD,
        petsc_options: Mapping[str, str | None] | None = None,
    ) -> None:
        self.glacier, self.sample_points = glacier, edges
        self.backend = PetscBackend(comm, petsc_options)
        self._operators = operators_for(glacier, len(edges) - 1, degree, flux, comm)
        self.space = self._operators.space
        self.layout = self.space.layout(edges)
        self.weights = self.layout.weights(("h", "w", "h_shelf", "v", "v_shelf", "v_sea"), 1.0)

    def residual(self, x: Vector, values: Values, rate: Vector | None = None) -> Vector:
        return self.backend.total(self._at(x, values, rate).residual(x))

    def jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        parameters: Sequence[str] = (),
    ) -> Matrix:
        return self._at(x, values, rate).derivative(1.0, shift, parameters)

    def mass(self, x: Vector, values: Values, rate: Vector | None = None) -> Matrix:
        return self._at(x, values, rate).derivative(0.0, -1.0, ())

    def outflow(self, x: Vector) -> Field:
        """The flux in m²/yr through the grounding line."""
        h, u = (self.layout.evaluate(x, name, np.ones(1))[0] for name in "hu")
        return h * u

    def on(self, glacier: Glacier) -> FiniteElementProblem:
        other = copy(self)
        other.glacier = glacier
        return other

    def _at(self, x: Vector, values: Values, rate: Vector | None) -> Operators:
        self._operators.data.use(self.glacier, self.sample_points)
        self._operators.data.load(x, values, rate)
        return self._operators

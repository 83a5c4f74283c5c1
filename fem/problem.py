"""The finite-element discretisation as a problem for `continuation`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from scipy.sparse import coo_array

from continuation.backends.petsc_backend import PetscBackend
from continuation.problem import Backend, Matrix, Values, Vector
from fem import upwind
from fem.assembler import Assembler
from fem.coefficients import X_G, X_G_RATE, Coefficients
from fem.forms import WeakForm
from fem.space import Space
from marine_ice import scales
from marine_ice.glacier import Glacier
from marine_ice.laws import Field


class FiniteElementProblem:
    """See `continuation.problem.Problem`. The rows are those of h, u, T and w, then flotation.

    Firedrake cannot put Real-space blocks into a matrix that LU can take, so the columns of x_g
    and the flotation row are assembled as one-forms and set beside the block of the fields.
    """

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
        self.backend: Backend = PetscBackend(comm, petsc_options)
        space = self.space = Space(edges, degree, "huTw" if glacier.moving_bed else "huT", comm)
        self.layout = space.layout
        self.weights = self.layout.weights(("h", "w"), 1.0)
        self._divide = self.layout.slices["u"].start
        data = self._data = Coefficients(glacier, space)

        equations, flotation = self._forms(flux)
        self._by_state, self._by_rate = fd.Constant(1.0), fd.Constant(0.0)
        trial = fd.TrialFunction(space.mixed)
        block = ufl.derivative(self._by_state * equations, data.state, trial)
        block += ufl.derivative(self._by_rate * equations, data.rate, trial)
        row = ufl.derivative(flotation, data.state, fd.TestFunction(space.mixed))
        self._equations = Assembler(data.value_or_slope(equations), comm)
        self._flotation = Assembler(data.value_or_slope(flotation), comm)
        self._block, self._row = Assembler(block, comm, mat_type="aij"), Assembler(row, comm)
        self._in_use: dict[tuple[bool, bool, int], Vector] = {}

    def residual(self, x: Vector, values: Values, rate: Vector | None = None) -> Vector:
        self._data.load(x, values, rate)
        self._data.aim(None)
        share = np.zeros(len(x))
        share[self.space.rows] = self.space.owned_values(self._equations())
        residual = self.backend.total(share)
        residual[self._divide], residual[-1] = -x[self._divide], self._flotation()
        return residual

    def jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        parameters: Sequence[str] = (),
    ) -> Matrix:
        self._data.load(x, values, rate)
        return self._derivative(1.0, shift, parameters)

    def mass(self, x: Vector, values: Values, rate: Vector | None = None) -> Matrix:
        self._data.load(x, values, rate)
        return self._derivative(0.0, -1.0, ())

    def outflow(self, x: Vector) -> Field:
        """The flux in m²/yr through the grounding line."""
        h, u = (self.layout.evaluate(x, name, np.ones(1))[0] for name in "hu")
        return h * u

    def _forms(self, flux: upwind.Flux) -> tuple[Field, Field]:
        """The equations of the fields and the flotation condition, without dimensions."""
        site = self._data.site()
        weak = WeakForm(self.glacier, site, self.space.domain, *self._data.fields(), flux)
        h, u, T, *w = fd.TestFunctions(self.space.mixed)
        discharge = scales.THICKNESS * scales.SPEED
        equations = (
            weak.mass(h / (discharge * scales.LENGTH))
            + weak.momentum(u / scales.FORCE)
            + weak.flow_law(T / scales.SPEED)
        )
        if w:
            equations += weak.bed(w[0] / discharge)
        return equations, 1 / scales.THICKNESS * weak.flotation()

    def _derivative(self, by_state: float, by_rate: float, parameters: Sequence[str]) -> Matrix:
        """This rank's share of by_state·∂R/∂x + by_rate·∂R/∂ẋ, and the parameters' columns."""
        space, last = self.space, self.layout.size - 1
        self._by_state.dat.data_wo[:], self._by_rate.dat.data_wo[:] = by_state, by_rate
        starts, columns, entries = self._block().petscmat.getValuesCSR()
        parts: list[Any] = [
            (np.repeat(space.rows, np.diff(starts)), space.columns[columns], entries)
        ]
        known = []  # entries that every rank has, and only one may add
        directions = [{X_G: by_state, X_G_RATE: by_rate}, *({name: 1.0} for name in parameters)]
        for column, direction in enumerate(directions, last):
            self._data.aim(direction)
            parts.append(
                (
                    space.rows,
                    np.full_like(space.rows, column),
                    space.owned_values(self._equations()),
                )
            )
            known += [(last, column, self._flotation())] if by_state else []
        if by_state:
            parts.append(
                (np.full_like(space.rows, last), space.rows, space.owned_values(self._row()))
            )
            known.append((self._divide, self._divide, -by_state))
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))

        # Most of Firedrake's pattern holds zeros. Entries once used stay, to keep it stable.
        kind = bool(by_state), bool(by_rate), len(parameters)
        used = self._in_use[kind] = self._in_use.get(kind, False) | (entries != 0)
        used &= rows != self._divide  # that row is u = 0
        parts = [(rows[used], columns[used], entries[used])]
        if known and self.backend.is_leader:
            parts.append(tuple(zip(*known, strict=True)))
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        return coo_array((entries, (rows, columns)), shape=(last + 1, last + len(directions)))

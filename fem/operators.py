"""The residual and its derivatives, assembled from the weak form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from continuation.problem import Vector
from continuation.sparse import Matrix
from fem import upwind
from fem.assembler import Assembler
from fem.coefficients import SHELF, SHELF_RATE, X_G, X_G_RATE, Coefficients
from fem.forms import Fields, WeakForm
from fem.numbering import Numbering, Pattern
from fem.space import Space
from marine_ice import laws, scales
from marine_ice.glacier import HOMOTOPY, Glacier
from marine_ice.laws import Field

_KEPT, _MOST_CELLS_KEPT = 12, 4096
_kept: dict[tuple[Any, ...], Operators] = {}


def operators_for(
    glacier: Glacier, cells: int, degree: int, flux: upwind.Flux, comm: Any
) -> Operators:
    """Building them takes as long as a branch does, so those of the last few kinds are kept."""
    comm = fd.COMM_SELF if comm.size == 1 else comm
    functions = (*glacier.laws, flux)
    # A user's function may read variables that have changed, and a communicator may be freed.
    is_ours = all(f.__module__ in (laws.__name__, upwind.__name__) for f in functions)
    if not is_ours or cells > _MOST_CELLS_KEPT or comm not in (fd.COMM_SELF, fd.COMM_WORLD):
        return Operators(glacier, cells, degree, flux, comm)
    key = glacier.kind, cells, degree, flux, comm.size
    _kept[key] = _kept.pop(key) if key in _kept else Operators(glacier, cells, degree, flux, comm)
    alike = [other for other in _kept if other[-1] == comm.size]  # all ranks must keep the same
    for old in alike[:-_KEPT]:
        del _kept[old]
    return _kept[key]


class Operators:
    """For any glacier of one kind, on any mesh of so many cells: `data` says which, and where.

    Firedrake cannot put Real-space blocks into a matrix that LU can take, so the columns of the
    lengths and the rows of their conditions are assembled as one-forms. `Numbering` says where
    each piece goes.
    """

    def __init__(
        self, glacier: Glacier, cells: int, degree: int, flux: upwind.Flux, comm: Any
    ) -> None:
        fields = list("huTw" if glacier.moving_bed and not glacier.flexes else "huT")
        fields += ["h_shelf", "u_shelf", "T_shelf"] if glacier.calving else []
        self._parts = ["", *["_shelf"] * bool(glacier.calving), "_sea"] if glacier.flexes else []
        fields += [name + part for part in self._parts for name in scales.PLATE]
        space = self.space = Space(cells, degree, fields, comm)
        data = self.data = Coefficients(glacier, space)
        self._lengths = [(SHELF, SHELF_RATE)] * bool(glacier.calving) + [(X_G, X_G_RATE)]
        self._is_leader = comm.rank == 0
        self._numbering = Numbering(space, cells, self._parts, has_inflow=glacier.has_inflow)

        equations, conditions = self._forms(glacier, flux)
        by_state, by_rate = fd.Constant(1.0), fd.Constant(0.0)
        self._by_state, self._by_rate = by_state.dat.data, by_rate.dat.data
        trial, test = fd.TrialFunction(space.mixed), fd.TestFunction(space.mixed)
        block = ufl.derivative(by_state * equations, data.state, trial)
        block += ufl.derivative(by_rate * equations, data.rate, trial)
        self._block = Assembler(block, comm, mat_type="aij")
        self._equations = Assembler(data.value_or_derivative(equations), comm)
        self._conditions = [Assembler(data.value_or_derivative(form), comm) for form in conditions]
        self._borders = [Assembler(ufl.derivative(f, data.state, test), comm) for f in conditions]
        self._patterns: dict[tuple[bool, bool, int], Pattern] = {}

    def residual(self, x: Vector) -> Vector:
        """This rank's local part."""
        numbering = self._numbering
        self.data.aim(None)
        assembled = numbering.summed(self._equations())
        known_to_all = numbering.constraints @ x
        known_to_all[numbering.condition_rows] = [condition() for condition in self._conditions]
        return assembled + known_to_all if self._is_leader else assembled

    def derivative(self, by_state: float, by_rate: float, parameters: Sequence[str]) -> Matrix:
        """The local part of by_state·∂R/∂x + by_rate·∂R/∂ẋ, and the parameters' columns."""
        self._by_state[:], self._by_rate[:] = by_state, by_rate
        starts, columns, block = self._block().getValuesCSR()
        directions = [{length: by_state, rate: by_rate} for length, rate in self._lengths]
        directions += [{name: 1.0} for name in parameters]
        right, corner = [], []
        for direction in directions:
            self.data.aim(direction)
            right.append(self._equations())
            corner += [condition() if by_state else 0.0 for condition in self._conditions]
        below = [row() if by_state else np.zeros(len(self.space.rows)) for row in self._borders]
        # Every rank knows these, and only one may add them.
        known_to_all = np.append(corner, by_state * self._numbering.constraints.data)

        kind = bool(by_state), bool(by_rate), len(parameters)
        if kind not in self._patterns:
            self._patterns[kind] = self._numbering.pattern(starts, columns, len(directions))
        entries = np.concatenate([block, *right, *below, known_to_all * self._is_leader])
        return self._patterns[kind].matrix(entries)

    def _forms(self, glacier: Glacier, flux: upwind.Flux) -> tuple[Field, list[Field]]:
        """The equations of the fields, and the conditions on the lengths, without dimensions."""
        sheet = self.data.ice(is_afloat=False)
        shelf = self.data.ice(is_afloat=True) if glacier.calving else None
        weak = WeakForm(glacier, self.space.domain, sheet, shelf, flux)
        test = dict(zip(self.space.fields, fd.TestFunctions(self.space.mixed), strict=True))
        discharge = scales.THICKNESS * scales.SPEED
        equations = weak.bed(test["w"] / discharge) if "w" in test else 0
        for ice, suffix in ((sheet, ""), (shelf, "_shelf")):
            if ice:
                equations += weak.mass(ice, test[f"h{suffix}"] / (discharge * scales.LENGTH))
                equations += weak.momentum(ice, test[f"u{suffix}"] / scales.FORCE)
                equations += weak.flow_law(ice, test[f"T{suffix}"] / scales.SPEED)
        for suffix in self._parts:
            part = {"": sheet, "_shelf": shelf}.get(suffix) or self.data.open_sea()
            tests = {
                name: test[name + suffix] / (scales.THICKNESS * scales.LENGTH)
                for name in scales.PLATE
            }
            equations += weak.plate(part, Fields(None, **tests), self.data.scalar(HOMOTOPY))
        calving = [weak.calving(shelf, self.data.scalar(HOMOTOPY))] if shelf else []
        return equations, [
            *([weak.inflow()] if glacier.has_inflow else []),
            *calving,
            weak.flotation(),
        ]

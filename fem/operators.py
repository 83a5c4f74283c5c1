"""The residual and its derivatives, assembled from the weak form."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from continuation.problem import Matrix, Vector
from fem import upwind
from fem.assembler import Assembler
from fem.coefficients import SHELF, SHELF_RATE, X_G, X_G_RATE, Coefficients
from fem.forms import Fields, WeakForm
from fem.space import Space
from marine_ice import laws, scales
from marine_ice.glacier import REACH, Glacier
from marine_ice.laws import Field
from meshes import Layout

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

    The rows are those of the fields, then calving if there is a shelf, then flotation. Firedrake
    cannot put Real-space blocks into a matrix that LU can take, so the columns of the lengths
    and those last rows are assembled as one-forms and set beside the block of the fields.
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
        self._is_leader, self._size = comm.rank == 0, len(space.columns) + len(self._lengths)
        layout = space.layout(np.linspace(0, 1, cells + 1))
        self._rows, self._ties = self._tie(layout, glacier.has_inflow)
        self._condition_rows = np.array(
            [layout.slices["u"].start] * glacier.has_inflow
            + [*range(len(space.columns), self._size)]
        )

        equations, conditions = self._forms(glacier, flux)
        by_state, by_rate = fd.Constant(1.0), fd.Constant(0.0)
        self._by_state, self._by_rate = by_state.dat.data, by_rate.dat.data
        trial, test = fd.TrialFunction(space.mixed), fd.TestFunction(space.mixed)
        block = ufl.derivative(by_state * equations, data.state, trial)
        block += ufl.derivative(by_rate * equations, data.rate, trial)
        self._block = Assembler(block, comm, mat_type="aij")
        self._equations = Assembler(data.value_or_slope(equations), comm)
        self._conditions = [Assembler(data.value_or_slope(form), comm) for form in conditions]
        self._borders = [Assembler(ufl.derivative(f, data.state, test), comm) for f in conditions]
        self._patterns: dict[tuple[bool, bool, int], _Pattern] = {}

    def residual(self, x: Vector) -> Vector:
        """This rank's share."""
        self.data.aim(None)
        share = np.bincount(self._rows, self._equations(), self._size + 1)[:-1]
        known = self._ties @ x
        known[self._condition_rows] = [condition() for condition in self._conditions]
        return share + known if self._is_leader else share

    def derivative(self, by_state: float, by_rate: float, parameters: Sequence[str]) -> Matrix:
        """This rank's share of by_state·∂R/∂x + by_rate·∂R/∂ẋ, and the parameters' columns."""
        self._by_state[:], self._by_rate[:] = by_state, by_rate
        starts, columns, block = self._block().getValuesCSR()
        directions = [{length: by_state, rate: by_rate} for length, rate in self._lengths]
        directions += [{name: 1.0} for name in parameters]
        parts, corner = [block], []
        for direction in directions:
            self.data.aim(direction)
            parts.append(self._equations())
            corner += [condition() if by_state else 0.0 for condition in self._conditions]
        parts += [row() if by_state else np.zeros(len(self._rows)) for row in self._borders]
        # Every rank knows these, and only one may add them.
        known = np.append(corner, by_state * self._ties.data) * self._is_leader

        kind = bool(by_state), bool(by_rate), len(parameters)
        if kind not in self._patterns:
            self._patterns[kind] = self._pattern(starts, columns, len(directions))
        return self._patterns[kind].matrix(np.concatenate([*parts, known]))

    def _tie(self, layout: Layout, has_inflow: bool) -> tuple[Vector, Matrix]:
        """Where each assembled row goes, and the rows that replace some.

        u = 0 takes the place of momentum at the divide. Where a continuous field passes from one
        part to the next, their two rows add up, and one's place goes to their equality.
        """
        goal, speeds = np.arange(self._size), layout.slices["u"]
        goal[speeds.start], ties = self._size, [(speeds.start, speeds.start, has_inflow - 1)]
        joins = [("u", "u_shelf")] * ("u_shelf" in layout.slices)
        joins += [(name + a, name + b) for a, b in pairwise(self._parts) for name in scales.PLATE]
        for inland, seaward in joins:
            before, after = layout.slices[inland], layout.slices[seaward].stop - 1
            end = before.start if inland.endswith("_shelf") else before.stop - 1
            goal[after] = end
            ties += [(after, end, 1), (after, after, -1)]
        rows, columns, signs = np.array(ties).T
        return goal[self.space.rows], Matrix(1.0 * signs, rows, columns, (self._size, self._size))

    def _pattern(self, starts: Vector, columns: Vector, width: int) -> _Pattern:
        """The places of the entries that `derivative` lists."""
        own, first = self.space.rows, len(self.space.columns)
        below, beside = self._condition_rows, first + np.arange(width)
        places = [
            (np.repeat(self._rows, np.diff(starts)), self.space.columns[columns]),
            (np.tile(self._rows, width), np.repeat(beside, len(own))),
            (np.repeat(below, len(own)), np.tile(own, len(below))),
            (np.tile(below, width), np.repeat(beside, len(below))),
            (self._ties.row, self._ties.col),
        ]
        rows, columns = map(np.concatenate, zip(*places, strict=True))
        return _Pattern(rows, columns, rows == self._size, (self._size, first + width))

    def _forms(self, glacier: Glacier, flux: upwind.Flux) -> tuple[Field, list[Field]]:
        """The equations of the fields, and the conditions on the lengths, without dimensions."""
        sheet = self.data.reach(is_afloat=False)
        shelf = self.data.reach(is_afloat=True) if glacier.calving else None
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
            equations += weak.plate(part, Fields(None, **tests), self.data.scalar(REACH))
        calving = [weak.calving(shelf, self.data.scalar(REACH))] if shelf else []
        return equations, [
            *([weak.inflow()] if glacier.has_inflow else []),
            *calving,
            weak.flotation(),
        ]


class _Pattern:
    """Most of Firedrake's pattern holds zeros. Entries once used stay, to keep it stable."""

    def __init__(
        self, rows: Vector, columns: Vector, is_dropped: Vector, shape: tuple[int, int]
    ) -> None:
        self._rows, self._columns, self._shape = rows, columns, shape
        self._is_unused = ~is_dropped
        self._used = self._used_rows = self._used_columns = rows[:0]

    def matrix(self, entries: Vector) -> Matrix:
        if (is_new := self._is_unused & (entries != 0)).any():
            self._is_unused &= ~is_new
            self._used = np.union1d(self._used, np.flatnonzero(is_new))
            self._used_rows, self._used_columns = self._rows[self._used], self._columns[self._used]
        return Matrix(entries[self._used], self._used_rows, self._used_columns, self._shape)

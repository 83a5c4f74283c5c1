"""The residual and its derivatives, assembled from the weak form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from continuation.problem import Matrix, Vector
from fem import upwind
from fem.assembler import Assembler
from fem.coefficients import X_G, X_G_RATE, Coefficients
from fem.forms import WeakForm
from fem.space import Space
from marine_ice import laws, scales
from marine_ice.glacier import Glacier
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

    The rows are those of h, u, T and w, then flotation. Firedrake cannot put Real-space blocks
    into a matrix that LU can take, so the columns of x_g and the flotation row are assembled as
    one-forms and set beside the block of the fields.
    """

    def __init__(
        self, glacier: Glacier, cells: int, degree: int, flux: upwind.Flux, comm: Any
    ) -> None:
        space = self.space = Space(cells, degree, "huTw" if glacier.moving_bed else "huT", comm)
        data = self.data = Coefficients(glacier, space)
        self._is_leader, self._last = comm.rank == 0, len(space.columns)
        self.divide = cells * (degree + 1)
        """The row of u at z = 0."""

        equations, flotation = self._forms(glacier, flux)
        by_state, by_rate = fd.Constant(1.0), fd.Constant(0.0)
        self._by_state, self._by_rate = by_state.dat.data, by_rate.dat.data
        trial = fd.TrialFunction(space.mixed)
        block = ufl.derivative(by_state * equations, data.state, trial)
        block += ufl.derivative(by_rate * equations, data.rate, trial)
        row = ufl.derivative(flotation, data.state, fd.TestFunction(space.mixed))
        self._equations = Assembler(data.value_or_slope(equations), comm)
        self._flotation = Assembler(data.value_or_slope(flotation), comm)
        self._block, self._row = Assembler(block, comm, mat_type="aij"), Assembler(row, comm)
        self._patterns: dict[tuple[bool, bool, int], _Pattern] = {}

    def residual(self) -> tuple[Vector, float]:
        """This rank's share of the rows of the fields, and the flotation row."""
        self.data.aim(None)
        share = np.zeros(self._last + 1)
        share[self.space.rows] = self._equations()
        return share, self._flotation()

    def derivative(self, by_state: float, by_rate: float, parameters: Sequence[str]) -> Matrix:
        """This rank's share of by_state·∂R/∂x + by_rate·∂R/∂ẋ, and the parameters' columns."""
        self._by_state[:], self._by_rate[:] = by_state, by_rate
        starts, columns, block = self._block().getValuesCSR()
        parts, corner = [block], []
        for direction in [{X_G: by_state, X_G_RATE: by_rate}, *({p: 1.0} for p in parameters)]:
            self.data.aim(direction)
            parts.append(self._equations())
            corner.append(self._flotation() if by_state else 0.0)
        parts.append(self._row() if by_state else np.zeros(len(self.space.rows)))
        # Every rank knows these, and only one may add them.
        entries = np.concatenate([*parts, np.array([*corner, -by_state]) * self._is_leader])

        kind = bool(by_state), bool(by_rate), len(parameters)
        if kind not in self._patterns:
            self._patterns[kind] = self._pattern(starts, columns, len(corner))
        return self._patterns[kind].matrix(entries)

    def _pattern(self, starts: Vector, columns: Vector, borders: int) -> _Pattern:
        """The places of the entries that `derivative` lists."""
        own, last, divide = self.space.rows, self._last, self.divide
        beyond = last + np.arange(borders)
        places = [
            (np.repeat(own, np.diff(starts)), self.space.columns[columns]),
            (np.tile(own, borders), np.repeat(beyond, len(own))),
            (np.full_like(own, last), own),
            (np.full_like(beyond, last), beyond),
            ([divide], [divide]),
        ]
        rows, columns = map(np.concatenate, zip(*places, strict=True))
        is_replaced = np.append(rows[:-1] == divide, False)  # by u = 0
        return _Pattern(rows, columns, is_replaced, (last + 1, last + borders))

    def _forms(self, glacier: Glacier, flux: upwind.Flux) -> tuple[Field, Field]:
        """The equations of the fields and the flotation condition, without dimensions."""
        weak = WeakForm(glacier, self.data.site(), self.space.domain, *self.data.fields(), flux)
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

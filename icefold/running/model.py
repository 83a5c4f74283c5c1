"""What a study asks of its model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import xarray as xr

from continuation.problem import Limits, Problem, Values, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import Solution
from continuation.steady.pieces import Diagram
from continuation.steady.stability import Spectrum
from icefold.case.case import Case
from icefold.datasets.variables import Row
from marine_ice.glacier import Glacier


@dataclass(frozen=True)
class Gap:
    """A range of the extent without steady states. Unless it `is_searched`, they may yet exist."""

    inland: float
    seaward: float
    reason: str
    is_searched: bool = False

    @classmethod
    def unsolved(cls, inland: float, seaward: float) -> Gap:
        low, high = (f"{x_g / 1e3:.1f}" for x_g in (inland, seaward))
        where = f"at {low}" if low == high else f"from {low} to {high}"
        return cls(inland, seaward, f"no solver found a state {where} km")

    def as_row(self) -> dict[str, object]:
        return {
            "x_g_min_m": self.inland,
            "x_g_max_m": self.seaward,
            "reason": self.reason,
            "searched": self.is_searched,
        }


class Search(Protocol):
    """For the pieces of one diagram."""

    def points(self, *, quickly: bool = False) -> Iterator[Point]:
        """Of each piece that the diagram lacks. `quickly` may pass over small closed ones."""

    def other_states(self, start: float, stop: float) -> Iterator[Vector]:
        """Some states in that range that are not on the diagram, if a quick look finds any."""

    def heading_seaward(self, y: Vector) -> Solution:
        """The steady state `y`, with the tangent along which the ice grows."""

    def gaps(self) -> list[Gap]:
        """What no piece covers, and why."""

    def unsearched(self) -> list[Gap]:
        """Where the solvers failed, so that a piece may be missing."""


class Estimator(Protocol):
    def checked(self, point: Point) -> tuple[Point, Row]:
        """The best estimate of a point, with the errors of its parameter and its extent."""


class Model(Protocol):
    """A case on a mesh.

    The *extent* is one length that says how large the ice sheet is, and that passes straight
    through a fold. `detail` is the shortest change of it over which the bed can matter.
    """

    case: Case
    glacier: Glacier
    notes: list[str]
    extent_index: int
    detail: float
    mesh: Any
    cells: int
    may_adapt: bool

    @property
    def problem(self) -> Problem:
        """Its equations."""

    # A first state.

    def steady_states(self, values: Values, unknown: list[Gap] | None = None) -> Iterator[Vector]:
        """By increasing extent. Where there may be others is added to `unknown`."""

    def search(self, diagram: Diagram, start: float, *, whole_bed: bool = False) -> Search:
        """`start` is a usual value of the diagram's parameter."""

    # Its limits.

    def limits(self) -> Limits:
        """Where it ends."""

    def branch_options(
        self, ends: Mapping[float, str], at: Sequence[float] = (), *, whole_bed: bool = False
    ) -> BranchOptions:
        """Those limits, and steps that miss nothing. Every branch is traced with these."""

    # What to observe.

    def extent(self, x: Vector) -> float:
        """In metres."""

    def volumes(self, x: Vector) -> tuple[float, float]:
        """Of grounded ice, and of what is above flotation, in m³."""

    def moving_mode(self, spectrum: Spectrum) -> tuple[complex, Vector]:
        """The leading eigenvalue whose mode changes the extent, and that mode."""

    def describe(self, x: Vector, values: Values) -> str:
        """Where a state is, for a message."""

    # Its rows.

    def state_row(self, x: Vector, values: Values) -> Row:
        """The fields of a state and its budget, in physical units."""

    def mode_row(self, x: Vector, values: Values, eigenvalue: complex, mode: Vector) -> Row:
        """Likewise of a mode."""

    def state_of(self, row: Row) -> Vector:
        """The inverse of `state_row`."""

    def surroundings(self) -> xr.Dataset:
        """The mesh and the bed, which all rows share."""

    # Other versions of itself.

    def finer_mesh(self) -> Any:
        """With cells half as long."""

    def estimator(self, axis: Axis) -> Estimator:
        """Of the discretisation error, for a branch in that parameter."""

    def on(self, glacier: Glacier) -> Self:
        """The same mesh under a glacier that differs only in its values and profiles."""

"""What a study asks of its model."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr

from continuation.dynamics.watersheds import Separation
from continuation.problem import Limits, Problem, Values, Vector
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import Solution
from continuation.steady.pieces import Diagram
from continuation.steady.stability import Spectrum, StabilityOptions
from icefold.case.case import Case
from icefold.datasets.variables import Row
from marine_ice.glacier import Glacier


class Visit(NamedTuple):
    """A study expects the ice to spend so many `years` at these `values`, or to come to rest."""

    values: Values
    years: float = math.inf


class Located(NamedTuple):
    """A special point on one mesh, if it was found there, and the time that took."""

    model: Any
    point: Point | None
    seconds: float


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
    """Of the discretisation error. It may work on each point as it comes, or on all at the end."""

    def checked(self, point: Point, *, is_first: bool = False) -> tuple[Point, Row]:
        """The best estimate of a point of a branch, with its errors."""

    def unestimated(self, row: Row) -> Row:
        """With room for what `review` will add."""

    def review(self, run: Any) -> Generator[str, None, Any]:
        """Finish the run's rows and note their faults. Returns any finer mesh that it must try."""


class Model(Protocol):
    """A case on a mesh.

    The *extent* is one length that says how large the ice sheet is, and that passes straight
    through a fold. If the mesh makes a branch ripple, `ripple_length` is an arclength that spans
    a ripple, and else 0.
    """

    case: Any
    notes: list[str]
    ripple_length: float
    cells: int
    unknowns: int
    time_unit: float
    """The problem's unit of time, in that of the results: years for ice."""
    long_steps: tuple[float, float]
    """In that unit: the first and the longest of the implicit steps by which a state settles."""
    has_search: bool
    """Whether its `search` finds every piece of a diagram."""

    @property
    def stability(self) -> StabilityOptions:
        """The search for the modes of a single state."""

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

    def extent(self, x: Vector, values: Values | None = None) -> float:
        """In metres. It may depend on the `values`, which by default are the case's own."""

    def moving_mode(self, spectrum: Spectrum) -> tuple[complex, Vector]:
        """The leading eigenvalue whose mode changes the extent, and that mode."""

    def per_metre(self, x: Vector, mode: Vector, values: Values | None = None) -> Vector:
        """As much of a mode of the state `x` as adds a metre to its extent."""

    def separation(self, x: Vector) -> Separation:
        """Return the measure of a large jump, for a run that starts from `x`."""

    def describe(self, x: Vector, values: Values) -> str:
        """Where a state is, for a message."""

    # Its rows.

    def state_row(self, x: Vector, values: Values) -> Row:
        """The fields of a state and its budget, in physical units."""

    def mode_row(self, x: Vector, values: Values, eigenvalue: complex, mode: Vector) -> Row:
        """Likewise of a mode."""

    def sensitivity_row(self, x: Vector, values: Values, influence: Vector | None) -> Row:
        """Return the derivatives of a fold with that `influence`, or without one, room for them.

        A number is `sensitivity_KEY`, and its density `sensitivity_map_KEY`.
        """

    def curve_row(self, x: Vector, mode: Vector) -> Row:
        """Return what a curve of special points stores of their critical mode."""

    def state_of(self, row: Row) -> Vector:
        """The inverse of `state_row`."""

    def surroundings(self) -> xr.Dataset:
        """The mesh and the bed, which all rows share."""

    # Its errors.

    def estimator(self, *axes: Axis) -> Estimator:
        """For a diagram in those parameters."""

    def caveats(self, rows: Sequence[Row]) -> list[str]:
        """What a reader of these rows must know of the mesh."""


class Oscillating(Model, Protocol):
    """A model whose periodic orbits can be followed."""

    def cycle_row(self, states: Vector, values: Values) -> Row:
        """Return the course of a cycle, from its `states` at even phases."""

    def lyapunov(self, name: str, hopf: Point) -> float:
        """Return the first Lyapunov coefficient of a Hopf point in the parameter `name`."""


class IceSheet(Model, Protocol):
    """A model of ice. A `nudge` is a small change of its extent that the mesh can follow."""

    case: Case
    glacier: Glacier
    nudge: float

    @property
    def closure(self) -> str | None:
        """Which bed the grounding line feels, if that is a choice."""

    def volumes(self, x: Vector) -> tuple[float, float]:
        """Return the volume of grounded ice, and that above flotation, in m³.

        Flotation is at the case's own values, so that any two states can be compared.
        """


class ExplicitExtent(IceSheet, Protocol):
    """One whose extent is an unknown, so that it can be held.

    `detail` is the shortest change of it over which the bed can matter.
    """

    extent_index: int
    detail: float
    mesh: Any

    def calved(self, x: Vector) -> Vector:
        """Without the tip of its shelf, which breaks off at once if it melts through behind."""

    def on(self, glacier: Glacier) -> Self:
        """The same mesh under a glacier that differs only in its values and profiles."""


def by_lost_ice(model: IceSheet, x: Vector) -> Separation:
    """Return the separation of two states of ice, in units of the case's `large_retreat`."""
    volume = model.volumes(x)[1]
    large = volume * model.case.large_retreat_of(volume)
    return lambda a, b: abs(model.volumes(a)[1] - model.volumes(b)[1]) / large


class OneBranch:
    """The `Search` of a model that seeks no other pieces of a diagram."""

    def __init__(self, diagram: Diagram) -> None:
        self._curve = diagram.curve

    def heading_seaward(self, y: Vector) -> Solution:
        solution = self._curve.correct_holding(y, -1)
        growth = self._curve.dot(np.append(np.ones(len(y) - 1), 0), solution.tangent)
        return solution if growth > 0 else solution.reversed()

    def points(self, *, quickly: bool = False) -> Iterator[Any]:
        return iter(())

    def other_states(self, start: float, stop: float) -> Iterator[Vector]:
        return iter(())

    def gaps(self) -> list[Gap]:
        return []

    unsearched = gaps


class NoEstimator:
    """The `Estimator` of a model whose mesh is the user's own."""

    def checked(self, point: Point, *, is_first: bool = False) -> tuple[Point, Row]:
        return point, {}

    def unestimated(self, row: Row) -> Row:
        return row

    def review(self, run: Any) -> Generator[str, None, None]:
        yield from ()


class Extras:
    """What a model's own options add to a branch. By default that is nothing."""

    def __init__(self, run: Any, model: Any, axis: Axis) -> None:
        pass

    def row(self, point: Point) -> Row:
        return {}

    def finish(self) -> Iterator[str]:
        """Complete the run's rows once the branch is traced, and yield progress."""
        return iter(())

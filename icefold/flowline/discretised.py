"""A flowline on a mesh: the problem to solve, where it holds, and how fast to step through it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from continuation.problem import Limits, Margin, Values, Vector
from continuation.steady.arclength import StepOptions
from continuation.steady.branch import BranchOptions
from continuation.steady.stability import Spectrum
from icefold.case.case import Case
from icefold.flowline import methods
from icefold.flowline.grounding import Grounding, deflection
from marine_ice import scales
from marine_ice.glacier import LONGEST_SHELF, Glacier
from marine_ice.profiles import Table
from meshes import bisected, graded

SEA_LEVEL = "the grounding line nears sea level"
DIVIDE = "the grounding line nears the ice divide"
STAGNANT = "the ice all but stops flowing out through the grounding line"
_SHORTEST_SHELF = 50.0  # m
CUT = "another rank takes over"
"""The ending of a piece at the edge of one rank's range of x_g."""
_LEAST_OUTFLOW = 0.1  # of the fastest ice; at rest, the drag u^m has no derivative
MOST_BENDS_IF_SMOOTH = 32
_MOST_CELLS_UNASKED = 1024
_TIP = 0.05  # of a shelf's length
_BUMP = 2.0  # times the detail


class Discretised:
    """On the case's own mesh, unless `mesh` gives a number of cells or, for fem, their edges."""

    ripple_length = 0.0

    def __init__(self, case: Case, comm: Any, mesh: int | Vector | None = None) -> None:
        self.case, self.comm = case, comm
        self.notes: list[str] = []
        settings, length = case.settings, case.glacier.length
        is_fem = settings.method == "fem"
        self.may_adapt = is_fem and settings.cells is None and settings.degree >= 2
        self.detail = case.glacier.felt_detail if self.may_adapt else case.glacier.detail
        # The graded mesh alone follows a bed of few bends. A rougher one needs cells throughout.
        even = _even_cells(length, case.glacier.detail)
        if length / self.detail > _MOST_CELLS_UNASKED / 2:
            self.notes.append(
                f"the tables have detail down to {self.detail:.0f} m, which makes the run slow; "
                f"consider smoothing over {2 * max(case.smoothing, 1e3) / 1e3:g} km"
            )
        graded_cells, grading = settings.fem_cells, settings.grading
        self.usual_cells = graded_cells + even if is_fem else settings.fd_cells
        mesh = settings.cells if mesh is None else mesh
        if mesh is None and self.may_adapt:  # a cell of degree 2 spans two such bends
            even = 8 * math.ceil(_even_cells(length, self.detail) / 16)
            if even:  # shallow sills have thin boundary layers
                graded_cells, grading = graded_cells + 8, grading + 2
            mesh = graded_cells + even
        mesh = self.usual_cells if mesh is None else mesh
        self.cells = mesh if isinstance(mesh, int) else len(mesh) - 1
        if is_fem and isinstance(mesh, int):
            mesh = graded(mesh, grading, even / (graded_cells + even))
        self.mesh: Any = mesh
        self.problem = methods.build(case, mesh, comm)
        self.glacier, self.layout = self.problem.glacier, self.problem.layout
        self.extent_index = self.layout.size - 1
        # On a rough bed a fold would be a hairpin, unless a bump is as long as it is high.
        stride = min(scales.LENGTH, length / 4, _BUMP * self.detail if even else math.inf)
        self.problem.weights[self.extent_index] = (scales.LENGTH / stride) ** 2
        self.unknowns, self.nudge = self.layout.size, 1e-3 * min(scales.LENGTH, self.detail)
        self._grounding = Grounding(self.problem)
        self.walks: dict[tuple[float, ...], Any] = {}
        """The searches for its steady states, as far as each has gone."""
        self.is_rough = even > 0
        self.nearest_to_divide = min(0.01 * length, 1e4)
        self.x_g_range: tuple[float, float] | None = None
        """The range of x_g that this rank keeps to, while the bed is partitioned."""
        self.deepest = float(self.depth(np.linspace(0, length, 2001), {}).max())

    def on(self, glacier: Glacier) -> Self:
        """The same mesh under a glacier that differs only in its values and profiles."""
        other = copy(self)
        other.glacier, other.problem, other.walks = glacier, self.problem.on(glacier), {}
        other._grounding = Grounding(other.problem)
        return other

    def finer_mesh(self) -> int | Vector:
        is_fem = self.case.settings.method == "fem"
        return bisected(self.problem.sample_points) if is_fem else 2 * self.cells

    def refined(self) -> Discretised:
        return Discretised(self.case, self.comm, self.finer_mesh())

    def extent(self, x: Vector, values: Values | None = None) -> float:
        return self.layout.length(x)

    def depth(self, x: Vector, values: Values) -> Vector:
        """Of the sea, in metres."""
        site = self.glacier.site(x, values)
        return np.asarray(self.glacier.sea_floor(site) + site.sea_level)

    def _depth_at_x_g(self, x: Vector, values: Values) -> float:
        site = self.glacier.site(np.array([self.extent(x)]), values)
        return float(
            (self.glacier.floor(site, deflection(self.layout, x, np.ones(1))) + site.sea_level)[0]
        )

    def min_depth(self, whole_bed: bool = False) -> float:
        # In shallower water than this the boundary layer is thinner than the ice, and any cell.
        given, usual = self.case.settings.min_depth, 100.0 if whole_bed else 10.0
        return (
            min(usual, self.deepest / 4)
            if given is None
            else self.case.measure("min_depth", given, "m")
        )

    @property
    def closure(self) -> str:
        """Which bed the grounding line feels, as a result names it."""
        if self.glacier.flexes:
            return "none"
        return str(self.glacier.closure) if self.glacier.moving_bed else "fixed bed"

    def limits(self, whole_bed: bool = False) -> Limits:
        """Where the model ends."""
        return {**self.bounds(whole_bed), **self.grounding()}

    def bounds(self, whole_bed: bool = False) -> Limits:
        """The limits beyond which the equations have no solution worth the name."""
        x_g, length = self.layout.length, self.glacier.length
        speeds = self.layout.slices["u"]
        shallowest = self.min_depth(whole_bed)
        ending = [
            n for n, p in self.glacier.profiles.items() if isinstance(p, Table) and p.end == length
        ]
        end = f"the {ending[0]} table" if ending else "the flowline"
        inland, seaward = self.x_g_range or (-length, 2 * length)
        return {
            **(
                {CUT: lambda x, _: min(x_g(x) - inland, seaward - x_g(x))} if self.x_g_range else {}
            ),
            SEA_LEVEL: lambda x, values: self._depth_at_x_g(x, values) - shallowest,
            DIVIDE: lambda x, _: x_g(x) - self.nearest_to_divide,
            f"the grounding line reaches the end of {end}": lambda x, _: length - x_g(x),
            STAGNANT: lambda x, _: float(x[speeds][-1] - _LEAST_OUTFLOW * x[speeds].max()),
            "the ice thins to nothing": lambda x, _: float(x[self.layout.slices["h"]].min()),
            **self.shelf_bounds(),
        }

    def grounding(self) -> Limits:
        """The limits beyond which there are solutions, but they ground ice that would float."""
        return self._grounding.limits

    def watched(self) -> Margin | None:
        """Of `grounding`, in a case where a single bump may pass it and leave it again."""
        glacier = self.glacier
        has_bumps = self.is_rough or isinstance(glacier.profiles["bed"], Table)
        may_pass = has_bumps or glacier.feels_water_pressure or glacier.calving
        return self._grounding.between_states if may_pass else None

    def shelf_bounds(self) -> Limits:
        """Those of `bounds` that a shelf adds."""
        if not self.glacier.calving:
            return {}
        layout, tables_end = self.layout, min(p.end for p in self.glacier.profiles.values())

        def length(x: Vector) -> float:
            return float(x[layout.slices["L_shelf"]][0]) * scales.LENGTH

        is_fixed = self.glacier.calving == "position"
        vanishes = (
            "the grounding line reaches the calving front" if is_fixed else "the shelf vanishes"
        )
        longest = 0.999 * LONGEST_SHELF if self.glacier.calving == "thickness" else math.inf
        return {
            vanishes: lambda x, _: length(x) - _SHORTEST_SHELF,
            "the shelf never thins enough to calve": lambda x, _: min(
                longest - length(x), LONGEST_SHELF
            ),
            "the shelf reaches the end of the tables": lambda x, _: min(
                tables_end + 1 - layout.length(x) - length(x), LONGEST_SHELF
            ),
        }

    def steps(self, coarser: float = 1.0) -> StepOptions:
        """No step carries the grounding line over a whole bump of the bed."""
        factor = self.case.settings.step * coarser
        return StepOptions(
            first=0.1 * factor,
            longest=0.6 * factor,
            shortest=1e-7 * factor,
            max_turn=0.4 * max(1.0, self.case.settings.step) ** 0.5,
            max_change={self.extent_index: factor * self.detail / scales.LENGTH},
            max_steps=self.case.settings.max_steps,
        )

    def branch_options(
        self, ends: Mapping[float, str], at: Sequence[float] = (), *, whole_bed: bool = False
    ) -> BranchOptions:
        limits = self.limits(whole_bed)
        return BranchOptions(ends, at, limits, self.steps(), watched=self.watched())

    def moving_mode(self, spectrum: Spectrum) -> tuple[complex, Vector]:
        """The first eigenvalue whose mode moves the grounding line, and that mode.

        fd's slowest mode can be a ripple at the divide, which says nothing about the sheet.
        """
        sizes = np.abs(spectrum.modes)
        moves = sizes[:, self.extent_index] > 0.05 * sizes[:, self.layout.slices["h"]].max(axis=1)
        return spectrum.eigenvalues[moves.argmax()], spectrum.modes[moves.argmax()]

    def calved(self, x: Vector) -> Vector:
        fields = self.layout.fields(x)
        if "h_shelf" not in fields:
            return x
        is_through = fields["h_shelf"] < self.glacier.values["melted_through"]
        tip = _TIP + self.layout.nodes["h_shelf"].z[is_through].max(initial=0.0)
        for name in (name for name in fields if name.endswith("_shelf")):
            if name == "L_shelf":
                fields[name] *= 1 - tip
            else:  # its z runs from the front
                z = tip + (1 - tip) * self.layout.nodes[name].z
                fields[name] = self.layout.evaluate(x, name, z)
        return self.layout.pack(fields, self.extent(x))

    def per_metre(self, x: Vector, mode: Vector, values: Values | None = None) -> Vector:
        return (mode / mode[self.extent_index]).real / scales.LENGTH

    def describe(self, x: Vector, values: Values) -> str:
        """Where a state is, for a message."""
        named = [f"{name} = {v:.6g} {self.case.unit(name)}".strip() for name, v in values.items()]
        return ", ".join([*named, f"x_g = {self.extent(x) / 1e3:.6g} km"])


def _even_cells(length: float, detail: float) -> int:
    bends = math.ceil(length / detail)
    return min(bends, _MOST_CELLS_UNASKED) if bends > MOST_BENDS_IF_SMOOTH else 0

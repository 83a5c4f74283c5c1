"""The branch of `mulder-folds` in pyoomph, which is no dependency: `speed` installs it apart.

Run as a script by that Python, this prints the folds and the solver's time as JSON. The scheme is
discontinuous Galerkin of degree 2 in h, u and T, in km, 100 km and centuries.
"""

from __future__ import annotations

import json
import math
import time
from itertools import pairwise
from typing import Any

import pyoomph as po
from pyoomph import expressions as ex

YEAR, WEIGHT, DENSITY_RATIO, SNOW = 365 * 86400, 900 * 9.8, 0.9, 0.03
FRICTION = 7.624e6 * (1e3 / YEAR) ** (1 / 3) / (10 * WEIGHT)
RATE_FACTOR = 100 * YEAR * (500 * WEIGHT) ** 3
FIRST, LAST, FIRST_X_G = 4.6416e-24, 1e-26, 6.2
CELLS, GRADING, STEP = 20, 8.5, 0.5
DEPTH = {0: -0.729, 2: 2.1848, 4: -1.03172, 6: 0.15172}


def depth(x: Any) -> Any:
    return sum(c * (x / 7.5) ** k if k else c for k, c in DEPTH.items())


def deepening(x: Any) -> Any:
    return sum(c * k / 7.5 * (x / 7.5) ** (k - 1) for k, c in DEPTH.items() if k)


class Flowline(po.MeshTemplate):  # type: ignore[misc]
    def define_geometry(self) -> None:
        behind = (math.expm1(GRADING * k / CELLS) for k in range(CELLS, -1, -1))
        nodes = [self.add_node_unique(1 - d / math.expm1(GRADING)) for d in behind]
        ice = self.new_domain("ice")
        for pair in pairwise(nodes):
            ice.add_line_1d_C1(*pair)
        for name, node in (("divide", nodes[0]), ("front", nodes[-1])):
            self.add_facet_to_boundary(name, [node])


class Balances(po.Equations):  # type: ignore[misc]
    def __init__(self, log_rate_factor: Any) -> None:
        super().__init__()
        self.requires_interior_facet_terms, self._log_rate_factor = True, log_rate_factor

    def define_fields(self) -> None:
        for name in "huT":
            self.define_scalar_field(name, "D2")

    def define_residuals(self) -> None:
        h, u, T = map(ex.var, "huT")
        mass, momentum, flow = map(ex.testfunction, "huT")
        z, x_g, outward = ex.var("coordinate_x"), ex.var("xg", domain="line"), ex.var("normal")[0]
        advance = ex.partial_t(x_g)
        drag = FRICTION * ex.subexpression(u ** (1 / 3)) - h * ex.subexpression(deepening(x_g * z))
        strain = ex.subexpression(RATE_FACTOR * ex.exp(self._log_rate_factor) * (T / h) ** 3)

        def side(field: Any, sign: int) -> Any:
            return ex.avg(field) + sign * outward * ex.jump(field) / 2

        carried = (side(u, 1) - z * advance) * side(h, 1)
        # Each balance is source = flux_z: its test function, source, flux, and flux at an edge.
        for test, source, flux, at_edge in (
            (mass, x_g * (SNOW - ex.partial_t(h)) - advance * h, (u - z * advance) * h, carried),
            (momentum, x_g * drag, T - h**2 / 2, side(T, -1) - side(h, -1) ** 2 / 2),
            (flow, x_g * strain, u, side(u, 1)),
        ):
            self.add_residual(-ex.weak(source, test) - ex.weak(flux, ex.grad(test)[0]))
            self.add_interior_facet_residual(ex.weak(at_edge, outward * ex.jump(test)))


class Sheet(po.Problem):  # type: ignore[misc]
    def define_problem(self) -> None:
        self.log_rate_factor = self.define_global_parameter(lnA=math.log(FIRST))
        h, u, T = map(ex.var, "huT")
        mass, momentum, flow = map(ex.testfunction, "huT")
        z, x_g = ex.var("coordinate_x"), ex.var("xg", domain="line")
        rise = 1.75 * FRICTION * SNOW ** (1 / 3) * FIRST_X_G ** (4 / 3)
        dome = ((depth(FIRST_X_G) / DENSITY_RATIO) ** (7 / 3) + rise * (1 - z ** (4 / 3))) ** (
            3 / 7
        )
        strain = SNOW / dome * (1 + 4 / 7 * rise * z ** (4 / 3) / dome ** (7 / 3))
        force = dome * (strain / (RATE_FACTOR * FIRST)) ** (1 / 3)
        equations = Balances(self.log_rate_factor)
        equations += po.InitialCondition(h=dome, u=SNOW * FIRST_X_G * z / dome, T=force)
        for where, flux, test in (
            ("front", (u - ex.partial_t(x_g)) * h, mass),
            ("front", -DENSITY_RATIO * h**2 / 2, momentum),
            ("front", u, flow),
            ("front", DENSITY_RATIO * h - depth(x_g), ex.testfunction("xg", domain="line")),
            ("divide", h**2 / 2 - T, momentum),
        ):
            equations += po.WeakContribution(flux, test) @ where
        line = po.GlobalLagrangeMultiplier("xg") + po.InitialCondition(xg=FIRST_X_G)
        self.add_mesh(Flowline())
        self.add_equations(equations @ "ice" + line @ "line")


def folds_of(sheet: Sheet) -> list[float]:
    sheet.solve(max_newton_iterations=30)
    x_g = sheet.get_ode("line").get_element().internal_data_pt(0).eqn_number(0)
    sheet.set_arclength_inner_product(lambda change: change[x_g] ** 2)
    points, step = [], -STEP
    while True:
        rates, modes = sheet.solve_eigenproblem(3, shift=0.02, quiet=True)
        points.append(
            (rates[0].real, sheet.log_rate_factor.value, sheet.get_current_dofs()[0], modes[0])
        )
        if sheet.log_rate_factor.value <= math.log(LAST):
            break
        step = sheet.arclength_continuation("lnA", step, max_ds=STEP)
    folds = []
    for pair in pairwise(points):
        if pair[0][0] * pair[1][0] < 0:
            _, sheet.log_rate_factor.value, state, mode = min(pair, key=lambda point: abs(point[0]))
            sheet.set_current_dofs(state)
            sheet.activate_bifurcation_tracking("lnA", "fold", eigenvector=mode.real)
            sheet.solve()
            folds.append(math.exp(sheet.log_rate_factor.value))
            sheet.deactivate_bifurcation_tracking()
    return folds


if __name__ == "__main__":
    with Sheet() as problem:
        problem.quiet()
        problem.set_c_compiler("system")
        problem.set_linear_solver("superlu")
        problem.set_eigensolver("spectra").use_pardiso = False
        problem.initialise()
        began = time.perf_counter()
        found = folds_of(problem)
        print(json.dumps({"folds": found, "seconds": time.perf_counter() - began}))

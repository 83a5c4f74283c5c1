"""A user's own weak forms, against known answers."""

import gc
import math
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import FIRST_FOLD, ROOT, SECOND_FOLD, interrupt_at, launch_on, orders, relative
from pytest import approx
from scipy.integrate import solve_ivp

import icefold

pytestmark = pytest.mark.fem
BRATU_FOLD = 3.513830719  # on the unit interval


@pytest.fixture
def fd():
    import firedrake

    return firedrake


def bratu(fd, cells=16, degree=2, *, time=1.0, size=1.0, **more):
    """Its unknown is `size` times the usual one, and its time `time` times."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", degree)
    z, z_t, v = fd.Function(space), fd.Function(space), fd.TestFunction(space)
    lam, time, size = map(fd.Constant, (1.0, time, size))
    F = (time * z_t * v + z.dx(0) * v.dx(0) - size * lam * fd.exp(z / size) * v) * fd.dx(degree=6)
    bc = fd.DirichletBC(space, 0, "on_boundary")
    return icefold.FormProblem(
        F, z, z_t, {"lam": lam}, bc, **{"observe": {"mean": z * fd.dx}} | more
    )


def bratu_by_differences(lam, time, cells=200):
    """The mean after that time, from zero."""

    def rate(_, u):
        return np.diff(np.pad(u, 1), 2) * cells**2 + lam * np.exp(u)

    return (
        solve_ivp(rate, (0, time), np.zeros(cells - 1), "LSODA", rtol=1e-8).y[:, -1].sum() / cells
    )


def scalars(fd, rates, start, **values):
    """The ordinary differential equations ż = rates(*z, **values), in Real spaces."""
    real = fd.FunctionSpace(fd.UnitIntervalMesh(2), "R", 0)
    space = fd.MixedFunctionSpace([real] * len(start)) if len(start) > 1 else real
    z, z_t = fd.Function(space), fd.Function(space)
    constants = {name: fd.Constant(value) for name, value in values.items()}
    for part, value in zip(z.subfunctions, start, strict=True):
        part.assign(value)
    terms = zip(
        fd.split(z_t), rates(*fd.split(z), **constants), fd.TestFunctions(space), strict=True
    )
    return icefold.FormProblem(sum((a - b) * v for a, b, v in terms) * fd.dx, z, z_t, constants)


def oscillator(fd, time=1.0, sizes=(1.0, 1.0)):
    """ṙ = r (mu − r²), turning at the rate omega, all over an interval with diffusion."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    z, z_t = fd.Function(space * space), fd.Function(space * space)
    mu, omega, time, *sizes = map(fd.Constant, (0.0, 2.0, time, *sizes))
    (x, y), rates = ([f[k] / sizes[k] for k in (0, 1)] for f in (z, time * z_t))
    growth = mu - (omega - 2) / 4 - x**2 - y**2
    forces = growth * x - omega * y, omega * x + growth * y
    terms = zip((x, y), rates, forces, fd.TestFunctions(z.function_space()), strict=True)
    F = sum((rate - force) * v + u.dx(0) * v.dx(0) for u, rate, force, v in terms) * fd.dx
    return icefold.FormProblem(F, z, z_t, {"mu": mu, "omega": omega}, observe={"x": z[0] * fd.dx})


def test_the_fold_converges_at_twice_the_degree(fd):
    folds = [icefold.continue_branch(bratu(fd, n, 1), from_=3, to=4).events[0] for n in (8, 16, 32)]
    assert orders([fold.parameter - BRATU_FOLD for fold in folds]) == approx([2, 2], abs=0.05)


@pytest.mark.parametrize(("time", "size"), [(1e-6, 1e6), (1e6, 1e-6)])
def test_units_do_not_matter_to_a_branch_or_a_run(fd, time, size):
    problem = bratu(fd, time=time, size=size)
    branch = icefold.continue_branch(problem, from_=0, to=10, at=[1e-9, 3])
    (fold,), (small, stable, unstable) = branch.events, branch.at
    assert (fold.type, fold.parameter) == ("fold", relative(BRATU_FOLD, 1e-5))
    assert small.growth * time == relative(-(math.pi**2), 1e-4)
    assert (stable.unstable, unstable.unstable) == (0, 1)
    run = icefold.evolve(problem, lam=3, duration=20 * time, at=[0.1 * time, 20 * time])
    assert run.at[1].mean == relative(stable.mean, 1e-5)
    assert run.at[0].mean / size == relative(bratu_by_differences(3, 0.1), 2e-4)


@pytest.mark.parametrize(("time", "sizes"), [(1e-6, (1e6, 1e-6)), (1e6, (1e-6, 1e-6))])
def test_units_do_not_matter_to_a_hopf_point_or_its_cycles(fd, time, sizes):
    problem, along = oscillator(fd, time, sizes), {"param": "mu", "from_": -1, "to": 0.25}
    cycles = icefold.orbits(problem, at=0.25, **along)
    assert cycles.events[0].parameter == approx(0, abs=1e-7) and cycles.lyapunov < 0
    assert cycles.at[0].period == relative(math.pi * time, 1e-5)
    assert cycles.at[0].amplitude == relative(0.5 * sizes[0], 1e-3)
    assert cycles.at[0].multiplier == relative(math.exp(-0.5 * math.pi), 1e-2)
    curve = icefold.curve(problem, "omega", (1, 4), at=4, **along)
    assert (curve.at[0].parameter, curve.at[0].period / time) == approx((0.5, math.pi / 2))


def test_the_lyapunov_coefficient_is_in_the_units_of_the_form(fd):
    """With x + iy = √2 z for a mode of norm 1, the cubic term is −2 z |z|²."""
    cycles = icefold.orbits(oscillator(fd), param="mu", from_=-1, to=1e-3)
    assert cycles.lyapunov == relative(-2 / 2, 1e-3)


def test_scalars_alone_have_their_cusp(fd):
    problem = scalars(fd, lambda x, a, b: [a + b * x - x**3], [-1.5], a=-1.0, b=1.0)
    found = icefold.curve(problem, "b", (-1, 1), param="a", to=1, at=0.75)
    assert [(e.type, e.parameter, e.second) for e in found.events] == [
        ("cusp", approx(0, abs=1e-6), approx(0, abs=1e-6))
    ]
    assert sorted(point.parameter for point in found.at) == approx([-0.25, 0.25])


def test_a_narrow_s_curve_on_a_large_offset_is_not_stepped_over(fd):
    problem = scalars(fd, lambda T, a: [a + (T - 288) - (T - 288) ** 3], [284], a=-40.0)
    folds = icefold.continue_branch(problem, to=40).events
    assert [fold.parameter for fold in folds] == relative([2 / 27**0.5, -2 / 27**0.5], 1e-8)


def test_a_parameter_in_a_boundary_condition_and_a_zero_state(fd):
    space = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 2)
    z, z_t, v, edge = fd.Function(space), fd.Function(space), fd.TestFunction(space), fd.Constant(0)
    F = (z_t * v + z.dx(0) * v.dx(0) - fd.exp(z) * v) * fd.dx
    problem = icefold.FormProblem(F, z, z_t, {"edge": edge}, fd.DirichletBC(space, edge, (1, 2)))
    fold = icefold.continue_branch(problem, to=2).events[0]
    assert fold.parameter == relative(math.log(BRATU_FOLD), 1e-5)
    assert float(edge) == 0 and not z.dat.data_ro.any()


def test_a_trivial_branch_loses_its_stability_at_each_eigenvalue(fd):
    space = fd.FunctionSpace(fd.UnitIntervalMesh(32), "CG", 2)
    z, z_t, v, r = fd.Function(space), fd.Function(space), fd.TestFunction(space), fd.Constant(1)
    F = (z_t * v + z.dx(0) * v.dx(0) - (r * z - z**3) * v) * fd.dx
    problem = icefold.FormProblem(F, z, z_t, {"r": r}, fd.DirichletBC(space, 0, (1, 2)))
    events = icefold.continue_branch(problem, to=50).events
    assert [(e.type, e.parameter) for e in events] == [
        ("crossing", relative((k * math.pi) ** 2, 1e-4)) for k in (1, 2)
    ]


def test_two_crossings_that_a_requested_point_reveals_are_found(fd):
    problem = scalars(fd, lambda x, y, a: [a - x, (1e-4 - x**2) * y], [-1.0, 0.0], a=-1.0)
    events = icefold.continue_branch(problem, to=1.1, at=0).events
    assert [(e.type, e.parameter, e.unstable) for e in events] == [
        ("crossing", approx(value), 0) for value in (-0.01, 0.01)
    ]


def test_a_multiplier_fixes_a_constant_that_the_field_leaves_free(fd):
    """Its field block is singular, and its constraint has index 2."""
    mesh = fd.UnitIntervalMesh(16)
    space = fd.FunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "R", 0)
    z, z_t, mean = fd.Function(space), fd.Function(space), fd.Constant(1.0)
    (u, source), (v, q) = fd.split(z), fd.TestFunctions(space)
    F = (z_t[0] * v + u.dx(0) * v.dx(0) - source * v + (u - mean) * q) * fd.dx
    problem = icefold.FormProblem(F, z, z_t, {"m": mean}, names=["u", "source"])
    (point,) = icefold.continue_branch(problem, to=2, at=2).at
    assert (point.u_rms, point.source, point.growth) == approx((2, 0, -(math.pi**2)), abs=1e-3)
    z.sub(0).interpolate(1 + fd.cos(math.pi * fd.SpatialCoordinate(mesh)[0]))
    (end,) = icefold.evolve(problem, duration=0.1, at=0.1).at
    assert end.u_rms**2 - 1 == relative(math.exp(-0.2 * math.pi**2) / 2, 2e-3)


def test_convection_begins_at_rayleighs_number(fd):
    """Stokes flow between free-slip plates, whose velocity is zero but for rounding error."""
    mesh = fd.RectangleMesh(6, 6, 2**0.5, 1)
    spaces = (
        fd.VectorFunctionSpace(mesh, "CG", 2),
        *(fd.FunctionSpace(mesh, "CG", k) for k in (1, 2)),
    )
    space = fd.MixedFunctionSpace([*spaces, fd.FunctionSpace(mesh, "R", 0)])
    z, z_t, Ra = fd.Function(space), fd.Function(space), fd.Constant(100)
    (u, p, T, level), (v, q, S, c) = fd.split(z), fd.TestFunctions(space)
    F = fd.inner(fd.grad(u), fd.grad(v)) - p * fd.div(v) - Ra * T * v[1] + (fd.div(u) + level) * q
    F += (z_t[3] + fd.dot(u, fd.grad(T)) - u[1]) * S + fd.dot(fd.grad(T), fd.grad(S)) + p * c
    bcs = [fd.DirichletBC(space.sub(0).sub(k), 0, (1 + 2 * k, 2 + 2 * k)) for k in (0, 1)]
    bcs.append(fd.DirichletBC(space.sub(2), 1, (3, 4)))
    branch = icefold.continue_branch(
        icefold.FormProblem(F * fd.dx, z, z_t, {"Ra": Ra}, bcs), to=800
    )
    assert [(e.type, e.parameter) for e in branch.events] == [
        ("crossing", relative(27 * math.pi**4 / 4, 2e-3))
    ]
    assert branch.to_xarray()["z0"].shape[1:] == (13**2, 2)


def test_a_forcing_and_a_kick(fd):
    problem = scalars(fd, lambda x, a: [a - x], [0.0], a=0.0)
    ramp = icefold.evolve(problem, forcing={"a": "ramp 2 over 2"}, duration=2, at=2)
    assert (ramp.at[0].time, ramp.at[0].z) == approx((2, 1 + math.exp(-2)), rel=1e-4)
    kicked = icefold.evolve(problem, a=1, start={"a": 1}, kick=0.1, duration=1, at=1)
    assert kicked.at[0].z == relative(1 + 0.1 / math.e, 1e-4)


def test_a_state_that_grows_without_bound_ends_the_branch(fd):
    branch = icefold.continue_branch(scalars(fd, lambda x, a: [1 - a * x], [1.0], a=1.0), to=-1)
    assert "grown a millionfold" in branch.ending and len(branch.to_xarray().point) < 300


def test_no_steady_state_is_said_and_a_fallback_is_noted(fd):
    with pytest.raises(icefold.GaveUpError, match="no steady state was found near the first guess"):
        icefold.continue_branch(bratu(fd), from_=5, to=6)
    problem = scalars(fd, lambda x, a: [a + x - x**3], [-(3**-0.5)], a=1.0)
    branch = icefold.continue_branch(problem, to=2, at=1)
    assert branch.at[0].z == relative(1.324718, 1e-6) and "time steps" in branch.notes[0]


def test_a_run_is_stored_drawn_restored_and_resumed(fd):
    with pytest.raises(KeyboardInterrupt):
        icefold.continue_branch(bratu(fd), to=10, out="run", progress=interrupt_at(6))
    with pytest.raises(icefold.InputError, match="problem="):
        icefold.resume("run")
    with pytest.raises(icefold.InputError, match="not the problem of the stored run"):
        icefold.resume("run", problem=bratu(fd, cells=8))
    icefold.resume("run", problem=(problem := bratu(fd)))
    stored = icefold.load("run")
    z = problem.restore(stored, stored.events[0].index)
    assert z.dat.data_ro.max() == relative(1.18684, 1e-4)
    assert float(problem.parameters["lam"]) == relative(BRATU_FOLD, 1e-5)
    assert Path("run/branch.png").exists() and "mean" in Path("run/branch.csv").read_text()
    assert stored.plot_modes().axes


def test_a_run_stored_in_format_4_opens_and_resumes(fd):
    shutil.copytree(ROOT / "tests" / "stored" / "format-4-form", "run")
    assert icefold.load("run").status == "interrupted"
    (fold,) = icefold.resume("run", problem=bratu(fd, cells=4)).events
    assert fold.parameter == relative(BRATU_FOLD, 2e-3)


def test_the_derivative_by_any_coefficient(fd):
    problem = bratu(fd)
    by_lam = fd.assemble(problem.derivative(problem.parameters["lam"]))
    mass = fd.assemble(problem.derivative(problem.z_t)).M.values
    assert (by_lam.dat.data_ro.sum(), mass.sum()) == approx((-1, 1))


def test_a_form_that_does_not_suit_gets_one_line(fd):
    good = bratu(fd)
    F, z, z_t, lam, v = good.F, good.z, good.z_t, good.parameters, good.F.arguments()[0]
    make, other = (
        icefold.FormProblem,
        fd.Function(fd.FunctionSpace(z.function_space().mesh(), "DG", 0)),
    )
    for cause, action in {
        "no time derivative": lambda: make(z * v * fd.dx, z, z_t),
        "without '== 0'": lambda: make(F == 0, z, z_t),
        "one test function": lambda: make(z * z_t * fd.dx, z, z_t),
        "same space": lambda: make(F, z, other),
        "'mu' appears in neither": lambda: make(F, z, z_t, {"mu": fd.Constant(1)}),
        "must be a scalar Constant": lambda: make(F, z, z_t, {"lam": 1.0}),
        "must be an integral": lambda: make(F, z, z_t, lam, observe={"peak": z}),
        "has no parameter 'mu'": lambda: icefold.continue_branch(good, param="mu", to=2),
        "say with to=": lambda: icefold.continue_branch(good),
        "cells": lambda: icefold.continue_branch(good, to=2, cells=8),
        "cannot name": lambda: icefold.continue_branch(bratu(fd, names=["period"]), to=2),
        "can be given to": lambda: icefold.assess(good),
    }.items():
        with pytest.raises(icefold.InputError, match=cause) as caught:
            action()
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize("name", ["bratu", "brusselator", "marine_ice_sheet"])
@pytest.mark.long
def test_the_examples(name):
    script = ROOT / "examples" / f"{name}.py"
    found = runpy.run_path(str(script))
    assert len(script.read_text().splitlines()) < 100
    if name == "bratu":
        assert found["fold"].parameter == relative(6.808124, 1e-4)
    elif name == "brusselator":
        assert found["hopf"].parameter == relative(found["exact"], 1e-5)
        assert found["curve"].at[0].parameter == relative(found["exact"] + 1.25, 1e-5)
        run = icefold.evolve(found["problem"], b=3.4, duration=60).to_xarray()
        late = run["mean"].values[run["year"].values > 50]
        assert (late.min(), late.max()) == approx(
            (found["last"].mean_min, found["last"].mean_max), 5e-3
        )
    else:
        folds = [event.parameter for event in found["branch"].events]
        assert folds == relative([FIRST_FOLD, SECOND_FOLD], 1e-3)


ON_RANKS = """
import sys
sys.path[:0] = [{tests!r}, {here!r}]
import firedrake as fd, icefold
from test_forms import bratu, oscillator, scalars

along = {{"param": "mu", "from_": -1, "to": 0.04}}
icefold.continue_branch(bratu(fd), from_=3, to=4, out="branch")
icefold.orbits(oscillator(fd), at=0.04, out="orbits", **along)
icefold.curve(oscillator(fd), "omega", (2, 4), at=4, out="curve", **along)
problem = scalars(fd, lambda x, a: [a - x], [0.0], a=1.0)
icefold.evolve(problem, duration=1, at=1, out="run")
"""


def test_two_ranks(fd):
    script = ON_RANKS.format(tests=str(ROOT / "tests"), here=str(Path(__file__).parent))
    done = launch_on(2, sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    ours, alone = icefold.load("branch"), icefold.continue_branch(bratu(fd), from_=3, to=4)
    assert ours.events[0].parameter == relative(alone.events[0].parameter, 1e-10)
    fields = [one.to_xarray()["z"].values[one.events[0].index] for one in (ours, alone)]
    assert fields[0] == approx(fields[1], abs=1e-6) and np.ptp(fields[0]) > 1
    assert icefold.load("orbits").at[0].amplitude == relative(0.2, 1e-3)
    assert icefold.load("orbits").lyapunov == relative(-1, 1e-3)
    assert icefold.load("curve").at[0].parameter == approx(0.5)
    assert icefold.load("run").at[0].z == relative(1 - 1 / math.e, 1e-4)


def test_solvers_do_not_pile_up(fd):
    from petsc4py import PETSc

    def solvers_after_a_study():
        icefold.continue_branch(problem, to=1.1)
        gc.collect()
        return sum(isinstance(one, PETSc.SNES | PETSc.KSP) for one in gc.get_objects())

    problem = bratu(fd)
    assert solvers_after_a_study() >= solvers_after_a_study()

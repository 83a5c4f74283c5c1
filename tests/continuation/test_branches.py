"""Branches, their special points, and curves of those, on systems with known answers."""

import numpy as np
import pytest
import toys
from pytest import approx

from continuation.backends.scipy_backend import ScipyBackend
from continuation.problem import SolverError, TimeOptions
from continuation.singular.equations import singular_states
from continuation.singular.locus import CLOSED, locus
from continuation.singular.sensitivity import influence_on_fold
from continuation.sparse import Matrix
from continuation.steady.arclength import StepOptions
from continuation.steady.axis import Axis
from continuation.steady.branch import BranchOptions, Point
from continuation.steady.curves import SteadyStates
from continuation.steady.pieces import Diagram
from continuation.steady.ripples import skipping_ripples
from continuation.steady.stability import StabilityOptions, spectrum


def test_folds_and_every_crossing(backend):
    _, points = toys.cusp(backend).trace("a", -1, 1, [-1.3], at=[0.0])
    folds = toys.events(points)
    assert [p.value for p in folds] == approx([2 / 27**0.5, -2 / 27**0.5], abs=1e-10)
    assert [p.eigenvalue for p in folds] == approx([0, 0], abs=1e-8)
    crossings = [p for p in points if p.kind == "at"]
    assert [p.x[0] for p in crossings] == approx([-1, 0, 1], abs=1e-9)
    assert [p.eigenvalue for p in crossings] == approx([-2, 1, -2])
    assert [p.unstable for p in crossings] == [0, 1, 0]
    assert (points[-1].value, points[-1].ending) == (1, "end")


@pytest.mark.parametrize("b", [1e-2, 1e-3, 1e-4])
def test_two_folds_within_one_step_are_found(backend, b):
    _, points = toys.cusp(backend, b).trace("a", -1, 1, [-1])
    assert [p.x[0] for p in toys.events(points)] == approx([-((b / 3) ** 0.5), (b / 3) ** 0.5])


def test_steps_do_not_jump_to_a_branch_close_by(backend):
    hyperbola = toys.Toy(backend, 1, lambda x, a: [a**2 + 1e-4 - x**2], a=0.0)
    _, points = hyperbola.trace("a", -1, 1, [1])
    assert points[-1].x[0] == approx(1, abs=1e-3)


def test_hopf_point(backend):
    _, points = toys.brusselator(backend).trace("b", 1, 3, [1, 1])
    (hopf,) = toys.events(points)
    assert (hopf.kind, hopf.value, hopf.frequency) == ("hopf", approx(2, abs=1e-9), approx(1))
    assert (points[0].unstable, points[-1].unstable) == (0, 2)


def test_a_change_of_stability_without_a_fold_has_its_event(backend):
    transcritical = toys.Toy(backend, 1, lambda x, a: [a * x - x**2], a=0.0)
    (event,) = toys.events(transcritical.trace("a", -0.77, 1, [0])[1])
    assert (event.kind, event.value) == ("crossing", approx(0, abs=1e-8))


def test_a_fast_growing_mode_is_seen_beside_a_slow_cluster(backend):
    rates = np.append([30.0, 0.28, 5e-4], -0.007 - 1e-5 * np.arange(150) ** 2)
    toy = toys.Toy(backend, len(rates), lambda *x: rates * np.array(x))
    found = spectrum(toy, np.zeros(len(rates) + 1), {})
    assert found.eigenvalues[: found.unstable] == approx(rates[:3], rel=1e-6)


def test_a_limit_ends_the_branch(backend):
    _, points = toys.cusp(backend).trace(
        "a", -1, 1, [-1.3], limits={"wall": lambda x, _: 0.1 - x[0]}
    )
    assert (points[-1].ending, points[-1].x[0]) == ("wall", approx(0.1))


def test_newton_without_a_root_raises(backend):
    with pytest.raises(SolverError):
        toys.Toy(backend, 1, lambda x, a: [x**2 + a], a=1.0).trace("a", 1, 2, [0.3])


@pytest.mark.parametrize(
    "make",
    [
        lambda: StepOptions(first=1, longest=0.5),
        lambda: StabilityOptions(shifts=(1.0, 0.1)),
        lambda: TimeOptions(order=6),
    ],
)
def test_options_are_checked_when_made(make):
    with pytest.raises(ValueError):
        make()


def test_a_singular_matrix_is_a_solver_error(backend):
    singular = Matrix.from_dense(np.ones((2, 2)))
    with pytest.raises(SolverError):
        backend.newton(lambda x: x - [1, 2], lambda _: singular, np.zeros(2))
    with pytest.raises(SolverError):
        backend.factorise(singular).solve(np.array([1.0, 2.0]))
    root = backend.newton(lambda x: x - [1, 2], lambda _: Matrix.from_dense(np.eye(2)), np.zeros(2))
    assert root.x == approx([1, 2])


def follow_in(toy, curve, event, second, start, ends, direction):
    states = SteadyStates(toy, [*curve.axes, Axis(second)])
    y = states.pack(event.x, event.value, start)
    system, guess = singular_states(states, y, event.mode, event.frequency)
    first = system.correct_holding(guess, states.size + 1)
    options = BranchOptions({end: str(end) for end in ends})
    return list(locus(system, first if direction > 0 else first.reversed(), options))


def test_fold_curve_turns_in_a_cusp(backend):
    toy = toys.cusp(backend)
    curve, points = toy.trace("a", -1, 1, [-1.3])
    points = follow_in(toy, curve, toys.events(points)[0], "b", 1, [2], -1)
    assert [27 * p.first**2 for p in points] == approx([4 * p.second**3 for p in points], abs=1e-8)
    (cusp,) = toys.events(points)
    assert (cusp.kind, cusp.first, cusp.second) == (
        "cusp",
        approx(0, abs=1e-9),
        approx(0, abs=1e-9),
    )
    assert points[-1].first == approx(-((32 / 27) ** 0.5))


def test_hopf_curve(backend):
    toy = toys.brusselator(backend)
    curve, points = toy.trace("b", 1, 3, [1, 1])
    points = follow_in(toy, curve, toys.events(points)[0], "a", 1, [2], 1)
    assert [p.first for p in points] == approx([1 + p.second**2 for p in points], rel=1e-9)
    assert [p.frequency for p in points] == approx([p.second for p in points], rel=1e-8)


def test_bogdanov_takens_point_ends_the_hopf_curve_and_marks_the_fold_curve(backend):
    toy = toys.bogdanov_takens(backend)
    curve, points = toy.trace("a", -0.5, 1, [-0.37, 0], limits={"far": lambda x, _: 0.9 - x[0]})
    hopf, fold = toys.events(points)
    hopfs, folds = (follow_in(toy, curve, event, "b", -1, [1], 1) for event in (hopf, fold))
    assert hopfs[-1].ending == "bogdanov-takens"
    assert folds[-1].second == 1
    for points in (hopfs, folds):
        (point,) = toys.events(points)
        assert point.kind == "bogdanov-takens"
        assert (point.first, point.second) == approx((0, 0), abs=1e-7)


def test_hopf_curve_ends_well_whichever_unknown_leads_its_mode(backend):
    for b in np.linspace(-4, -0.25, 16):
        toy = toys.bogdanov_takens(backend, b)
        curve, points = toy.trace("a", -0.01, 0.01, [0, 0])
        last = follow_in(toy, curve, toys.events(points)[0], "b", b, [1], 1)[-1]
        assert last.ending == "bogdanov-takens"
        assert (last.first, last.second) == approx((0, 0), abs=1e-10)


def test_closed_curve_is_followed_once(backend):
    sphere = toys.Toy(backend, 1, lambda x, a, b: [1 - a**2 - b**2 - x**2], a=0.0, b=0.0)
    curve, points = sphere.trace("a", 0, 2, [1], limits={"far": lambda x, _: x[0] + 0.5})
    points = follow_in(sphere, curve, toys.events(points)[0], "b", 0, [-2, 2], 1)
    assert points[-1].ending == CLOSED
    assert np.unwrap([np.arctan2(p.second, p.first) for p in points])[-1] == approx(2 * np.pi)


def test_the_folds_of_a_rippled_branch_are_its_extremes(backend):
    """The ripples are 1e-3 deep, and turn back all over the branch's flat parts."""
    toy = toys.Toy(backend, 1, lambda x, a: [a + x - x**3 + 1e-3 * np.sin(200 * x)], a=0.0)
    curve = SteadyStates(toy, [Axis("a")])
    start = curve.correct_holding(curve.pack(toy.state(-1.3), -1), -1)
    for longest in (0.2, 0.25, 0.3):
        steps = StepOptions(longest=longest, max_turn=1.2, easy=5, ripples=0.15)
        options = BranchOptions(
            {1: "end"}, steps=steps, stability=None, place=lambda x, _: 10 * x[0]
        )
        true = toys.events(Diagram(curve, options).trace_from(start, ""))
        points = toy.trace("a", -1, 1, [-1.3], steps=steps, stability=None)[1]
        assert [p.value for p in true] == approx([2 / 27**0.5, -2 / 27**0.5], abs=5e-3)
        assert [p.side for p in true] == [-1, 1] and len(points) < 50


@pytest.mark.parametrize("way", [1, -1])
def test_folds_that_are_near_or_have_no_way_back_between_them_are_ripples(way):
    level = [(-9, 1, -1), (-7, 1.5, 0), (-5, 2, 1)]
    near = [(4, 4, 1), (4.2, 4.05, 0), (4.5, 4.1, -1)]
    path = [*level, (0, 4.9, 0), (1, 5, -1), (1.5, 4.9, 0), *near, (9, 3, 1)]

    def points():
        for x, value, side in path:
            kind = "fold" if side else "at" if x == 4.2 else "step"
            yield Point(x, way * value, kind, side=way * side)
        raise SolverError("lost")

    kept = []
    with pytest.raises(SolverError):
        for point in skipping_ripples(points(), lambda p: p.x):
            kept.append(point)
    assert [p.x for p in kept] == [0, 1, 1.5, 4.2, 9]
    assert [p.x for p in kept if p.follows_ripple] == [0, 4.2, 9]


RIPPLE = 0.012


def rippled_points(trend, seed):
    """Steps of about a ripple's length, with a fold wherever the slope has changed its sign."""
    random = np.random.default_rng(seed)
    phase = random.uniform(-1, 1)  # so that it starts by rising

    def point(x, kind="step", side=0):
        slope = trend.deriv()(x) + RIPPLE * np.pi * np.cos(np.pi * x + phase)
        return Point(
            x, trend(x) + RIPPLE * np.sin(np.pi * x + phase), kind, int(slope < 0), side=side
        )

    yield (last := point(-60.0))
    while last.x < 60:
        new = point(last.x + random.uniform(0.8, 2.6))
        if side := last.unstable - new.unstable:
            between = (point(x, "fold", side) for x in np.linspace(last.x, new.x, 6)[1:-1])
            yield min(between, key=lambda fold: side * fold.value)
        yield (last := new)


@pytest.mark.parametrize(
    ("trend", "folds"),
    [([0, 0, -2e-4], [0]), ([0, -4.8e-3, 0, 7.1e-6], [-15, 15]), ([0, 2e-3, 0, 3e-6], [])],
)
def test_deep_ripples_seldom_add_a_fold_or_hide_one(trend, folds):
    """They are a quarter as deep as the S. Steps may by chance meet them all in one phase."""
    trend, right = np.polynomial.Polynomial(trend), 0
    for seed in range(100):
        *kept, last = skipping_ripples(rippled_points(trend, seed), lambda p: p.x / 4)
        found = [p.x for p in kept if p.kind == "fold" and p.x < 50]  # later, none can tell
        right += [trend(x) for x in found] == approx([trend(x) for x in folds], abs=2 * RIPPLE)
        steps = [p for p in kept if p.kind == "step" and p.x < 50]
        assert [p.unstable for p in steps] == [np.searchsorted(found, p.x) % 2 for p in steps]
        assert last.x >= 60
    assert right >= 90


@pytest.mark.parametrize("start", [-0.03, 0.0, 0.02])
def test_the_derivative_of_a_fold_that_is_nearly_a_corner(start):
    """It moves as 2b, where holding x would give -1 on one side and 3 on the other."""

    def rate(x, lam, b):
        return [lam - 2 * b - (x - b) + 2 * np.sqrt((x - b) ** 2 + 1e-5)]

    toy = toys.Toy(ScipyBackend(), 1, rate, lam=0.0, b=0.0)
    curve = SteadyStates(toy, [Axis("lam")])
    near = curve.pack(toy.state(start), start - 2 * abs(start))
    y, influence = influence_on_fold(curve, near, toy.state(1.0), -1)
    by_b = toy.residual(y[:-1], {"lam": y[-1], "b": 1e-30j}).imag / 1e-30
    assert influence @ by_b == approx(2, rel=0.01)

"""A steady flowline with the observed surface, grounding line and shelf."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.problem import SolverError, Vector
from continuation.steady.axis import Axis
from continuation.steady.curves import SteadyStates
from continuation.steady.homotopy import by_damped_newton
from icefold.case.case import Case
from icefold.case.checks import OCEAN_KEYS, SHELF_KEYS
from icefold.flowline.discretised import Discretised
from icefold.flowline.fit import record
from icefold.flowline.fit.balance import in_balance
from icefold.flowline.fit.inversion import (
    BUTTRESSING,
    SIDE_DRAG,
    Friction,
    Inversion,
    first_friction,
)
from icefold.flowline.fit.observations import Observations
from icefold.flowline.fit.record import GOOD_FIT
from icefold.flowline.fit.shelf_fit import SteadyShelf, steady_shelf
from icefold.results.kinds import Fit
from icefold.running.family import Observing
from icefold.running.run import Run
from marine_ice.errors import InputError
from marine_ice.glacier import arguments
from meshes import graded

_FINEST_KNOTS = 8e3  # m
_ROWS_PER_KNOT, _CELLS_PER_KNOT = 8, 2  # of the fitted table, and of the mesh that fits it
_FRONT_CELLS, _FRONT_GRADING = 40, 9  # that mesh's boundary layer at the grounding line
_LEAST_HELD_BACK = {"unasked": 0.1, "asked": 0.01}  # of the ice's pull, for a shelf to be fitted
_THINNEST_SHELF = 20.0  # m: a tip that tapers to nothing has no definite end
_IN_TIME = {"time_order": 2, "time_tol": 1e-4}  # higher orders are unstable at such a tip
_EASED = 30  # times the Coulomb coefficient, at which that limit hardly matters
_WORSE, _HARMLESS = 1.5, 2.0  # by which factor, and by how many m more, a misfit may grow
_SHORTEST_STEP = 0.2  # in the logarithm of a parameter
_MOST_ROUNDS, _SETTLED = 6, 0.02  # of fitting sheet and side drag in turn, and the drag's change


def observing(case: Case, given: Mapping[str, Any], for_a_verdict: bool) -> Observing:
    """What the case leaves to its fit. Raises `InputError` if it cannot be fitted."""
    if case.glacier.moving_bed or "C" not in arguments(case.glacier.sliding):
        raise InputError("a fit needs a fixed bed (moving_bed) and a sliding law that uses C")
    in_balance(case, observed := Observations(case))
    own = {*SHELF_KEYS, "calving", "melting"} - set(OCEAN_KEYS)
    is_left_open = not own & set(case.keys) and all(
        getattr(case.settings, key) for key in {"shelf", "lateral_drag"} & set(case.keys)
    )
    found: dict[str, Any] = {"may_raise_f": "f" not in case.keys}
    if is_left_open and not observed.lacks_for_ocean():
        found["shelf"] = "asked" if case.settings.shelf else "unasked"
        found["sides_of_sheet"] = case.settings.lateral_drag is True
    return Observing(found, observed)


class SlackShelfError(SolverError):
    """No drag at the sides is needed to explain the grounding line."""


@dataclass(frozen=True)
class _Solved:
    """On the mesh that the fitted case will have, which its `scalar` must suit."""

    model: Discretised
    state: Vector
    scalar: Axis
    value: float
    penalty: float


def fit(run: Run[Fit], prepared: Observations | None) -> Generator[str, None, Case]:
    """Gives the run its one row, and returns the fitted case."""
    given, wish = run.case, run.arguments.get("shelf")
    observed = prepared or Observations(given)
    alone = dict.fromkeys(["shelf", "lateral_drag", "lateral_drag_scale", *OCEAN_KEYS])
    case, balance = in_balance(given.set(**alone) if wish else given, observed)
    run.note(*observed.notes)
    fitter = _Fitter(run, case, observed)
    inversion = yield from fitter.sheet()
    solved, no_ocean, is_slack = None, observed.lacks_for_ocean(), False
    if wish:
        try:
            solved = yield from fitter.with_shelf(inversion, _LEAST_HELD_BACK[wish])
        except SolverError as error:
            is_slack = isinstance(error, SlackShelfError)
            no_ocean = str(error) if is_slack else f"the shelf could not be fitted: {error}"
            run.note(f"{no_ocean}; so one number, the buttressing, stands for it")
    solved = solved or fitter.as_it_is(inversion)

    # The fitted case is set up to be continued towards a shelf that is half as strong.
    name, value = solved.scalar.name, solved.value
    weaker = value * (2 if solved.scalar is BUTTRESSING else 0.5)
    start = {"param": name, "from_": None, "to": weaker, "whole_bed": None}
    fitted = solved.model.case.set(**{name: value}, **start, state=f"{observed.x_g / 1e3:.4f} km")
    more = {"balance": balance, "penalty_m": solved.penalty, "no_ocean": no_ocean}
    more |= {"melt_fitted": bool(wish) and not no_ocean, "shelf_is_slack": is_slack}
    more |= {"no_ocean": None} if fitted.glacier.shelf_buttresses else {}
    record.record(run, solved.model, solved.state, observed, fitted, more)
    run.ending = f"fitted to the {balance}"
    return fitted


def _settled(inversion: Inversion) -> Generator[str, None, Inversion]:
    yield from (f"the surface is within {misfit:.2f} m RMS" for misfit in inversion.steps())
    return inversion


class _Fitter:
    def __init__(self, run: Run[Fit], case: Case, observed: Observations) -> None:
        self._run, self._case, self._observed = run, case.set(C=None, C_scale=None), observed
        self._spacing, length = max(_FINEST_KNOTS, 2 * case.smoothing), case.glacier.length
        self._rows = np.linspace(0, length, int(_ROWS_PER_KNOT * length / self._spacing) + 2)
        # Few sizes, so that they are reused.
        even = 8 * math.ceil(_CELLS_PER_KNOT * observed.x_g / self._spacing / 8)
        self._mesh = graded(_FRONT_CELLS + even, _FRONT_GRADING, even / (_FRONT_CELLS + even))

    def sheet(self) -> Generator[str, None, Inversion]:
        """A shelf that the user describes holds back by its sides, if any drag will do."""
        friction = first_friction(self._case.glacier, self._observed, self._spacing)
        model = self._model(friction, self._mesh)
        if model.glacier.shelf_buttresses:
            with suppress(SolverError):
                inversion = yield from self._inverted(model, friction, SIDE_DRAG)
                if inversion.misfit <= GOOD_FIT:
                    return inversion
            self._run.note("no drag at the sides fits the surface, so the buttressing is fitted")
        return (yield from self._inverted(model, friction, BUTTRESSING))

    def as_it_is(self, inversion: Inversion) -> _Solved:
        model = self._model(inversion.friction)
        state = model.layout.transfer(inversion.state, inversion.model.layout)
        return self._solved(model, state, inversion.scalar, inversion.value, inversion.weight)

    def with_shelf(self, inversion: Inversion, least: float) -> Generator[str, None, _Solved]:
        """The sheet's friction stands for the drag of its sides too, unless the user has both."""
        given, shelf = self._run.case, self._shelf_of(inversion, least)
        for _ in range(_MOST_ROUNDS * self._run.arguments["sides_of_sheet"]):
            inversion = yield from self._with_sides(inversion, drag := shelf.side_drag)
            if abs((shelf := self._shelf_of(inversion, least)).side_drag / drag - 1) < _SETTLED:
                break
        keys: dict[str, Any] = {key: given.values[key] for key in OCEAN_KEYS}
        keys |= {"shelf": True, "calving": "position", "front": shelf.x[-1], "buttressing": None}
        keys["lateral_drag"] = inversion.model.glacier.lateral_drag or "shelf"
        keys["melted_through"] = min(_THINNEST_SHELF, shelf.h.min() / 4)
        keys |= {key: value for key, value in _IN_TIME.items() if key not in given.keys}
        keys["melt"] = shelf.melt_table(given.glacier, self._spacing)
        keys["thermal_forcing"] = keys["thermal_forcing"] or shelf.thermal_forcing(given.glacier)
        model = self._model(inversion.friction, **keys | {"warming": None})
        state = shelf.with_sheet(model, inversion.model, inversion.state)
        return self._solved(model, state, SIDE_DRAG, shelf.side_drag, inversion.weight)

    def _shelf_of(self, inversion: Inversion, least: float) -> SteadyShelf:
        assert self._observed.shelf
        if inversion.value > 1 - least:
            raise SlackShelfError(
                f"the shelf hardly holds the ice back, at a buttressing of {inversion.value:.2f}"
            )
        return steady_shelf(inversion.model, inversion.state, self._observed.shelf)

    def _with_sides(self, inversion: Inversion, drag: float) -> Generator[str, None, Inversion]:
        keys = {"lateral_drag": True, SIDE_DRAG.name: drag}
        model, inversion = self._model(inversion.friction, self._mesh, **keys), copy(inversion)
        if not inversion.model.glacier.lateral_drag:  # as good as none
            inversion.model = model.on(model.glacier.with_values(lateral_drag_scale=drag / 100))
        inversion = yield from self._towards(inversion, model, SIDE_DRAG.name)
        if inversion.model.glacier.values[SIDE_DRAG.name] != drag:
            raise SolverError("sides that would hold the shelf back are too rough for the sheet")
        return inversion

    def _inverted(
        self, model: Discretised, friction: Friction, scalar: Axis
    ) -> Generator[str, None, Inversion]:
        """A Coulomb limit would hide the friction from a first guess, so it comes by degrees."""
        if not model.glacier.uses("f"):
            return (yield from _settled(Inversion(model, self._observed, friction, scalar)))
        goal = model.glacier.values["f"]
        eased = model.on(model.glacier.with_values(f=_EASED * goal))
        inversion = yield from _settled(Inversion(eased, self._observed, friction, scalar))
        inversion = yield from self._towards(inversion, model, "f")
        if (f := inversion.model.glacier.values["f"]) != goal:
            why = (
                f"with f = {goal:g} the ice near the grounding line would lose its grip and go "
                f"afloat; the least f that holds it is about {f:.2g}"
            )
            if not self._run.arguments.get("may_raise_f"):
                raise SolverError(f"{why}; try that, or leave f unset")
            self._run.note(f"{why}, which is used, as if the bed there were better drained")
            self._case = self._case.set(f=f)
        return inversion

    def _towards(
        self, inversion: Inversion, model: Discretised, key: str
    ) -> Generator[str, None, Inversion]:
        """From a fit at another value of `key` to that of `model`, as far as it stays as good."""
        goal, here, step = model.glacier.values[key], inversion.model.glacier.values[key], 1.0
        tolerable = _WORSE * inversion.misfit + _HARMLESS
        while here != goal and (step == 1 or abs(step * math.log(goal / here)) > _SHORTEST_STEP):
            there = goal if step == 1 else here * (goal / here) ** step
            moved, step = model.on(model.glacier.with_values(**{key: there})), step / 2
            with suppress(SolverError):
                start = inversion.friction, inversion.scalar, inversion.y
                tried = yield from _settled(Inversion(moved, self._observed, *start))
                if tried.misfit <= tolerable:
                    inversion, here, step = tried, there, min(4 * step, 1.0)
        return inversion

    def _model(self, friction: Friction, mesh: Vector | None = None, **keys: Any) -> Discretised:
        table = {"x": self._rows, "values": friction(self._rows), "smoothing": 0}
        model = self._run.model(mesh, alone=True, case=self._case.set(C=table, **keys))
        assert isinstance(model, Discretised)
        return model

    def _solved(
        self, model: Discretised, near: Vector, scalar: Axis, value: float, penalty: float
    ) -> _Solved:
        states = SteadyStates(model.problem, [scalar])
        y = by_damped_newton(states, states.pack(near, value), model.extent_index).y
        return _Solved(model, y[:-1], scalar, scalar.value(y[-1]), penalty)

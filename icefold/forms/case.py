"""A `FormProblem` with the keywords of one study: what a `Case` is to a glacier."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from continuation.steady.axis import Axis
from icefold.case import axes, forcing
from icefold.case.forcing import Forcing
from icefold.case.settings import Settings
from icefold.readers.options import checked
from icefold.readers.table import Wanted
from marine_ice import units
from marine_ice.errors import InputError, unknown

_SHARED = ("param", "from_", "to", "step", "max_steps", "petsc", "years", "time_tol", "time_order")
_OWN = ("newton_tol", "scales", "forcing", "duration")
_WIDE = 30.0  # a positive parameter that varies by this factor is continued in its logarithm
_STEPS_ACROSS = 4.0  # units of arclength in a parameter's range


def is_form(given: object) -> bool:
    """Return whether it is a `FormProblem`, without importing Firedrake."""
    module = sys.modules.get("fem.generic.problem")
    return module is not None and isinstance(given, module.FormProblem)


class FormCase:
    """See `icefold.running.subject.Subject`. `keys` are settings, and values of parameters."""

    start_year, time_name, shortest_time, has_own_state = None, "time", 1e-100, True

    def __init__(self, problem: Any, keys: Mapping[str, Any]) -> None:
        self.problem, self.name, self.keys = problem, problem.name, dict(keys)
        self.notes: list[str] = []
        self.today: dict[str, float] = {}
        self.read: list[dict[str, Any]] = []
        for key in keys.keys() - {*_SHARED, *_OWN, *problem.parameters}:
            raise unknown("keyword for a FormProblem", key, [*problem.parameters, *_SHARED, *_OWN])
        for name in problem.parameters.keys() & {"forcing", "scales", "newton_tol"}:
            raise InputError(f"{name!r} is a keyword of the studies; rename that parameter")
        self.values = {
            name: self.value(name, keys.get(name, float(constant)))
            for name, constant in problem.parameters.items()
        }
        only = next(iter(self.values)) if len(self.values) == 1 else ""
        usual = {"method": "fem", "param": only, "years": keys.get("duration"), "max_steps": 2000}
        shared = {k: v for k, v in keys.items() if k in _SHARED and k not in self.values}
        self.settings = checked(Settings, usual | shared)
        self.newton_tol = self.measure("newton_tol", keys.get("newton_tol", 1e-8), "")
        if not 1e-14 <= self.newton_tol <= 1e-3:
            raise InputError(f"newton_tol must be from 1e-14 to 1e-3, not {self.newton_tol:g}")
        self.scales = self._scales(keys.get("scales", {}))
        forced = keys.get("forcing", {})
        if not isinstance(forced, Mapping):
            raise InputError("forcing is given by parameter, as in {'lam': 'ramp 3 over 10'}")
        self.forcings = {self.scalar(k): self._forcing(k, text) for k, text in forced.items()}

    @property
    def span(self) -> list[float]:
        """The first and the last value of a branch's parameter."""
        name, first = self.settings.param, self.settings.from_
        ends = self.values[name] if first is None else first, self.settings.to
        return [self.value(name, end) for end in ends]

    def scalar(self, name: str) -> str:
        if name not in self.values:
            listed = ", ".join(self.values) or "none"
            asked = f"has no parameter {name!r}" if name else "needs param=, the parameter to vary"
            raise InputError(f"the form {asked}; its parameters are {listed}")
        return name

    def uses(self, name: str) -> bool:
        return True

    def check_used(self, name: str) -> None:
        """A `FormProblem` has refused any parameter that it does not use."""

    def measure(self, what: str, given: object, unit: str) -> float:
        """Return a plain number, since a form has units of its own."""
        if not math.isfinite(number := units.quantity(what, given, "", 1.0)):
            raise InputError(f"{what} must be a finite number, not {number}")
        return number

    def value(self, name: str, given: object) -> float:
        return self.measure(name, given, "")

    def attributes(self, name: str) -> dict[str, str]:
        """A figure takes a logarithmic axis only for values that need one."""
        return {"symbol": name, "units": "1", "long_name": name, "scale": "either"}

    def axis(self, name: str, *values: float) -> Axis:
        low, high = min(values), max(values)
        if low > 0 and high >= _WIDE * low:
            return Axis(name, logarithmic=True)
        return Axis(name, unit=(high - low or abs(high) or 1.0) / _STEPS_ACROSS)

    def bounds(self, axis: Axis, low: float, high: float, margin: float) -> dict[float, str]:
        return axes.out_of_range(axis, axes.widened(axis, low, high, margin))

    def overrun(self, axis: Axis, width: float) -> float:
        """A branch ends where it leaves its range, as nothing is known of the form beyond that."""
        return 0.0

    def _scales(self, given: Any) -> list[float | None]:
        names = self.problem.names
        if not isinstance(given, Mapping) or given.keys() - set(names):
            raise InputError(f"scales must give sizes by name, for any of {', '.join(names)}")
        sizes = {name: self.measure(f"scales[{name!r}]", size, "") for name, size in given.items()}
        if min(sizes.values(), default=1) <= 0:
            raise InputError("scales must be positive")
        return [sizes.get(name) for name in names]

    def _forcing(self, name: str, text: object) -> Forcing:
        wanted, base = Wanted(name, "", 1.0, 1.0, "time"), self.values[name]
        if isinstance(spec := forcing.as_spec(text, Path()), Mapping):
            *rows, reading = forcing.table_rows(spec, wanted)
            table = forcing.tabulated(name, (rows[0], rows[1]), reading, base, None)
            return forcing.scaled(table, spec, wanted, base)
        if not isinstance(text, str) or re.search(r"(?i)\bnoise\b", text):
            raise InputError(
                f"forcing.{name} of a FormProblem must be a step, a ramp, a sine or a table"
            )
        return forcing.parse(text, wanted, base, self.shortest_time)

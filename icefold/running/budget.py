"""The mass budget of stored states, and the check that it closes.

A model whose rows hold all the terms of its budget has them checked. The error is the ice that
those terms do not account for, as a share of all the ice that comes and goes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from continuation.problem import SolverError, Vector
from icefold.datasets.variables import Row
from icefold.running.model import IceSheet
from marine_ice import sea_level

_GAINS = (
    *("accumulation", "shelf_accumulation", "correction", "shelf_correction"),
    *("inflow_flux", "bound_flux"),
)
_LOSSES = ("melt_flux", "calving_flux", "outflow_flux")
_STEADY, _IN_TIME = 1e-3, 1e-2  # the largest errors that are accepted
_NEGLIGIBLE = 1e-4  # of the volume: less than this has come and gone only within the solver's noise


def has_budget(row: Row) -> bool:
    """Whether the row holds every term, those of the domain's edge included."""
    return "inflow_flux" in row


def steady_budget(row: Row) -> Row:
    """The `budget_error` of a steady state. Raises `SolverError` if the budget does not close."""
    if not has_budget(row):
        return {}
    net, turnover = _rates(row)
    error = abs(net) / turnover if turnover else 0.0
    if not error <= _STEADY:
        raise SolverError(
            f"the mass budget of a steady state misses by {error:.2%}, where {_STEADY:.1%} is "
            "allowed"
        )
    return {"budget_error": error}


class Ledger:
    """The budget of a run in time, from its first row on."""

    def __init__(self) -> None:
        self._last: Row | None = None
        self._missing = self._turnover = 0.0

    def add(self, row: Row) -> float:
        """Take in the next row, and return the error of all the run up to it."""
        if (last := self._last) is not None:
            net, turnover = (row["year"] - last["year"]) * (_rates(last) + _rates(row)) / 2
            self._missing += _volume(row) - _volume(last) - net
            self._turnover += turnover
        self._last = row
        return abs(self._missing) / max(self._turnover, _NEGLIGIBLE * _volume(row))

    def checked(self, row: Row) -> Row:
        """The next row's `budget_error`. Raises `SolverError` if the budget does not close."""
        if not has_budget(row):
            return {}
        if not (error := self.add(row)) <= _IN_TIME:
            raise SolverError(
                f"by year {row['year']:.6g} the mass budget misses by {error:.1%}, where "
                f"{_IN_TIME:.0%} is allowed; try a smaller time_tol"
            )
        return {"budget_error": error}


class Accounts:
    """The sea level and the mass budget since the start of a run, which may have `rows` already."""

    def __init__(self, model: IceSheet, rows: list[Row]) -> None:
        self._model, self._ledger = model, Ledger()
        self._first_volume: float | None = None
        for row in rows:
            row |= self._sea_level(row, None)
            row |= {"budget_error": self._ledger.add(row)} if has_budget(row) else {}

    def __call__(self, row: Row, x: Vector) -> Row:
        """Return them for the next row. Raises `SolverError` if its budget does not close."""
        return self._sea_level(row, x) | self._ledger.checked(row)

    def _sea_level(self, row: Row, x: Vector | None) -> Row:
        model = self._model
        if (volume := row.get("vaf")) is None:
            volume = model.volumes(model.state_of(row) if x is None else x)[1]
        self._first_volume = volume if self._first_volume is None else self._first_volume
        lost = self._first_volume - volume
        return {"sea_level": sea_level.rise(lost, model.glacier.values["rho_i"])}


def bound_notes(rows: Sequence[Row]) -> list[str]:
    """A warning if the bound on the thickness makes ice, and does not just limit the melt."""
    shares = [row["bound_flux"] / _rates(row)[1] for row in rows if row.get("bound_flux", 0) > 0]
    if (most := max(shares, default=0.0)) <= _IN_TIME:
        return []
    return [
        f"keeping the ice at its least thickness adds ice that has no source, up to {most:.0%} of "
        "all that comes and goes; bound_flux has the amount"
    ]


def _rates(row: Row) -> Vector:
    """The net gain, and the sum of all gains and losses, in m³/yr."""
    terms = [row.get(name, 0.0) for name in _GAINS] + [-row.get(name, 0.0) for name in _LOSSES]
    known = [term for term in terms if not math.isnan(term)]  # an older run stored fewer
    ablation = np.nan_to_num(row.get("ablation", 0.0))  # which the accumulation is net of
    return np.array([sum(known), sum(map(abs, known)) + 2 * ablation])


def _volume(row: Row) -> float:
    return float(row["volume"] + row["shelf_volume"])

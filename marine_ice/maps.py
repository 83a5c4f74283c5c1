"""Quantities that vary in plan view: functions of x and y in metres, and of parameters by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from marine_ice.parameters import PARAMETERS
from marine_ice.profiles import Array

WALL = 16e3
"""In m: how far the MISMIP+ domain reaches beyond the edge of its trough."""


def mismip_plus_bed(x: Array, y: Array, channel_width: float) -> Array:
    """Of Asay-Davis and others (2016), with the centre line on y = 0."""
    along = np.polyval([-50.57, 343.91, -728.8, -150], (x / 300e3) ** 2)
    return np.maximum(along + _walls(y, channel_width), -720)


def _walls(y: Array, width: float) -> Array:
    return 250 * (1 + np.tanh((y - width / 2) / 4e3)) + 250 * (1 + np.tanh((-y - width / 2) / 4e3))


def mismip3d_friction(x: Array, y: Array, slippery_patch: float) -> Array:
    """Of Pattyn and others (2013). The patch lies where theory has the steady grounding line."""
    return 1e7 * (1 - slippery_patch * np.exp(-(((x - 606e3) / 150e3) ** 2 + (y / 10e3) ** 2) / 2))


BUILT_IN: dict[str, Callable[..., Array]] = {
    "mismip-plus": mismip_plus_bed,
    "mismip3d": mismip3d_friction,
}


def takes_y(function: Callable[..., Any]) -> bool:
    """Whether it needs a second argument."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    is_variadic = any(one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD) for one in arguments[:2])
    return len(arguments) > 1 and arguments[1].default is arguments[1].empty and not is_variadic


class Mapped(Protocol):
    """A field in plan view, which may depend on some `parameters`."""

    @property
    def parameters(self) -> Sequence[str]: ...

    def __call__(self, x: Array, y: Array, values: Mapping[str, float]) -> Array: ...


class Map:
    """`factor` times a function of x and y, for arrays or for single numbers."""

    def __init__(self, function: Callable[..., Any], factor: float = 1.0) -> None:
        self._function, self._factor = function, factor
        further = list(inspect.signature(function).parameters)[2:]
        self.parameters = [name for name in further if name in PARAMETERS]

    def __call__(self, x: Array, y: Array, values: Mapping[str, float]) -> Array:
        named = {name: values[name] for name in self.parameters}
        try:
            found = self._function(x, y, **named)
        except (TypeError, ValueError):
            found = np.vectorize(self._function, otypes=[float])(x, y, **named)
        return self._factor * found + np.zeros_like(x)

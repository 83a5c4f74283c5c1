"""Running NumPy functions on UFL expressions, so that one law serves every method."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from numpy.lib.mixins import NDArrayOperatorsMixin

from marine_ice.glacier import Site
from marine_ice.laws import Field

_IN_UFL: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.positive: lambda a: a,
    np.absolute: abs,
    np.sign: ufl.sign,
    np.square: lambda a: a**2,
    np.sqrt: ufl.sqrt,
    np.exp: ufl.exp,
    np.log: ufl.ln,
    np.sin: ufl.sin,
    np.cos: ufl.cos,
    # UFL differentiates tanh with cosh, which overflows; beyond ±20 tanh is ±1 to rounding.
    np.tanh: lambda a: ufl.tanh(ufl.max_value(ufl.min_value(a, 20.0), -20.0)),
    np.arctan: ufl.atan,
    np.minimum: ufl.min_value,
    np.maximum: ufl.max_value,
    np.less: ufl.lt,
    np.less_equal: ufl.le,
    np.greater: ufl.gt,
    np.greater_equal: ufl.ge,
    np.where: ufl.conditional,
    np.clip: lambda a, low, high: ufl.min_value(ufl.max_value(a, low), high),
}


class _Symbol(NDArrayOperatorsMixin):
    def __init__(self, expression: Field) -> None:
        self.expression = expression

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Field, **_: Any) -> _Symbol:
        return self.__array_function__(ufunc, (), arguments, {})

    def __array_function__(self, function: Any, _: Any, arguments: Any, __: Any) -> _Symbol:
        if function not in _IN_UFL:
            raise TypeError(f"numpy.{function.__name__} cannot be differentiated here")
        return _Symbol(_IN_UFL[function](*map(_unwrap, arguments)))


def _wrap(argument: Field) -> Field:
    if isinstance(argument, Site):
        return Site(**{name: _wrap(value) for name, value in vars(argument).items()})
    return _Symbol(argument) if isinstance(argument, ufl.core.expr.Expr) else argument


def _unwrap(result: Field) -> Field:
    return result.expression if isinstance(result, _Symbol) else float(result)


def in_ufl(function: Callable[..., Field], *arguments: Field) -> Field:
    """`function(*arguments)` as a UFL expression."""
    return _unwrap(function(*map(_wrap, arguments)))

"""Arrays that carry their sparse derivatives, so that the scheme is written only once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from continuation.sparse import Matrix
from marine_ice.laws import Field
from meshes.nodes import Array

# For each operation: the partial derivative by each argument, given the result and the arguments.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda f, a, b: 1.0, lambda f, a, b: 1.0),
    np.subtract: (lambda f, a, b: 1.0, lambda f, a, b: -1.0),
    np.multiply: (lambda f, a, b: b, lambda f, a, b: a),
    np.divide: (lambda f, a, b: 1 / b, lambda f, a, b: -f / b),
    np.power: (lambda f, a, b: b * a ** (b - 1), lambda f, a, b: f * np.log(a)),
    np.minimum: (lambda f, a, b: a < b, lambda f, a, b: a >= b),
    np.maximum: (lambda f, a, b: a > b, lambda f, a, b: a <= b),
    np.negative: (lambda f, a: -1.0,),
    np.positive: (lambda f, a: 1.0,),
    np.absolute: (lambda f, a: np.sign(a),),
    np.sign: (lambda f, a: 0.0,),
    np.square: (lambda f, a: 2 * a,),
    np.sqrt: (lambda f, a: 0.5 / f,),
    np.exp: (lambda f, a: f,),
    np.log: (lambda f, a: 1 / a,),
    np.sin: (lambda f, a: np.cos(a),),
    np.cos: (lambda f, a: -np.sin(a),),
    np.tanh: (lambda f, a: 1 - f**2,),
    np.arctan: (lambda f, a: 1 / (1 + a**2),),
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal)


class Dual(NDArrayOperatorsMixin):
    """A vector whose entry i changes by Σ derivatives[i]·d(unknown columns[i]) over its `terms`."""

    def __init__(self, value: Array, terms: Sequence[tuple[Array, Array]]) -> None:
        self.value, self.terms = value, terms

    @classmethod
    def unknowns(cls, value: Array, first_column: int, slope: float = 1.0) -> Dual:
        return cls(value, [(first_column + np.arange(len(value)), np.full(len(value), slope))])

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Dual:
        def part(array: Array) -> Array:
            """One that all entries share stays as it is, so that its terms still merge."""
            return array if len(array) == 1 else array[index]

        return Dual(self.value[index], [(part(c), part(d)) for c, d in self.terms])

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Field, **_: Any) -> Field:
        values = [value_of(argument) for argument in arguments]
        if ufunc in _COMPARISONS:
            return ufunc(*values)
        if method != "__call__" or ufunc not in _PARTIALS:
            raise TypeError(f"numpy.{ufunc.__name__} cannot be differentiated here")
        result = ufunc(*values)
        partials = zip(arguments, _PARTIALS[ufunc], strict=True)
        return chain(result, *((a, p(result, *values)) for a, p in partials if isinstance(a, Dual)))

    def __array_function__(self, function: Any, _: Any, arguments: Any, __: Any) -> Field:
        if function is np.clip:
            return np.minimum(np.maximum(arguments[0], arguments[1]), arguments[2])
        if function is np.where:
            condition, *options = arguments
            result = np.where(condition, *map(value_of, options))
            return chain(result, (options[0], condition), (options[1], np.logical_not(condition)))
        if function is np.concatenate:
            return _concatenate(arguments[0])
        raise TypeError(f"numpy.{function.__name__} cannot be differentiated here")

    def triplets(self) -> tuple[Array, Array, Array]:
        """Rows, columns and entries of the Jacobian."""
        columns, derivatives = _stacked([self])
        return np.tile(np.arange(len(self)), len(self.terms)), columns.ravel(), derivatives.ravel()


def value_of(quantity: Field) -> Field:
    return quantity.value if isinstance(quantity, Dual) else quantity


def chain(result: Array, *dependencies: tuple[Field, Field]) -> Field:
    """`result`, given its partial derivative by each quantity that it depends on."""
    merged: dict[int, tuple[Array, Array]] = {}
    for quantity, partial in dependencies:
        for columns, derivatives in quantity.terms if isinstance(quantity, Dual) else ():
            term, earlier = derivatives * partial, merged.get(id(columns))
            merged[id(columns)] = columns, term + earlier[1] if earlier else term
    return Dual(result, list(merged.values())) if merged else result


def _concatenate(parts: Sequence[Field]) -> Dual:
    value = np.concatenate([value_of(part) for part in parts])
    return Dual(value, list(zip(*_stacked(parts), strict=True)))


def _stacked(parts: Sequence[Field]) -> tuple[Array, Array]:
    """The columns and the derivatives of `parts`, end to end, with a row for each term."""
    shape = max(len(part.terms) for part in parts if isinstance(part, Dual)), sum(map(len, parts))
    columns, derivatives, start = np.zeros(shape, dtype=int), np.zeros(shape), 0
    for part in parts:
        where = slice(start, start := start + len(part))
        for k, term in enumerate(part.terms if isinstance(part, Dual) else ()):
            columns[k, where], derivatives[k, where] = term
    return columns, derivatives


def jacobian(blocks: Sequence[Field], columns: int) -> Matrix:
    """The derivative of `blocks`, stacked."""
    parts, rows = [], 0
    for block in blocks:
        if isinstance(block, Dual):
            row, column, entry = block.triplets()
            kept = entry != 0
            parts.append((row[kept] + rows, column[kept], entry[kept]))
        rows += len(block)
    row, column, entry = map(np.concatenate, zip(*parts, strict=True))
    return Matrix(entry, row, column, (rows, columns))

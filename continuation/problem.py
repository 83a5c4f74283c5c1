"""What the algorithms ask of a problem M(x) ẋ = F(x, λ) and of its linear algebra.

The algorithms take every inner product, norm and border from the back end, so all ranks reach the
same decisions however it lays a vector out. A `Vector` is this rank's part of a state, followed by
any parameters, which every rank has.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from continuation.sparse import Vector as Vector

Operator: TypeAlias = Any
"""A matrix as its back end holds it, with a transpose `T` and `with_columns_scaled`."""
Block: TypeAlias = tuple[int, int, float, Operator]
"""The row and the column of a block of a matrix, and a factor times an operator to add there."""
Values: TypeAlias = Mapping[str, float]
Margin: TypeAlias = Callable[[Vector, Values], float]
Limits: TypeAlias = Mapping[str, Margin]
"""Where a model holds: the reason to stop, and a margin that is positive until then."""


class SolverError(RuntimeError):
    """A solver gave up. There is no answer to use."""


class OptionsError(RuntimeError):
    """A solver cannot work as it is set up, so a shorter step would not help."""


class Problem(Protocol):
    """The residual R(x, ẋ, λ) = F(x, λ) − M(x) ẋ and its derivatives. M may be singular.

    `values` names the parameters that differ from the problem's own; `rate` is ẋ, or zero.

    It may also have a method `held(x, values)`, which solves for its algebraic unknowns; a method
    `approach`, which is a quicker `relax` to a steady state; and a time `quickest`, below which a
    time stepper need not resolve its modes.
    """

    weights: Vector
    """‖x‖² = Σ weights·x², whatever the mesh. Zero for unknowns that follow from the others."""

    @property
    def backend(self) -> Backend:
        """The solvers for its vectors and matrices."""

    def residual(self, x: Vector, values: Values, rate: Vector | None = None) -> Vector:
        """R."""

    def jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        parameters: Sequence[str] = (),
    ) -> Operator:
        """∂R/∂x + shift·∂R/∂ẋ, followed by a column ∂R/∂λ for each of `parameters`."""

    def mass(self, x: Vector, values: Values, rate: Vector | None = None) -> Operator:
        """M = −∂R/∂ẋ."""


def for_one_solve(problem: Problem) -> Problem:
    """Return the problem as one run of Newton's method should see it.

    A problem's own `jacobian` is exact, whatever was asked of it before. But it may offer a method
    `for_one_solve`, whose result remembers the iterates so far and uses them to steady the next.
    """
    return getattr(problem, "for_one_solve", lambda: problem)()


class Factors(Protocol):
    """A factorised matrix."""

    def solve(self, right_side: Vector, *, transpose: bool = False) -> Vector:
        """The solution of one real system."""


@dataclass(frozen=True)
class Root:
    """A converged Newton solve. `factors` belong to its last step, and last until the next."""

    x: Vector
    iterations: int
    factors: Factors


@dataclass(frozen=True)
class RitzPairs:
    """Approximate eigenvalues σ, the relative residual of each 1/(σ − shift), and their vectors."""

    values: Vector
    residuals: Vector
    vector: Callable[[int], Vector]


@dataclass(frozen=True)
class ImplicitSystem:
    """R(t, x, ẋ) = 0: a problem whose parameters have those `values` at each time."""

    problem: Problem
    values: Callable[[float], Values]

    @property
    def controlled(self) -> Vector:
        """Whether the error of each unknown is controlled."""
        return self.problem.weights > 0

    def residual(self, time: float, x: Vector, rate: Vector) -> Vector:
        return self.problem.residual(x, self.values(time), rate)

    def jacobian(self, time: float, x: Vector, rate: Vector, shift: float) -> Operator:
        return self.problem.jacobian(x, self.values(time), rate, shift=shift)


@dataclass(frozen=True)
class TimeOptions:
    """The local error allowed in a step, or a `fixed_step` that switches the control off.

    A small motion passes any tolerance on the state, so a step is also kept to `resolution`
    times the time in which the motion changes.
    """

    tolerance: float = 1e-6
    order: int = 4
    resolution: float = 0.2
    first_step: float = 1e-4
    fixed_step: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.order <= 5:
            raise ValueError("backward differences have orders 1 to 5")
        steps = (
            self.first_step,
            self.resolution,
            1.0 if self.fixed_step is None else self.fixed_step,
        )
        if not (0 < self.tolerance < 1 and min(steps) > 0):
            raise ValueError("time steps must be positive, and the tolerance between 0 and 1")


class Stepper(Protocol):
    """An implicit integrator on its way."""

    def advance(self, until: float, longest: float) -> tuple[float, Vector]:
        """Take one step of at most `longest`, which does not pass `until`."""


class Backend(Protocol):
    """The solvers that the algorithms run on."""

    sharpness: float
    """The arclength to which it is worth locating a special point."""

    def unused_options(self) -> list[str]:
        """The user's options that no solver has read, which are probably misspelt."""

    def dot(self, a: Vector, b: Vector) -> Any:
        """Σ a·b over the unknowns, without a conjugate. `a` may be several vectors, in rows."""

    def max_norm(self, vector: Vector) -> float:
        """The largest modulus."""

    def times(self, matrix: Operator, vector: Vector) -> Vector:
        """The product. `vector` may be several, in columns."""

    def with_rows(self, matrix: Operator, rows: Vector) -> Operator:
        """`matrix` with a few dense `rows` below it."""

    def with_column(self, matrix: Operator, column: Vector) -> Operator:
        """`matrix` with a dense `column` to its right."""

    def stacked(self, copies: int) -> Backend:
        """The back end for vectors of so many states in a row, followed by any parameters.

        Its factors stay valid side by side.
        """

    def coupled(self, copies: int, *blocks: Block) -> Operator:
        """The sum of the `blocks`, as a square matrix of the back end that is so `stacked`.

        Any columns that an operator has for parameters are left out.
        """

    def factorise(self, matrix: Operator) -> Factors:
        """An LU factorisation."""

    def determinant_sign(self, jacobian: Operator, mass: Operator, shift: float) -> int:
        """Of J − shift·M: +1 or −1, or `SolverError` if that is singular."""

    def newton(
        self,
        residual: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Operator],
        guess: Vector,
        *,
        roughly: bool = False,
    ) -> Root:
        """Solve residual = 0, or raise `SolverError`. For a mere guess, `roughly` will do."""

    def ritz_pairs(
        self, jacobian: Operator, mass: Operator, shift: float, start: Vector, dimension: int
    ) -> RitzPairs:
        """One Arnoldi pass of shift-and-invert on σ M v = J v."""

    def stepper(
        self, system: ImplicitSystem, time: float, x: Vector, options: TimeOptions
    ) -> Stepper:
        """Backward differences, from a consistent state."""


def limit_passed(limits: Limits, x: Vector, values: Values) -> str | None:
    """Return the first of the `limits` that a state does not lie within."""
    return next((reason for reason, margin in limits.items() if not margin(x, values) > 0), None)

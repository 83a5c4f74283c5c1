"""Folds and Hopf points as equations: steady states whose linearisation is singular.

Both are minimally augmented (Govaerts 2000): a bordered system [[A, b], [c, 0]] (v, g) = (0, 1)
gives a number g that vanishes just where A is singular, and dg = −ψ·dA v with the adjoint ψ.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from continuation.numerics.matrices import norm, on_long_axis, unit_vector
from continuation.problem import Operator, Vector
from continuation.steady.curves import Solution, SparseCurve, SteadyStates
from continuation.steady.segment import Level, Sign

_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class _Solved:
    """The bordered solve at `y`, with one row of `vectors` and `adjoints` for each g."""

    y: Vector
    tests: Vector
    vectors: Vector
    adjoints: Vector


class SingularStates(SparseCurve):
    """With one axis the system is square, for `refine`; with two it is a curve."""

    copies: ClassVar[int]

    def __init__(self, states: SteadyStates, y: Vector, mode: Vector) -> None:
        self.states, self.backend, self.sharpness = states, states.backend, states.sharpness
        self.weights = np.append(states.weights, np.ones(self.copies - 1))
        problem = states.problem
        real = on_long_axis(self.backend, mode, problem.weights).real
        self._set_borders(self._mass_times(y, real), real)

    @abstractmethod
    def marks(self) -> list[Sign | Level]:
        """The points of codimension two."""

    @abstractmethod
    def _matrix(self, y: Vector, jacobian: Operator) -> Operator:
        """Return A, which acts on so many `copies` of the state."""

    @abstractmethod
    def _gradients(self, y: Vector) -> Vector:
        """∂g/∂y."""

    def refine(self, guess: Vector) -> Vector:
        """The special point near `guess`."""
        return self.backend.newton(self.residual, self.jacobian, guess).x

    def sensitivity(self, y: Vector) -> Vector:
        """How the parameter at the special point `y` answers a defect in each row of `residual`."""
        factors = self.backend.factorise(self.jacobian(y))
        return -factors.solve(unit_vector(len(y), self.states.size), transpose=True)

    def null_vector(self, y: Vector) -> Vector:
        """The critical mode at `y`, or of a Hopf point its real part."""
        return self._solve(y).vectors[0]

    def residual(self, y: Vector) -> Vector:
        return np.append(self.states.residual(y), self._solve(y).tests)

    def jacobian(self, y: Vector) -> Operator:
        return self.backend.with_rows(self.states.jacobian(y), self._gradients(y))

    def _set_borders(self, adjoint: Vector, vector: Vector) -> None:
        weights = self.states.problem.weights
        row = weights * vector / norm(self.backend, vector, weights)
        self._borders = adjoint / norm(self.backend, adjoint), row
        self._solved: _Solved | None = None

    def _solve(self, y: Vector) -> _Solved:
        if self._solved is None or self.backend.max_norm(self._solved.y - y) != 0:
            size, copies = self.states.size, self.copies
            matrix = self._matrix(y, self.states.problem.jacobian(*self.states.unpack(y)))
            stacked, (column, row) = self.backend.stacked(copies), self._borders
            for border in np.kron(np.eye(copies), column):
                matrix = stacked.with_column(matrix, border)
            rows = np.hstack([np.kron(np.eye(copies), row), np.zeros((copies, copies))])
            factors = stacked.factorise(stacked.with_rows(matrix, rows))
            ends = [unit_vector(copies * (size + 1), k - copies) for k in range(copies)]
            vectors, tests = np.split(factors.solve(ends[0]), [copies * size])
            adjoints = np.array([factors.solve(end, transpose=True)[:-copies] for end in ends])
            self._solved = _Solved(
                y.copy(),
                tests,
                vectors.reshape(copies, size),
                adjoints.reshape(copies, copies, size),
            )
        return self._solved

    def _bend(self, y: Vector, vector: Vector, rate: Vector, adjoints: Vector) -> Vector:
        """ψ·∂/∂y (J vector − M rate) for each ψ: by symmetry, a difference of Jacobians."""
        step = _DIFFERENCE_STEP / max(map(self.backend.max_norm, (vector, rate)))
        along = np.append(vector, np.zeros(len(y) - len(vector)))
        ahead, behind = (self.states.jacobian(y + s * along, s * rate) for s in (step, -step))
        products = (self.backend.times(matrix.T, adjoints.T) for matrix in (ahead, behind))
        return np.subtract(*products).T / (2 * step)

    def _mass_times(self, y: Vector, vector: Vector) -> Vector:
        return self.backend.times(self.states.problem.mass(*self.states.unpack(y)), vector)


class Folds(SingularStates):
    """J is singular."""

    copies = 1

    def marks(self) -> list[Sign | Level]:
        return [Sign("cusp", self._quadratic_term), Sign("bogdanov-takens", self._alignment)]

    def rebase(self, solution: Solution) -> Solution:
        solved = self._solve(solution.y)
        self._set_borders(solved.adjoints[0, 0], solved.vectors[0])
        return solution

    def _matrix(self, y: Vector, jacobian: Operator) -> Operator:
        return jacobian

    def _gradients(self, y: Vector) -> Vector:
        solved = self._solve(y)
        (vector,) = solved.vectors
        return -self._bend(y, vector, 0 * vector, solved.adjoints[:, 0])

    def _quadratic_term(self, solution: Solution) -> float:
        (vector,) = self._solve(solution.y).vectors
        return float(self.backend.dot(self._gradients(solution.y)[0, : len(vector)], vector))

    def _alignment(self, solution: Solution) -> float:
        """ψ·M v, which vanishes where the zero eigenvalue is double."""
        solved = self._solve(solution.y)
        return float(
            self.backend.dot(solved.adjoints[0, 0], self._mass_times(solution.y, solved.vectors[0]))
        )


class HopfPoints(SingularStates):
    """J − iωM is singular. The last unknown is (ω/`frequency`)².

    With the mode written p + iωq, the real system J p = −ω² M q, J q = M p holds only ω². It
    stays regular at a Bogdanov–Takens point, where ω² passes through zero.
    """

    copies = 2

    def __init__(self, states: SteadyStates, y: Vector, mode: Vector, frequency: float) -> None:
        super().__init__(states, y, mode)
        self._unit = frequency**2

    def frequency(self, y: Vector) -> float:
        return float(np.sqrt(max(self._unit * y[-1], 0.0)))

    def marks(self) -> list[Sign | Level]:
        return [Level("bogdanov-takens", -1, 0.0)]

    def rebase(self, solution: Solution) -> Solution:
        # As ω falls to zero each mode flattens onto its long axis; other borders turn singular.
        solved, phases = self._solve(solution.y), np.array([1, 1j * self.frequency(solution.y)])
        adjoint, mode = phases @ solved.adjoints[1, ::-1], phases @ solved.vectors
        self._set_borders(
            on_long_axis(self.backend, adjoint).real,
            on_long_axis(self.backend, mode, self.states.problem.weights).real,
        )
        return solution

    def _matrix(self, y: Vector, jacobian: Operator) -> Operator:
        mass = self.states.problem.mass(*self.states.unpack(y))
        diagonal = (0, 0, 1.0, jacobian), (1, 1, 1.0, jacobian)
        coupling = (0, 1, self._unit * y[-1], mass), (1, 0, -1.0, mass)
        return self.backend.coupled(2, *diagonal, *coupling)

    def _gradients(self, y: Vector) -> Vector:
        solved = self._solve(y)
        (p, q), first, second = solved.vectors, solved.adjoints[:, 0], solved.adjoints[:, 1]
        by_state = self._bend(y, p, -self._unit * y[-1] * q, first) + self._bend(y, q, p, second)
        by_frequency = self._unit * self.backend.dot(first, self._mass_times(y, q))
        return -np.column_stack([by_state, by_frequency])


def singular_states(
    states: SteadyStates, y: Vector, mode: Vector, frequency: float
) -> tuple[SingularStates, Vector]:
    """The equations of the fold (`frequency` zero) or Hopf point near `y`, and a guess for them."""
    if frequency == 0:
        return Folds(states, y, mode), y
    return HopfPoints(states, y, mode, abs(frequency)), np.append(y, 1.0)

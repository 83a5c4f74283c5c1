"""How a stable state answers a small forcing of one parameter, at each frequency.

(iωM − J) x = ∂F/∂λ is solved for all ω at once, on one Krylov space of shift-and-invert. That
never inverts M, which is singular.
"""

from __future__ import annotations

import numpy as np

from continuation.numerics.krylov import factorisation
from continuation.numerics.matrices import columns, join
from continuation.problem import Problem, SolverError, Values, Vector

_DIMENSIONS = (24, 48, 96, 192)
_TOLERANCE = 1e-3
FREQUENCIES = 160


def red_noise(
    problem: Problem,
    x: Vector,
    values: Values,
    name: str,
    memory: float,
    slowest: complex,
    index: int,
) -> tuple[float, Vector, Vector]:
    """The variance of x[index] under Ornstein–Uhlenbeck noise of variance 1 in `name`.

    Also frequencies ω, and its spectrum there, whose integral over ω > 0 is that variance.
    `slowest` is the leading eigenvalue.
    """
    from scipy.integrate import simpson

    size, rates = len(x), sorted((abs(slowest), 1 / memory))
    wide, mass = problem.jacobian(x, values, parameters=[name]), problem.mass(x, values)
    shift, backend = (rates[0] * rates[1]) ** 0.5, problem.backend
    factors = backend.factorise(
        join((size, size), (0, 0, columns(wide, 0, size)), (0, 0, -shift * mass))
    )
    start = -factors.solve(backend.times(columns(wide, size, size + 1), np.ones(1)))
    shown = np.geomspace(1e-2 * rates[0], 1e2 * rates[1], FREQUENCIES)
    if not backend.max_norm(start):
        return 0.0, shown, 0 * shown
    # Beside the even samples, some crowd onto the peak of the slowest mode, however sharp.
    peak = abs(slowest.imag) + abs(slowest.real) * np.tan(np.linspace(-1.55, 1.55, 100))
    even = np.geomspace(1e-3 * rates[0], 1e4 * rates[1], 700)
    omega = np.union1d(even, np.append(0, peak[peak > 0]))

    def spectrum(omega: Vector, basis: Vector, hessenberg: Vector) -> Vector:
        nodes, modes = np.linalg.eig(hessenberg)
        residues = (basis[:, index] @ modes) * np.linalg.solve(modes, backend.dot(basis, start))
        gain = (1 / (1 - np.multiply.outer(1j * omega - shift, nodes))) @ residues
        return np.abs(gain) ** 2 * 2 * memory / np.pi / (1 + (omega * memory) ** 2)

    for dimension in _DIMENSIONS:
        basis, hessenberg, _ = factorisation(
            backend, lambda v: factors.solve(backend.times(mass, v)), start, min(dimension, size)
        )
        fewer = 3 * len(basis) // 4 + 1
        density = spectrum(omega, basis, hessenberg)
        rougher = spectrum(omega, basis[:fewer], hessenberg[:fewer, :fewer])
        variance, error = simpson(np.array([density, np.abs(density - rougher)]), x=omega)
        if error < _TOLERANCE * variance or len(basis) < dimension:
            return float(variance), shown, np.exp(np.interp(shown, omega, np.log(density + 1e-300)))
    raise SolverError("the response to noise did not converge")

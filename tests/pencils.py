"""Linear problems whose eigenvalues are known because they were put there."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from continuation.sparse import Matrix


class Pencil:
    """σ M v = J v with these `rates`, each complex one with its conjugate, and a singular M.

    Its constraints are of index 1 and 2, and every equation is mixed with every other.
    """

    def __init__(self, backend, rates, random):
        blocks = [[[r.real, r.imag], [-r.imag, r.real]] if r.imag else [[r.real]] for r in rates]
        scales = [
            np.eye(len(block)) / np.sqrt(abs(r)) for r, block in zip(rates, blocks, strict=True)
        ]
        jacobian = block_diag(*map(np.matmul, scales, blocks), np.eye(8))
        mass = block_diag(*scales, [[0, 1e-3], [0, 0]], np.zeros((6, 6)))
        left, right = ortho_group.rvs(len(mass), 2, random)
        right = right * random.uniform(0.3, 3, len(mass))  # the modes are not orthogonal
        self.backend, self.size = backend, len(mass)
        self._jacobian, self._mass = (Matrix.from_dense(left @ m @ right) for m in (jacobian, mass))

    def jacobian(self, x, values):
        return self._jacobian

    def mass(self, x, values):
        return self._mass


def scattered_rates(random, count, grows):
    """Anywhere over eight decades, and half of them complex, at any angle."""
    angles = random.uniform(0, 0.999 * np.pi / 2, count) * (random.random(count) < 0.5)
    rates = 10 ** random.uniform(-3, 5, count) * np.exp(1j * angles)
    return rates if grows else -rates.conj()

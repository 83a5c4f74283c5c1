"""Where each field sits in a state vector."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate, pairwise

import numpy as np

from meshes.nodes import Array, Nodes


class Layout:
    """A state is the nodal values of each field in turn, and then the length of the domain.

    Each is held as a multiple of its scale.
    """

    def __init__(
        self, nodes: Mapping[str, Nodes], scales: Mapping[str, float], length_scale: float
    ) -> None:
        self.nodes, self.scales, self.length_scale = dict(nodes), scales, length_scale
        starts = [0, *accumulate(len(field.z) for field in nodes.values())]
        self.slices = {
            name: slice(*ends) for name, ends in zip(nodes, pairwise(starts), strict=True)
        }
        self.size = starts[-1] + 1

    def pack(self, fields: Mapping[str, Array], length: complex) -> Array:
        scaled = [np.atleast_1d(fields[name]) / self.scales[name] for name in self.nodes]
        return np.concatenate([*scaled, [length / self.length_scale]])

    def fields(self, state: Array) -> dict[str, Array]:
        return {name: state[where] * self.scales[name] for name, where in self.slices.items()}

    def length(self, state: Array) -> float:
        return float(state[self.size - 1].real) * self.length_scale

    def evaluate(self, state: Array, name: str, z: Array) -> Array:
        return self.nodes[name].evaluate(state[self.slices[name]], z) * self.scales[name]

    def transfer(self, state: Array, source: Layout) -> Array:
        """A state of the layout `source`, in this one."""
        fields = {name: source.evaluate(state, name, at.z) for name, at in self.nodes.items()}
        return self.pack(fields, state[-1] * source.length_scale)

    def weights(self, measured: tuple[str, ...], length_weight: float) -> Array:
        """Weights for the L² norm of the `measured` fields, together with the length."""
        parts = [at.weights * (name in measured) for name, at in self.nodes.items()]
        return np.concatenate([*parts, [length_weight]])

"""The staggered scheme as a problem for `continuation`."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from continuation.backends.scipy_backend import ScipyBackend
from continuation.problem import Backend, Values, Vector
from continuation.sparse import Matrix
from fd_reference import dual, upwind
from fd_reference.dual import Dual
from fd_reference.scheme import Scheme, Unknowns
from marine_ice import laws, scales
from marine_ice.errors import InputError
from marine_ice.glacier import Glacier
from marine_ice.laws import Field
from meshes import GridNodes, Layout


def check_modelled(glacier: Glacier, varied: Sequence[str] = ()) -> None:
    """Refuse, by name, the physics that the scheme does not have."""
    missing = {
        "sliding other than Weertman's": glacier.sliding is not laws.weertman,
        "buttressing": glacier.values["buttressing"] != 1 or "buttressing" in varied,
        "the floating ice (shelf)": bool(glacier.calving),
        "a bed that flexes (rigidity)": glacier.flexes,
        "inflow": glacier.has_inflow,
        "a varying width": "width" in glacier.profiles,
        "lateral drag (lateral_drag)": glacier.lateral_drag,
    }
    if names := [name for name, is_used in missing.items() if is_used]:
        raise InputError(f"the fd scheme does not model {' or '.join(names)}; use --method fem")


class StaggeredProblem:
    """See `continuation.problem.Problem`. `points` is the paper's N."""

    def __init__(self, glacier: Glacier, points: int, flux: upwind.Flux = upwind.paper) -> None:
        check_modelled(glacier)
        self.glacier = glacier
        self.backend: Backend = ScipyBackend()
        self._scheme = Scheme(glacier, points, flux)
        vertices, centres = GridNodes(self._scheme.vertices), GridNodes(self._scheme.centres)
        nodes = {"h": vertices, "u": centres, "T": vertices}
        nodes |= {"w": vertices} if glacier.moving_bed else {}
        self.layout = Layout(nodes, scales.FIELDS, scales.LENGTH)
        self.weights = self.layout.weights(("h", "w"), 1.0)
        self.sample_points = vertices.z

    def residual(self, x: Vector, values: Values, rate: Vector | None = None) -> Vector:
        state, rates = self._unknowns(x), self._unknowns(_or_zero(rate, x), scales.TIME)
        return np.concatenate(self._scheme.equations(state, rates, values))

    def jacobian(
        self,
        x: Vector,
        values: Values,
        rate: Vector | None = None,
        *,
        shift: float = 0.0,
        parameters: Sequence[str] = (),
    ) -> Matrix:
        varied: dict[str, Field] = {**self.glacier.values, **values}
        for k, name in enumerate(parameters):
            varied[name] = Dual.unknowns(np.array([varied[name]]), len(x) + k)
        rate = _or_zero(rate, x)
        rates = self._unknowns(Dual.unknowns(rate, 0, shift) if shift else rate, scales.TIME)
        rows = self._scheme.equations(self._unknowns(Dual.unknowns(x, 0)), rates, varied)
        return dual.jacobian(rows, len(x) + len(parameters))

    def mass(self, x: Vector, values: Values, rate: Vector | None = None) -> Matrix:
        rates = self._unknowns(Dual.unknowns(_or_zero(rate, x), 0, -1.0), scales.TIME)
        return dual.jacobian(self._scheme.equations(self._unknowns(x), rates, values), len(x))

    def outflow(self, x: Vector) -> Field:
        """The flux in m²/yr that the scheme lets through the grounding line."""
        state = self._unknowns(x)
        return self._scheme.fluxes(state.h, state.u)[-1]

    def on(self, glacier: Glacier) -> StaggeredProblem:
        other = copy(self)
        other.glacier, other._scheme = (
            glacier,
            Scheme(glacier, len(self.sample_points), self._scheme.flux),
        )
        return other

    def _unknowns(self, x: Field, per: float = 1.0) -> Unknowns:
        fields = {name: field / per for name, field in self.layout.fields(x).items()}
        return Unknowns(**fields, x_g=x[-1:] * (scales.LENGTH / per))


def _or_zero(rate: Vector | None, x: Vector) -> Vector:
    return np.zeros_like(x) if rate is None else rate

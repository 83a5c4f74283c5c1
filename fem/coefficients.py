"""The data that the forms read. All are Functions or Constants: new values compile nothing."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl

from continuation.problem import Values, Vector
from fem.forms import Fields
from fem.space import Space
from marine_ice import scales
from marine_ice.glacier import Glacier, Site
from marine_ice.laws import Field

X_G, X_G_RATE = "x_g", "dx_g/dt"


class Coefficients:
    """The state, its rate, the parameters and the profiles, at one point of evaluation."""

    def __init__(self, glacier: Glacier, space: Space) -> None:
        self._glacier, self._space = glacier, space
        self.state, self.rate = fd.Function(space.mixed), fd.Function(space.mixed)
        self.x_g = fd.Function(space.real)
        self._names = [X_G, X_G_RATE, *sorted(glacier.values)]
        self._scalars, self._direction = (fd.Constant(np.zeros(len(self._names))) for _ in range(2))
        self._nudge, self._value_share = fd.Function(space.real), fd.Constant(1.0)
        self._profiles = {
            name: (fd.Function(space.profiles), fd.Function(space.profiles))
            for name in sorted(glacier.profiles)
        }
        self._sampled_at: float | None = None

    def load(self, x: Vector, values: Values, rate: Vector | None) -> None:
        rate = np.zeros_like(x) if rate is None else rate
        self._space.fill(self.state, x)
        self._space.fill(self.rate, rate)
        self.x_g.dat.data_wo[:] = x[-1]
        scalars = {**self._glacier.values, **values, X_G: x[-1], X_G_RATE: rate[-1]}
        self._scalars.dat.data_wo[:] = [scalars[name] for name in self._names]
        if x[-1] != self._sampled_at:
            self._sampled_at, z = x[-1], self._space.profile_z
            for name, (value, by_x_g) in self._profiles.items():
                profile, positions = self._glacier.profiles[name], z * (x[-1] * scales.LENGTH)
                value.dat.data_wo_with_halos[:] = profile(positions)
                by_x_g.dat.data_wo_with_halos[:] = profile.slope(positions) * z * scales.LENGTH

    def aim(self, direction: Mapping[str, float] | None) -> None:
        """Make `value_or_slope` forms give their derivative along these scalars, or their value."""
        self._value_share.dat.data_wo[:] = direction is None
        self._direction.dat.data_wo[:] = [(direction or {}).get(name, 0.0) for name in self._names]

    def value_or_slope(self, form: Field) -> Field:
        """One form, and so one compilation, for `form` and its derivative by any scalar."""
        # The entry for x_g is where the profiles were sampled, which stays put.
        along = ufl.as_vector([0, *(self._direction[k] for k in range(1, len(self._names)))])
        nudged = {
            self.x_g: self.x_g + self._nudge * self._direction[0],
            self._scalars: self._scalars + self._nudge * along,
        }
        slope = ufl.derivative(ufl.replace(form, nudged), self._nudge, ufl.as_ufl(1.0))
        return self._value_share * form + slope

    def fields(self) -> tuple[Fields, Fields]:
        """The state and its rate, in physical units."""

        def physical(function: Field, x_g: Field, per: float) -> Fields:
            parts = zip(self._space.layout.nodes, ufl.split(function), strict=True)
            scaled = {name: scales.FIELDS[name] / per * part for name, part in parts}
            return Fields(**scaled, x_g=scales.LENGTH / per * x_g)

        return physical(self.state, self.x_g, 1.0), physical(
            self.rate, self._scalars[1], scales.TIME
        )

    def site(self) -> Site:
        """The parameters along the mesh.

        UFL cannot look a profile up at z·x_g. It gets the tangent in x_g at the current x_g,
        which has the right value and the right derivative.
        """

        def sample(name: str) -> Field:
            value, by_x_g = self._profiles[name]
            return value + (self.x_g - self._scalars[0]) * by_x_g

        (z,) = ufl.SpatialCoordinate(self._space.mesh)
        values = {name: self._scalars[k] for k, name in enumerate(self._names) if k > 1}
        return self._glacier.site(z * scales.LENGTH * self.x_g, values, sample)

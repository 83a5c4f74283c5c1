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
    """The state, its rate, the parameters and the profiles, at one point of evaluation.

    Every rank knows all of them, so it writes its halo too, straight into the arrays.
    """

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
        self._numbers = {name: k for k, name in enumerate(self._names)}
        self._field_arrays = [
            [part.data_with_halos for part in function.dat] for function in (self.state, self.rate)
        ]
        self._profile_arrays = {
            name: [function.dat.data_with_halos for function in pair]
            for name, pair in self._profiles.items()
        }
        self._x_g_array, self._scalar_array, self._direction_array, self._share_array = (
            one.dat.data for one in (self.x_g, self._scalars, self._direction, self._value_share)
        )
        self._edges: Vector | None = None

    def use(self, glacier: Glacier, edges: Vector) -> None:
        """Take the values and profiles of a glacier with the same laws, and another mesh."""
        if glacier is not self._glacier or edges is not self._edges:
            self._glacier, self._edges = glacier, edges
            self._reach = self._space.move(edges) * scales.LENGTH
            self._own = np.array([0, 0, *(glacier.values[name] for name in self._names[2:])])
            self._sampled_at = np.nan

    def load(self, x: Vector, values: Values, rate: Vector | None) -> None:
        for whole, arrays in zip((x, rate), self._field_arrays, strict=True):
            for array, held in zip(arrays, self._space.held, strict=True):
                array[:] = 0.0 if whole is None else whole[held]
        self._x_g_array[:] = x[-1]
        self._scalar_array[:] = self._own
        self._scalar_array[:2] = x[-1], 0.0 if rate is None else rate[-1]
        for name, value in values.items():
            self._scalar_array[self._numbers[name]] = value
        if x[-1] != self._sampled_at:
            self._sampled_at, positions = np.nan, self._reach * x[-1]
            for name, (value_array, by_x_g) in self._profile_arrays.items():
                profile = self._glacier.profiles[name]
                value_array[:], by_x_g[:] = (
                    profile(positions),
                    profile.slope(positions) * self._reach,
                )
            self._sampled_at = x[-1]

    def aim(self, direction: Mapping[str, float] | None) -> None:
        """Make `value_or_slope` forms give their derivative along these scalars, or their value."""
        self._share_array[:] = direction is None
        self._direction_array[:] = 0.0
        for name, size in (direction or {}).items():
            self._direction_array[self._numbers[name]] = size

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
            parts = zip(self._space.fields, ufl.split(function), strict=True)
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

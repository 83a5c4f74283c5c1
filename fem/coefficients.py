"""The data that the forms read. All are Functions or Constants: new values compile nothing."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl

from continuation.problem import Values, Vector
from fem.forms import Fields, Subdomain
from fem.space import Space
from marine_ice import scales
from marine_ice.glacier import HOMOTOPY, Glacier, Site
from marine_ice.laws import Field

X_G, X_G_RATE, SHELF, SHELF_RATE = "x_g", "dx_g/dt", "shelf L", "shelf dL/dt"
_SAMPLED_SHELF = "shelf L when sampled"
_OF_THE_STATE = (X_G, X_G_RATE, SHELF, SHELF_RATE, _SAMPLED_SHELF)


class Coefficients:
    """The state, its rate, the parameters and the profiles, at one point of evaluation.

    Every rank knows all of them, so it writes its halo too, straight into the arrays.
    """

    def __init__(self, glacier: Glacier, space: Space) -> None:
        self._glacier, self._space = glacier, space
        self.state, self.rate = fd.Function(space.mixed), fd.Function(space.mixed)
        self.x_g = fd.Function(space.real)
        self._names = [*_OF_THE_STATE, HOMOTOPY, *sorted(glacier.values)]
        self._scalars, self._direction = (fd.Constant(np.zeros(len(self._names))) for _ in range(2))
        self._nudge, self._value_weight = fd.Function(space.real), fd.Constant(1.0)
        self._profiles = {
            (name, is_afloat): (fd.Function(space.profiles), fd.Function(space.profiles))
            for name in sorted(glacier.profiles)
            for is_afloat in {False, bool(glacier.calving)}
        }
        self._numbers = {name: k for k, name in enumerate(self._names)}
        self._field_arrays = [
            [part.data_with_halos for part in function.dat] for function in (self.state, self.rate)
        ]
        self._profile_arrays = {
            name: [function.dat.data_with_halos for function in pair]
            for name, pair in self._profiles.items()
        }
        self._x_g_array, self._scalar_array, self._direction_array, self._weight_array = (
            one.dat.data for one in (self.x_g, self._scalars, self._direction, self._value_weight)
        )
        self._edges: Vector | None = None
        self._loaded: object = None

    def use(self, glacier: Glacier, edges: Vector) -> None:
        """Take the values and profiles of a glacier with the same laws, and another mesh."""
        if glacier is not self._glacier or edges is not self._edges:
            self._glacier, self._edges = glacier, edges
            self._z = self._space.move(edges)
            values = {HOMOTOPY: 1.0, **glacier.values}
            self._own = np.array([values.get(name, 0.0) for name in self._names])
            self._sampled_at: tuple[float, float] | None = None

    def load(self, x: Vector, values: Values, rate: Vector | None) -> None:
        point = x.tobytes(), dict(values), None if rate is None else rate.tobytes()
        if self._sampled_at is None or point != self._loaded:
            self._loaded = None  # in case a profile raises an error
            self._load(x, values, rate)
            self._loaded = point

    def _load(self, x: Vector, values: Values, rate: Vector | None) -> None:
        for whole, arrays in zip((x, rate), self._field_arrays, strict=True):
            for array, held in zip(arrays, self._space.held, strict=True):
                array[:] = 0.0 if whole is None else whole[held]
        self._x_g_array[:] = x[-1]
        self._scalar_array[:] = self._own
        shelf = x[-2] if self._glacier.calving else 0.0
        x_g_rate, shelf_rate = (0.0, 0.0) if rate is None else (rate[-1], rate[-2])
        self._scalar_array[: len(_OF_THE_STATE)] = x[-1], x_g_rate, shelf, shelf_rate, shelf
        for name, value in values.items():
            self._scalar_array[self._numbers[name]] = value
        if (x[-1], shelf) != self._sampled_at:
            self._sampled_at = None
            for (name, is_afloat), (value_array, slope_array) in self._profile_arrays.items():
                profile = self._glacier.profiles[name]
                positions = _position(self._z, x[-1], shelf, is_afloat)
                value_array[:], slope_array[:] = profile(positions), profile.slope(positions)
            self._sampled_at = x[-1], shelf

    def aim(self, direction: Mapping[str, float] | None) -> None:
        """Make `value_or_derivative` forms give that along these scalars, or else their value."""
        self._weight_array[:] = direction is None
        self._direction_array[:] = 0.0
        for name, size in (direction or {}).items():
            self._direction_array[self._numbers[name]] = size

    def value_or_derivative(self, form: Field) -> Field:
        """One form, and so one compilation, for `form` and its derivative by any scalar."""
        # The entry for x_g is where the profiles were sampled, which stays put.
        along = ufl.as_vector([0, *(self._direction[k] for k in range(1, len(self._names)))])
        nudged = {
            self.x_g: self.x_g + self._nudge * self._direction[0],
            self._scalars: self._scalars + self._nudge * along,
        }
        slope = ufl.derivative(ufl.replace(form, nudged), self._nudge, ufl.as_ufl(1.0))
        return self._value_weight * form + slope

    def scalar(self, name: str) -> Field:
        return self._scalars[self._numbers[name]]

    def ice(self, *, is_afloat: bool) -> Subdomain:
        """The sheet or the shelf, in physical units."""
        (z,), scalar = ufl.SpatialCoordinate(self._space.mesh), self.scalar
        x = _position(z, self.x_g, scalar(SHELF), is_afloat)
        moved = _position(
            z, self.x_g - scalar(X_G), scalar(SHELF) - scalar(_SAMPLED_SHELF), is_afloat
        )

        def sample(name: str) -> Field:
            # UFL cannot look a profile up. Its tangent has the right value and derivative.
            value, slope = self._profiles[name, is_afloat]
            return value + moved * slope

        values = {name: scalar(name) for name in self._glacier.values}
        suffix = "_shelf" if is_afloat else ""
        length, growth = (scalar(SHELF), SHELF_RATE) if is_afloat else (self.x_g, X_G_RATE)
        return Subdomain(
            self._glacier.site(x, values, sample),
            self._physical(self.state, suffix, scales.LENGTH * length, 1.0),
            self._physical(self.rate, suffix, scales.LENGTH * scalar(growth), scales.TIME),
            _position(z, scalar(X_G_RATE), scalar(SHELF_RATE), is_afloat) / scales.TIME,
            -1 if is_afloat else 1,
        )

    def open_sea(self) -> Subdomain:
        """The plate beyond the ice. It moves with the ice's end, and no profile bears on it."""
        site = Site(**{name: self.scalar(name) for name in self._glacier.values})
        drift = self.scalar(X_G_RATE) + (self.scalar(SHELF_RATE) if self._glacier.calving else 0)
        state = self._physical(self.state, "_sea", site.far_field, 1.0)
        rate = self._physical(self.rate, "_sea", 0.0, scales.TIME)
        return Subdomain(site, state, rate, scales.SPEED * drift, -1)

    def _physical(self, function: Field, suffix: str, length: Field, per: float) -> Fields:
        parts = zip(self._space.fields, ufl.split(function), strict=True)
        own = {
            name[0]: scales.FIELDS[name] / per * part for name, part in parts if name[1:] == suffix
        }
        return Fields(length / per, **own)


def _position(z: Field, x_g: Field, shelf: Field, is_afloat: bool) -> Field:
    """x in metres, from the scaled lengths. It is linear in them, so it serves their rates too."""
    return scales.LENGTH * (x_g + (1 - z) * shelf if is_afloat else z * x_g)

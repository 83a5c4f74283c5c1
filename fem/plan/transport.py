"""Schemes for the mass balance h_t + ∇·(h u) = gain, with a continuous, linear thickness h.

Each gives the weak form inside the domain; `fem.plan.boundary` adds the flux through its edge.
All conserve mass. All but `supg` test the gain with the hat functions alone, which are nowhere
negative, and lump the mass matrix. So melt cannot thicken the ice at any vertex.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ufl import Form, Measure, as_vector, avg, div, dot, grad, jump, sqrt
from ufl.geometry import (
    CellCoordinate,
    CellVolume,
    FacetArea,
    FacetNormal,
    Jacobian,
    JacobianInverse,
)

from fem.plan.forms import LEAST_SPEED, QUADRATURE_DEGREE
from marine_ice.errors import InputError
from marine_ice.laws import Field

_PENALTY = 1 / 12  # in one dimension, that of the third-order upwind scheme
_HALF_SMOOTH = 0.5  # the unevenness of a cell whose thinnest corner has a fifth of the others' ice
_ROUNDING = 0.05  # of the speed: |u·n| is smooth within this much of zero


@dataclass(frozen=True)
class MassBalance:
    """The velocity `u`, the thickness `h`, its rate of change, its source and its test function."""

    mesh: Field
    u: Field
    h: Field
    thickening: Field
    gain: Field
    test: Field

    def over_cells(self, degree: int = QUADRATURE_DEGREE, scheme: str | None = None) -> Measure:
        return Measure("dx", domain=self.mesh)(degree=degree, scheme=scheme)

    def galerkin(self) -> Field:
        """Return the form without stabilisation, and with a lumped mass matrix."""
        u, h, test = self.u, self.h, self.test
        storage = self.thickening * test * self.over_cells(1, "KMV")
        return storage - (h * dot(u, grad(test)) + self.gain * test) * self.over_cells()


def first_order(balance: MassBalance) -> Field:
    """First-order upwinding. The thickness has no overshoots, but steep slopes are smeared."""
    return balance.galerkin() + _upwinding(balance) * balance.over_cells(2)


def cip(balance: MassBalance) -> Field:
    """The continuous interior penalty (Burman and Hansbo 2004), which damps kinks in the thickness.

    It is of second order, but would overshoot where a shelf melts through within one cell. There
    it gives way to first-order upwinding.
    """
    mesh, u, h, test = balance.mesh, balance.u, balance.h, balance.test
    smoothness = _smoothness(mesh, h)
    normal, height = FacetNormal(mesh), 2 * avg(CellVolume(mesh)) / FacetArea(mesh)
    across = dot(u, normal)("+")
    speed = sqrt(across**2 + _ROUNDING**2 * (dot(u, u)("+") + LEAST_SPEED**2))
    weight = _PENALTY * height**2 * speed * smoothness("+") * smoothness("-")
    penalty = weight * jump(grad(h), normal) * jump(grad(test), normal)
    form = balance.galerkin() + (1 - smoothness) * _upwinding(balance) * balance.over_cells(2)
    return form + penalty * Measure("dS", domain=mesh)(degree=2)


def supg(balance: MassBalance) -> Field:
    """Streamline upwinding. Its test function is negative upstream, where melt then adds ice."""
    u, h, test = balance.u, balance.h, balance.test
    source = balance.gain - balance.thickening
    rates = _barycentric_rates(balance.mesh, u)
    time_to_cross = (2 * dot(rates, rates) + 1e-6) ** (-1 / 2)
    upwinded = (div(h * u) - source) * time_to_cross * dot(u, grad(test))
    return (upwinded - h * dot(u, grad(test)) - source * test) * balance.over_cells()


Transport: TypeAlias = Callable[[MassBalance], Field]
SCHEMES: dict[str, Transport] = {"cip": cip, "first-order": first_order, "supg": supg}


def checked(scheme: Transport) -> Transport:
    """Return a user's `scheme`, which raises `InputError` if it gives no mass balance."""

    def transport(balance: MassBalance) -> Field:
        try:
            form = scheme(balance)
        except Exception as error:
            raise InputError(
                f"the transport scheme fails: {type(error).__name__}: {error}"
            ) from error
        if not isinstance(form, Form) or len(form.arguments()) != 1:
            raise InputError(
                "a transport scheme must return a form that is linear in balance.test, such as "
                "balance.galerkin() plus its stabilisation"
            )
        return form

    return transport


def _upwinding(balance: MassBalance) -> Field:
    """What turns Galerkin's flux within a cell into that of the N scheme.

    Ice then leaves each upstream corner with that corner's thickness, and the downstream corners
    share it.
    """
    rates = _barycentric_rates(balance.mesh, balance.u)
    rounding = _ROUNDING**2 * (dot(rates, rates) + 1e-12)
    leaving = [(sqrt(rate**2 + rounding) - rate) / 2 for rate in rates]
    h, test = (_corners_less_here(balance.mesh, field) for field in (balance.h, balance.test))
    upstream = dot(as_vector(leaving), h) / sum(leaving)
    return sum((leaving[k] * h[k] - (rates[k] + leaving[k]) * upstream) * test[k] for k in range(3))


def _smoothness(mesh: Field, h: Field) -> Field:
    """Near 1 in a cell of about even thickness, and near 0 where one corner is far thinner.

    It is found from the ratio of the arithmetic to the harmonic mean of the corners. For a smooth
    thickness that is 1 to second order, so the upwinding adds an error of third order.
    """
    corners = [h + change for change in _corners_less_here(mesh, h)]
    unevenness = sum(corners) * sum(1 / corner for corner in corners) / 9 - 1
    return 1 / (1 + unevenness / _HALF_SMOOTH)


def _barycentric_rates(mesh: Field, u: Field) -> Field:
    """u·∇φ for the hat function φ of each corner of a cell."""
    a, b = JacobianInverse(mesh) * u
    return as_vector([-a - b, a, b])


def _corners_less_here(mesh: Field, field: Field) -> Field:
    """The values of a linear field at the corners of a cell, less its value at the point."""
    slopes = Jacobian(mesh).T * grad(field)
    first = -dot(slopes, CellCoordinate(mesh))
    return as_vector([first, first + slopes[0], first + slopes[1]])

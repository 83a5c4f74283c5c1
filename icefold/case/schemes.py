"""The discretisation of a case in plan view: its transport scheme and its elements."""

from __future__ import annotations

from icefold.case import functions
from icefold.case.data.domain import Domain
from icefold.case.request import Request
from marine_ice.errors import InputError, unknown

DEFAULT, SUPG, OWN = "cip", "supg", "own"
NAMES = (DEFAULT, "first-order", SUPG)
DEGREES = (1, 2)


def scheme_of(request: Request, domain: Domain) -> str:
    """Return the name of the scheme. A fitted glacier keeps the one that it was fitted with."""
    if callable(given := request.settings.upwind) or functions.is_reference(given):
        return OWN
    return str(given or domain.scheme or DEFAULT).strip().lower()


def degree_of(request: Request, domain: Domain) -> int:
    """Return the degree of the velocity. A fitted glacier keeps its own."""
    if "degree" in request.keys:
        return request.settings.degree
    prefers_linear = is_observed(request) or request.settings.subgrid
    is_linear = prefers_linear and scheme_of(request, domain) != SUPG
    return domain.degree or (1 if is_linear else 2)


def is_observed(request: Request) -> bool:
    """Whether it is a glacier's data, or a fit to them."""
    return "speed" in request.keys


def melt_follows(request: Request, domain: Domain) -> bool:
    """Whether today's melt moves with the ice. A fitted glacier keeps the choice of its fit."""
    return domain.melt_follows if domain.is_fitted else request.settings.melt_follows is not False


def has_subgrid(request: Request) -> bool:
    """Whether the friction acts on the grounded part of each cell, and not over all the zone."""
    settings = request.settings
    usual = is_observed(request) and settings.grounding_zone is None
    return usual if settings.subgrid is None else settings.subgrid


def check(request: Request, domain: Domain) -> None:
    """Raise `InputError` for a method that the plan view lacks, or that does not suit a fit."""
    name, degree = scheme_of(request, domain), degree_of(request, domain)
    if name == OWN and (given := request.settings.upwind) and given != OWN:
        functions.resolve("transport scheme", given, {})
    elif name == OWN and domain.scheme == OWN:
        raise InputError("this glacier was fitted with a scheme of your own; give it as upwind")
    elif name not in NAMES:
        raise unknown("scheme for upwind in plan view:", name, [*NAMES, "FILE.py:FUNCTION"])
    if degree not in DEGREES:
        raise InputError(f"in plan view, degree is that of the velocity: 1 or 2, not {degree}")
    for key, fitted, asked in (("upwind", domain.scheme, name), ("degree", domain.degree, degree)):
        if fitted not in (None, asked):
            raise InputError(
                f"this glacier was fitted with {key}={fitted}, and is steady only with that; to "
                f"use {asked}, fit its data again"
            )
    if request.settings.walls == "no-slip" and (name == SUPG or not domain.is_rectangle):
        raise InputError("walls=no-slip needs a rectangle as the domain, and no upwind=supg")
    if (name, degree) == (SUPG, 1):
        raise InputError("upwind=supg needs degree=2; with degree=1 it has false growing modes")


def notes(request: Request, domain: Domain) -> list[str]:
    """Return the warning that goes with `supg`."""
    if scheme_of(request, domain) != SUPG:
        return []
    return [
        "this case uses upwind=supg, in which strong melt adds ice upstream of the grounding line "
        "and ice can enter through every wall of a fitted glacier, so a threshold may be far too "
        f"high; run or fit it again with upwind={DEFAULT}"
    ]

"""Imports only point down the tables in docs/architecture.md."""

import ast
from graphlib import TopologicalSorter

import pytest
from helpers import ROOT

BELOW = {"marine_ice", "meshes", "continuation"}
MAY_IMPORT = {
    "icefold": {"fem", "fd_reference", *BELOW},
    "fem": BELOW,
    "fd_reference": BELOW,
    **dict.fromkeys(BELOW, frozenset()),
}
FROM_THE_TOP = {
    "icefold": "__main__ cli __init__ report studies solving results plots datasets inputs "
    "install version",
    "continuation": "__init__ dynamics singular steady backends numerics problem sparse interrupts",
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in MAY_IMPORT
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    """The project's modules that it imports anywhere, in a function too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                source = getattr(node, "module", alias.name)
                names = f"{source}.{alias.name}", source, f"{source}.__init__"
                yield from [name for name in names if name in MODULES][:1]


def imports_of(package):
    return [
        (module.split("."), imported.split("."))
        for module in MODULES
        if module.startswith(f"{package}.")
        for imported in imported_by(module)
    ]


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_between_packages(package):
    assert {imported[0] for _, imported in imports_of(package)} <= {package, *MAY_IMPORT[package]}


@pytest.mark.parametrize("package", sorted(FROM_THE_TOP))
def test_within_a_package(package):
    level = FROM_THE_TOP[package].split().index
    own = [(a, b) for a, b in imports_of(package) if b[0] == package]
    assert own and [(a, b) for a, b in own if level(a[1]) > level(b[1])] == []


def test_no_two_modules_need_each_other():
    order = TopologicalSorter({module: set(imported_by(module)) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)

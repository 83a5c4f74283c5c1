"""Imports only point down the table in docs/architecture.md."""

import ast

import pytest
from helpers import ROOT

BELOW = {"marine_ice", "meshes", "continuation"}
MAY_IMPORT = {
    "icefold": {"fem", "fd_reference", *BELOW},
    "fem": BELOW,
    "fd_reference": BELOW,
    **dict.fromkeys(BELOW, frozenset()),
}


def imported_by(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_imports(package):
    assert set(imported_by(package)) & set(MAY_IMPORT) <= {package, *MAY_IMPORT[package]}

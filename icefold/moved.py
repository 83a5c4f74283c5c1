"""Pickles name a class by its module, so those that a release had elsewhere still import."""

from __future__ import annotations

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "icefold.inputs": "icefold.case",
    "icefold.inputs.case": "icefold.case.case",
    "icefold.inputs.data": "icefold.readers",
    "icefold.inputs.data.tables": "icefold.readers.table",
    "icefold.report.document": "icefold.report.paper",
    "icefold.solving": "icefold.running",
    "icefold.solving.run": "icefold.running.run",
    "icefold.solving.steady": "icefold.running.states",
}


class Finder:
    """For `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(_HOMES[module.__name__]))
        vars(module).update({k: v for k, v in names.items() if isinstance(v, type)})

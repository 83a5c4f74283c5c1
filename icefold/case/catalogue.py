"""The built-in cases, and a commented file to start one's own from."""

from __future__ import annotations

import json
from pathlib import Path

from icefold.case import case_files
from icefold.case.case import Case
from marine_ice.errors import unknown
from marine_ice.parameters import PARAMETERS

_TEMPLATE = """\
# An icefold case. Run it with: icefold continue THIS_FILE
# A line that begins with # shows what is inherited, or an example. Remove the # to change it.
# Values may carry units, as in "0.3 m/yr". File names count from this file's folder.
format_version = 1
extends = "{name}"
description = {description}

[parameters]
{parameters}

[physics]
# sliding = "{sliding}"  # weertman, coulomb, smooth-coulomb, or "laws.py:my_law"
# accumulation = "{accumulation}"  # prescribed, height-dependent, or "laws.py:my_law"
# lateral_drag = false  # true needs a width
# moving_bed = {moving_bed}
# closure = "seafloor"  # or interior; for fd also paper

[continuation]
# param = "{param}"
# from = {start!r}
# to = {to!r}
# whole_bed = false  # true covers the usable bed instead of a range
# state = "smallest"  # or "largest", or a number

[numerics]
# method = "fem"  # or fd
# cells = {cells}
# degree = 2
# tol = 1e-6  # refine until the special points are this accurate

# Your own bed. width, a, C and A can vary along the flowline in the same way.
# [bed]
# file = "bed.csv"  # distance from the divide, and elevation (positive up)
# smoothing = "5 km"

# For icefold evolve.
# [forcing]
# {param} = "ramp {to!r} over 10 kyr"
"""


def cases() -> dict[str, str]:
    """The name and description of each built-in case."""
    paths = {name: case_files.find(name, Path()) for name in case_files.built_in_names()}
    return {name: case_files.layers(path)[-1][1]["description"] for name, path in paths.items()}


def case_template(name: str) -> str:
    """The text of a commented case file that extends the built-in case `name`."""
    if name not in case_files.built_in_names():
        raise unknown("built-in case", name, case_files.built_in_names())
    case = Case.load(name)
    settings = case.settings
    lines = [
        f"# {f'{key} = {value!r}':28}  # {PARAMETERS[key].meaning}, {case.unit(key)}".rstrip(", ")
        for key, value in case.values.items()
    ]
    return _TEMPLATE.format(
        name=name,
        description=json.dumps(settings.description),
        parameters="\n".join(lines),
        sliding=settings.sliding,
        accumulation=settings.accumulation,
        moving_bed=json.dumps(settings.moving_bed),
        param=settings.param,
        start=case.values[settings.param],
        to=settings.to,
        cells=settings.fem_cells,
    )

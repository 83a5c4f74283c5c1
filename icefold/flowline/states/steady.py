"""The steady states at given values, found with no help from the user."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from itertools import tee

from continuation.problem import Values, Vector, limit_passed
from icefold.flowline.discretised import Discretised
from icefold.flowline.states.guess import RATE_FACTOR
from icefold.flowline.states.scan import BedScan
from icefold.running.model import Gap


def steady_states(
    model: Discretised, values: Values, unknown: list[Gap] | None = None, whole_bed: bool = False
) -> Iterator[Vector]:
    """All that are found, by increasing x_g. Where the model cannot tell is added to `unknown`."""
    unknown = [] if unknown is None else unknown
    scan, states = scan_for(model, values, whole_bed)
    for x in copy(states):
        if reason := limit_passed(model.grounding(), x, values):
            x_g = model.extent(x)
            unknown.append(Gap(x_g, x_g, f"at {model.describe(x, {})} {reason}"))
        else:
            yield x
    unknown += [
        Gap(inland, model.glacier.length, f"beyond {inland / 1e3:.0f} km {reason}")
        for inland, reason in scan.barred
    ]
    unknown += [Gap.unsolved(*span) for span in scan.unsolved]


def scan_for(
    model: Discretised, values: Values, whole_bed: bool
) -> tuple[BedScan, Iterator[Vector]]:
    """The walk at these values, which all who ask share, and the states that it meets."""
    every = {**model.glacier.values, **values}
    if (key := (*every.values(), whole_bed)) not in model.walks:
        scan = BedScan(model, values, (every[RATE_FACTOR.name],) * 2, whole_bed)
        model.walks[key] = scan, tee((p.x for p in scan.points() if p.kind == "at"), 1)[0]
    return model.walks[key]

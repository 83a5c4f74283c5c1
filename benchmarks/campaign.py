"""./run python -m benchmarks.campaign [FIRST STOP]: whole diagrams on seeded rough beds.

Under mpiexec the ranks share the beds out.
"""

from __future__ import annotations

import sys
from collections import Counter
from itertools import pairwise
from typing import Any

import click

import icefold
from benchmarks.dense import against_dense
from benchmarks.rough_beds import rough_glacier
from icefold.running import parallel

_RECHECK_EVERY = 10
_SAME = 1e-4  # relative; a mesh that is given does not adapt, and so is the less accurate


def examine(seed: int) -> dict[str, Any]:
    """What one bed's diagram holds, and under "faults" what is wrong with it."""

    def diagram(**keys: Any) -> icefold.Branch:
        case = icefold.Case.load("mulder-folds", whole_bed=True, **rough_glacier(seed), **keys)
        return icefold.continue_branch(case, comm=parallel.Alone())

    found: dict[str, Any] = {"beds": 1, "faults": []}
    try:
        result = diagram()
        summary = result.summary()
        compared, mismatches = against_dense(result, seed % _RECHECK_EVERY, _RECHECK_EVERY)
        found |= {"points against the dense spectrum": compared, "mismatches": len(mismatches)}
        found["faults"] += mismatches
        found |= Counter(event.type for event in result.events)
        found |= {"pieces": len(result.pieces), "beds with a warning": int(bool(result.notes))}
        found["faults"] += [
            f"no limit is named from {gap['x_g_min_m']:.0f} to {gap['x_g_max_m']:.0f} m"
            for gap in summary["gaps"]
            if gap["reason"].startswith("no ")
        ]
        places = sorted(event.x_g_m for event in result.events)
        found["faults"] += [f"{a:.0f} m is met twice" for a, b in pairwise(places) if b - a < 1e-3]
        found["beds with a stretch unsolved"] = int(bool(summary["unsearched"]))
        # The offset takes the rechecks through every law, n and side drag.
        if seed % _RECHECK_EVERY == seed // 90:
            found["rechecked"] = 1
            for change in ({"step": 0.1}, {"cells": 2 * int(result.to_xarray().attrs["cells"])}):
                if difference := _difference(result, diagram(**change)):
                    found["faults"].append(f"with {change}: {difference}")
    except icefold.SolverError as error:
        found["faults"].append(str(error))
    return found


def _difference(one: icefold.Branch, other: icefold.Branch) -> str | None:
    ours, theirs = (sorted(result.events, key=lambda e: e.x_g_m) for result in (one, other))
    if [event.type for event in ours] != [event.type for event in theirs]:
        return " against ".join(
            " ".join(f"{e.type}@{e.x_g_m / 1e3:.1f}" for e in events) for events in (ours, theirs)
        )
    for a, b in zip(ours, theirs, strict=True):
        if abs(a.parameter - b.parameter) > max(_SAME * a.parameter, b.parameter_error or 0):
            return f"the {a.type} at {a.x_g_m:.0f} m moves by {b.parameter / a.parameter - 1:.0e}"
    return None


@click.command()
@click.argument("first", default=0)
@click.argument("stop", default=216)
def main(first: int, stop: int) -> None:
    """Trace the beds with the seeds from FIRST up to STOP. Fails if any has a fault."""
    comm, totals = parallel.world(), Counter[str]()
    for seed in range(first + comm.rank, stop, comm.size):
        found = examine(seed)
        faults = found.pop("faults")
        totals.update(found | {"faults": len(faults)})
        click.echo(f"bed {seed}: {'; '.join(faults) or 'sound'} {found}", err=True)
    totals = sum(comm.allgather(totals), Counter())
    totals.setdefault("mismatches", 0)
    if comm.rank == 0:
        click.echo("\n".join(f"{count:6} {name}" for name, count in totals.items()))
    sys.exit(bool(totals["faults"]))


if __name__ == "__main__":
    main()

"""The plan view's mass budget through a collapse."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.plan_answers import TWIN_GRIDS
from benchmarks.timing import Measurement

_CELLS = "4km", "8km"


def collapse() -> Iterator[Measurement]:
    import icefold

    for cells in _CELLS:
        outline = TWIN_GRIDS.with_suffix(".csv")
        case = icefold.fit(TWIN_GRIDS, domain=outline, thermal_forcing=1, resolution=cells).fitted
        for warming in (3, 10):
            run = icefold.evolve(
                case, warming=warming, start={"warming": 0}, years=1000
            ).to_xarray()
            left, error = float(run["vaf"][-1] / run["vaf"][0]), float(run["budget_error"].max())
            yield Measurement(
                f"the twin at {cells} and {warming} K keeps", 100 * left, "%", at_most=1
            )
            yield Measurement("with a budget that misses by at most", 100 * error, "%", at_most=1)

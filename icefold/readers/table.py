"""What every reader gives, and what is asked of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from icefold.readers.geography import Flowline, Places
from marine_ice import units
from marine_ice.errors import InputError
from marine_ice.profiles import Array

EMPTY = "empty"


@dataclass(frozen=True)
class DataTable:
    """Columns of equal length, each with a title that may hold its unit.

    `numbers` reads some of them by index, with NaN for gaps. `place` names a row for a message.
    `remarks` is what else the file says, and `attributes` are CF's, by index. `notes` warn of what
    was left unread, and `others` names arrays that do not run along with these. A table that was
    sampled from a grid knows its `places`, and one that holds a window of it also its `shape`,
    and whether the file's own grid `is_curved` on that map.
    """

    titles: Sequence[str]
    numbers: Callable[[Sequence[int]], list[Array]]
    place: Callable[[int], str]
    remarks: str = ""
    attributes: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    crs: object = None
    notes: Sequence[str] = ()
    is_empty: Callable[[int], bool] = lambda _: False
    has_numbers: Callable[[int], bool] = lambda _: True
    others: Sequence[str] = ()
    places: Places | None = None
    shape: tuple[int, int] | None = None
    is_curved: bool = False

    def attribute(self, index: int, name: str) -> str:
        return str(self.attributes.get(index, {}).get(name, ""))


@dataclass(frozen=True)
class Wanted:
    """A quantity and its unit, against "x" in metres or "time" in years.

    `flowline` finds the line on which the case's other files have put their rows, if any has. In
    plan view a grid is wanted whole, in the `window` around some places. If the bed's distance
    counts from the sea, `terminus` is how far its zero lies from the divide.
    """

    quantity: str
    unit: str
    year: float
    ice_density: float
    against: str = "x"
    crs: str | None = None
    line: str | None = None
    flowline: Callable[[], Flowline | None] = lambda: None
    line_offset: float = 0.0
    window: Places | None = None
    terminus: float | None = None

    @property
    def against_unit(self) -> str:
        return "m" if self.against == "x" else "yr"

    def factor(self, unit: str) -> float:
        return units.conversion(unit, self.unit, self.year, self.ice_density)

    def option(self, name: str) -> str:
        """The key of one of its field's options."""
        return f"{'forcing.' * (self.against == 'time')}{self.quantity}.{name}"

    def conflict(self, name: str, value: object, statement: str) -> InputError:
        """The error for an option that the file contradicts."""
        shown = str(value).lower() if isinstance(value, bool) else value
        return InputError(
            f"{self.option(name)}={shown} conflicts with the file, which says {statement!r:.120}; "
            "drop the option, or mend the file"
        )


@dataclass
class Reading:
    """What was taken from a file. `unit` is None if none was given, and `notes` are warnings.

    `unused` gives, for each other column, the quantity that it resembles, `EMPTY` or nothing.
    `rounding` is the step to which the values were rounded, if that shows. Times that are
    `in_calendar` are calendar years. An `anomaly` is "absolute" or "relative". A rate of change
    may be `of_surface`, and not of thickness. A distance from the sea was 0 at the `terminus`.
    """

    file: str
    variable: str = ""
    unit: str | None = None
    along: str = ""
    assumed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    rounding: float = 0.0
    in_calendar: bool = False
    anomaly: str = ""
    of_surface: bool = False
    terminus: float | None = None

    def use(self, *titles: str) -> None:
        for title in titles:
            self.unused.pop(title, None)

"""What every reader gives, and what is asked of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from marine_ice import units
from marine_ice.profiles import Array


@dataclass(frozen=True)
class Sheet:
    """Columns of equal length, each with a title that may hold its unit.

    `numbers` reads some of them by index, with NaN for gaps. `place` names a row for a message.
    `remarks` is what else the file says, and `standard_names` are CF's, by index. `notes` warn
    of what was left unread.
    """

    titles: Sequence[str]
    numbers: Callable[[Sequence[int]], list[Array]]
    place: Callable[[int], str]
    remarks: str = ""
    standard_names: Mapping[int, str] = field(default_factory=dict)
    crs: object = None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Wanted:
    """A quantity and its unit, against "x" in metres or "time" in years."""

    quantity: str
    unit: str
    year: float
    ice_density: float
    against: str = "x"
    crs: str | None = None
    line: str | None = None

    @property
    def against_unit(self) -> str:
        return "m" if self.against == "x" else "yr"

    def factor(self, unit: str) -> float:
        return units.conversion(unit, self.unit, self.year, self.ice_density)

    def option(self, name: str) -> str:
        """The key of one of its field's options."""
        return f"{'forcing.' * (self.against == 'time')}{self.quantity}.{name}"

"""Recognising a table's columns by their usual names, and their units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from marine_ice import units
from marine_ice.errors import InputError

# For each quantity, groups of names from the most to the least telling.
_USUAL_NAMES = {
    "x": (
        "distance|dist|distance from divide|distance from the divide|distance along flowline|"
        "along flow distance|flowline distance|along flow",
        "x|position|chainage",
    ),
    "bed": (
        "bed|bedrock|bed elevation|bedrock elevation|bed elev|bed height|bed topography|"
        "bedrock topography|topg|zb|z b|z bed|bed z|bed depth|bedrock depth",
        "elevation|elev|z|topography|topo|bathymetry|base|altitude|depth|water depth",
    ),
    "width": ("width|flowband width|flow band width|glacier width|full width", "w"),
    "a": ("accumulation|accumulation rate|accum|acc|smb|surface mass balance|mass balance|adot",),
    "C": ("friction|friction coefficient|sliding coefficient|c",),
    "A": ("rate factor|softness|glen a",),
    "time": ("time|t|year|years|yr|kyr",),
}
_DATUM = re.compile(
    r"\b([ab]\.? ?s\.? ?l\b\.?|(above|below) sea level|i\.? ?e\b\.?|ice( eq\w*\.?)?)"
)


@dataclass(frozen=True)
class Column:
    """`unit` is None if the header gives none."""

    index: int
    title: str
    unit: str | None = None

    @property
    def is_depth(self) -> bool:
        return bool(re.search(r"depth|below sea|b\.?s\.?l", self.title.lower()))


def _words(title: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title)
    return re.sub(r"[\s_]+", " ", re.sub(r"(?<=[^\W\d])-(?=[^\W\d])", " ", spaced)).strip("#% ")


def _is_unit(text: str, like: str) -> bool:
    try:
        units.conversion(text, like, 1.0)
    except InputError:
        return False
    return True


def _readings(title: str, like: str) -> list[tuple[str, str | None]]:
    """The ways to split a header into a name and a unit that converts to `like`."""
    text = re.sub(r"\bm(?=[ab]sl\b)", "m ", _words(title), flags=re.IGNORECASE)
    if bracketed := re.fullmatch(r"(.*?) ?[(\[](.*)[)\]]", text):
        return [(bracketed[1], _DATUM.sub("", bracketed[2].lower()).strip() or None)]
    readings: list[tuple[str, str | None]] = []
    for gap in re.finditer(r" in |\s*[/,:]\s*| ", text):
        unit = _DATUM.sub("", text[gap.end() :].lower()).strip()
        if unit and _is_unit(unit, like):
            readings.append((text[: gap.start()], unit))
    return [*readings, (text, text if like and _is_unit(text, like) else None)]


def find(header: Sequence[str], quantity: str, like: str, named: str | int | None) -> list[Column]:
    """The columns that fit best: those that the user `named`, by title or number, or usual ones."""
    readings = [
        (k, *reading) for k, title in enumerate(header) for reading in _readings(title, like)
    ]
    if named is not None:
        wanted = _words(str(named)).lower()
        groups = [
            [(k, unit) for k, _, unit in readings if header[k] == named],
            [
                (k, u)
                for k, name, u in readings
                if wanted in (name.lower(), _words(header[k]).lower())
            ],
            [(k, unit) for k, _, unit in readings if str(k + 1) == wanted],
        ]
    else:
        groups = [
            [(k, unit) for k, name, unit in readings if name.lower() in names.split("|")]
            for names in _USUAL_NAMES.get(quantity, ())
        ]
        groups.append([(k, unit) for k, name, unit in readings if name == _words(quantity)])
        if not any(name in ("a", "A") and name != quantity for _, name, _ in readings):
            own = _words(quantity).lower()
            groups.append([(k, unit) for k, name, unit in readings if name.lower() == own])
    best = dict(reversed(next((group for group in groups if group), [])))
    return [Column(k, header[k], best[k]) for k in sorted(best)]

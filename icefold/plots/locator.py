"""Where a map lies on the Earth: lines of longitude and latitude, and a locator map."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from icefold.plots import style
from icefold.readers.geography import DEGREES, Places, degrees
from marine_ice.profiles import Array
from meshes import ugrid

# Sketches in degrees east and north, good to about 100 km. Ice shelves count as land.
_ANTARCTICA = """0 -70, 10 -70, 20 -70, 30 -69.3, 34 -68.6, 38 -69.8, 42 -68.3, 48 -67.2, 53 -65.9,
57 -66.7, 62 -67.6, 69.5 -67.8, 70.5 -68.6, 74 -69.5, 78 -68.6, 82 -66.8, 88 -66.6, 94 -66.5,
96 -65.2, 103 -65.3, 109 -66.8, 113 -65.8, 117 -66.6, 122 -66.6, 127 -66.6, 129 -67, 131 -66.2,
136 -66.3, 143 -66.9, 147 -68, 154 -68.5, 160 -69.7, 166 -70.6, 170.5 -71.5, 169.5 -73.3,
165 -74.6, 163 -76, 164 -77.7, 169 -77.5, 180 -77.9, -170 -78.4, -162 -78.4, -158 -77.1,
-150 -76.6, -146 -75.7, -136 -74.6, -127 -73.4, -120 -73.8, -114 -74, -110 -74.5, -106 -75,
-101.5 -74.9, -103.5 -73, -102 -72.1, -96 -72, -90 -72.6, -82 -73.4, -77 -72.7, -75 -71.3,
-72 -69.1, -68 -69.2, -67.5 -67, -63.5 -65, -57.3 -63.3, -58.5 -64.4, -62 -65.5, -60.7 -67,
-61 -69.5, -60.5 -72, -61 -74.7, -55 -76.2, -48 -77.7, -41 -78, -35.5 -77.9, -28 -76.2,
-26 -75.2, -21 -73.8, -16 -72.6, -11 -71, -5 -70.4"""
_GREENLAND = """-43.9 59.8, -48 60.8, -51.7 64.1, -53.7 67, -51.5 69.2, -54.8 69.7, -55.6 71.7,
-56.5 74.3, -60 75.8, -68 76.1, -72.8 78.2, -65 80, -61 81.7, -50 82.3, -35 83.6, -22 82.5,
-12 81.4, -19 79.3, -18.5 76.8, -20 74.3, -22 70.4, -26 68.7, -32 68.1, -37.5 65.6, -40.5 64.5,
-42.3 62"""
_WITHIN_SIGHT = 2e6  # m from a coast: a domain that is farther off is drawn without it
_SAMPLES = 200


def locator(axes: Axes, result: xr.Dataset) -> None:
    """The domain on a sketch of its ice sheet. Nothing, if its projection is not known."""
    if not (crs := ugrid.crs_of(result)):
        axes.set_axis_off()
        return
    mesh = ugrid.triangles_of(result)
    centre = mesh.vertices.mean(axis=0)
    is_southern = Places(centre[:1], centre[1:], crs).to(DEGREES).north[0] < 0
    corners = np.array((_ANTARCTICA if is_southern else _GREENLAND).replace(",", "").split(), float)
    coast = Places(corners[::2], corners[1::2], DEGREES).to(crs)
    off = np.hypot(coast.east - centre[0], coast.north - centre[1])
    if np.isfinite(off).all() and off.min() < _WITHIN_SIGHT:
        axes.fill(coast.east / 1e3, coast.north / 1e3, facecolor="#ececec", edgecolor=style.FAINT)
    else:
        axes.update_datalim((centre + _WITHIN_SIGHT / 2 * np.array([[-1], [1]])) / 1e3)
    cells = list(mesh.vertices[mesh.cells] / 1e3)
    axes.add_collection(PolyCollection(cells, color="red", linewidths=0.5, rasterized=True))
    axes.set(aspect=1, xlabel="x (km)", ylabel="y (km)")
    axes.locator_params(nbins=5)
    graticule(axes, result)


def graticule(axes: Axes, result: xr.Dataset, colour: str = "#555555") -> None:
    """Lines of longitude and latitude, within the limits that the map has by now."""
    if not (crs := ugrid.crs_of(result)):
        return
    box = 1e3 * np.array([axes.get_xlim(), axes.get_ylim()])
    x, y = np.meshgrid(*(np.linspace(low, high, 41) for low, high in box))
    there = Places(x.ravel(), y.ravel(), crs).to(DEGREES)
    if not np.isfinite(there.east + there.north).all():
        return
    middle = there.east[len(there.east) // 2]
    east = (there.east - middle + 180) % 360 - 180 + middle
    longitudes, latitudes = (np.linspace(v.min(), v.max(), _SAMPLES) for v in (east, there.north))
    meridians = _round_values(east)
    if np.ptp(east) > 270:  # the pole is in sight
        meridians, longitudes = np.arange(-180, 180, 60), np.linspace(-180, 180, _SAMPLES)
    axes.set(xlim=box[0] / 1e3, ylim=box[1] / 1e3)
    for value in meridians:
        line = Places(value + 0 * latitudes, latitudes[np.argsort(abs(latitudes))], DEGREES).to(crs)
        _labelled(axes, line, degrees((value + 180) % 360 - 180, "EW"), 0.15, colour)
    for value in _round_values(there.north):
        line = Places(longitudes, value + 0 * longitudes, DEGREES).to(crs)
        _labelled(axes, line, degrees(value, "NS"), 0.62, colour)


def _round_values(values: Array) -> Array:
    ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(values.min(), values.max())
    return np.array([v for v in ticks if values.min() < v < values.max() and abs(v) != 90])


def _labelled(axes: Axes, line: Places, label: str, share: float, colour: str) -> None:
    """The label stands at that `share` of the part of the line that is in sight."""
    x, y = line.east / 1e3, line.north / 1e3
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    axes.plot(x, y, ":", color=colour, linewidth=0.6)
    is_well_inside = (abs(x - (west + east) / 2) < 0.41 * (east - west)) & (
        abs(y - (south + north) / 2) < 0.46 * (north - south)
    )
    for other_x, other_y in (text.get_position() for text in axes.texts):  # keep clear of those
        is_well_inside &= (abs(x - other_x) > 0.2 * (east - west)) | (
            abs(y - other_y) > 0.06 * (north - south)
        )
    seen = np.flatnonzero(is_well_inside)
    if len(seen) > _SAMPLES / 5:
        box: dict[str, Any] = {"facecolor": "white", "alpha": 0.7, "pad": 1, "linewidth": 0}
        k = seen[int(share * len(seen))]
        axes.text(x[k], y[k], label, size=7, ha="center", va="center", bbox=box, clip_on=True)

"""The rise of the sea that a loss of ice brings."""

from __future__ import annotations

from marine_ice.units import FRESH_WATER

_OCEAN_AREA = 3.625e14  # m²


def rise(lost: float, ice_density: float) -> float:
    """The rise in m, for a volume in m³ that is `lost` from above flotation."""
    return float(lost * ice_density / FRESH_WATER / _OCEAN_AREA)


def gt_per_m3(ice_density: float) -> float:
    return ice_density / 1e12

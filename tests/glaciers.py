"""A made-up glacier's data, to be saved and spoilt in various ways."""

import numpy as np
import pyproj
from helpers import write_table

import icefold

load = icefold.Case.load
DRAFT, X_G = 917 / 1028, 200e3
X = np.arange(0, 300e3 + 1, 1e3)
BED = -200 - 1.5e-3 * X + 20 * np.sin(X / 23e3)
_AFLOAT = -np.interp(X_G, X, BED) / DRAFT
THICKNESS = np.where(
    X <= X_G,
    _AFLOAT + 700 * (1 - np.exp(np.minimum(X - X_G, 0) / 50e3)),
    _AFLOAT * (0.5 + 0.5 * np.exp(np.minimum(X_G - X, 0) / 20e3)),
)
SURFACE = np.maximum(BED + THICKNESS, (1 - DRAFT) * THICKNESS)
COLUMNS = {
    "x (m)": X,
    "bed (m)": BED,
    "surface (m)": SURFACE,
    "speed (m/yr)": 0.5 * X / THICKNESS,
    "width (m)": 50e3 + 0 * X,
    "smb (m/yr)": 0.5 + 0 * X,
}
_ELLIPSOID = pyproj.Geod(ellps="WGS84")
DIVIDE = -100.0, -79.0
LONGITUDE, LATITUDE, _ = _ELLIPSOID.fwd(*(np.full_like(X, v) for v in (*DIVIDE, 310)), X)


def from_divide(longitude, latitude):
    return _ELLIPSOID.inv(0 * longitude + DIVIDE[0], 0 * latitude + DIVIDE[1], longitude, latitude)[
        2
    ]


def save(changes=(), title="", name="glacier.csv", rows=slice(None)):
    """None leaves a column out."""
    columns = {k: v[rows] for k, v in (COLUMNS | dict(changes)).items() if v is not None}
    return write_table(name, f"{title}\n{','.join(columns)}".strip(), *columns.values())

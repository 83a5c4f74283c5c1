"""The keys of a case other than its physical parameters, and the checks on them."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, Field

from icefold.readers.options import STRICT, Function, Quantity

MAX_CELLS = 2_000_000


class Settings(BaseModel):
    """docs/cases.md explains each."""

    model_config = STRICT

    description: str = ""
    # physics
    sliding: Function = "weertman"
    accumulation: Function = "prescribed"
    lateral_drag: bool | Literal["shelf"] = False
    shelf: bool = False
    calving: Literal["length", "position", "thickness"] = "length"
    melting: Function = "prescribed"
    moving_bed: bool = False
    closure: Literal["seafloor", "interior", "paper"] | None = None
    smoothing: Quantity = 0.0
    line: str | None = None
    line_offset: Quantity = 0.0
    crs: str | int | None = None
    length: Quantity | None = None
    min_depth: Quantity | None = None
    domain: str | None = None
    walls: Literal["free-slip", "no-slip"] | None = None
    # continuation
    param: str = "A"
    from_: Quantity | None = None
    to: Quantity | None = None
    whole_bed: bool = False
    all: bool = False
    state: int | str = Field("smallest", union_mode="left_to_right")
    balance: Literal["snowfall", "discharge"] | None = None
    regularisation: float | None = Field(None, gt=0)
    relaxation: Quantity | None = None
    prior_length: Quantity | None = None
    melt_follows: bool | None = None
    fit_forcing: bool | None = None
    basins: str | None = None
    large_retreat: Quantity = 0.05
    # evolution
    years: Quantity | None = None
    start_year: float | None = None
    settled_below: Quantity | None = None
    time_tol: float = Field(1e-6, ge=1e-12, le=0.1)
    time_order: int = Field(4, ge=1, le=5)
    # numerics
    method: Literal["fem", "fd"] | None = None
    cells: int | None = Field(None, ge=4, le=MAX_CELLS)
    fem_cells: int = Field(32, ge=4, le=MAX_CELLS)
    fd_cells: int = Field(1600, ge=4, le=MAX_CELLS)
    degree: int = Field(2, ge=0, le=4)
    grading: float = Field(7.0, ge=0, le=20)
    resolution: Quantity | None = None
    grounding_zone: Quantity | None = None
    subgrid: bool | None = None
    upwind: Function | None = None
    step: float = Field(1.0, ge=1e-3, le=4)
    tol: float | None = Field(None, ge=1e-12, lt=1)
    max_steps: int = Field(100_000, ge=1)
    petsc: str = ""

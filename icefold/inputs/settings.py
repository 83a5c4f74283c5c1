"""The keys of a case other than its physical parameters, and the checks on them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from marine_ice.errors import InputError, unknown

MAX_CELLS = 2_000_000
Quantity = float | str
Function = str | Callable[..., Any]
Checked = TypeVar("Checked", bound=BaseModel)
_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Settings(BaseModel):
    """docs/cases.md explains each."""

    model_config = _STRICT

    description: str = ""
    # physics
    sliding: Function = "weertman"
    accumulation: Function = "prescribed"
    lateral_drag: bool = False
    shelf: bool = False
    calving: Literal["length", "position", "thickness"] = "length"
    melting: Function = "prescribed"
    moving_bed: bool = False
    closure: Literal["seafloor", "interior", "paper"] | None = None
    smoothing: Quantity = 0.0
    line: str | None = None
    crs: str | int | None = None
    length: Quantity | None = None
    min_depth: Quantity | None = None
    # continuation
    param: str = "A"
    from_: Quantity | None = None
    to: Quantity | None = None
    whole_bed: bool = False
    all: bool = False
    state: int | str = Field("smallest", union_mode="left_to_right")
    balance: Literal["snowfall", "discharge"] | None = None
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
    upwind: Function | None = None
    step: float = Field(1.0, ge=1e-3, le=4)
    tol: float | None = Field(None, ge=1e-12, lt=1)
    max_steps: int = Field(100_000, ge=1)
    petsc: str = ""


class FieldSpec(BaseModel):
    """A quantity along the flowline: a file, samples, a polynomial or a function."""

    model_config = _STRICT

    file: str | None = None
    data: Any = None
    sheet: str | None = None
    row: int | None = Field(None, ge=1)
    column: str | int | None = None
    x_column: str | int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    x: list[float] | None = None
    values: list[float] | None = None
    polynomial: list[float] | None = Field(None, min_length=1)
    scale: Quantity = 1.0
    function: Function | None = None
    unit: str | None = None
    x_unit: str | None = None
    depth: bool | None = None
    datum: Literal["geoid", "ellipsoid"] | None = None
    geoid: Quantity | None = None
    firn: Quantity | None = None
    rounding: Quantity | None = None
    time: Quantity | None = None
    clock: Literal["elapsed", "calendar", "before-present"] | None = None
    day_first: bool | None = None
    anomaly: bool | None = None
    missing: float | Literal["none"] | None = None
    reverse: bool | None = None
    divide: Quantity | None = None
    smoothing: Quantity | None = None


def checked(model: type[Checked], given: Mapping[str, Any], prefix: str = "") -> Checked:
    """`given` as `model`, or an `InputError` for the first thing wrong with it."""
    for key, value in given.items():
        if key not in model.model_fields:
            raise unknown("key", prefix + key, [prefix + name for name in model.model_fields])
        if isinstance(value, bool) and "bool" not in str(model.model_fields[key].annotation):
            raise InputError(f"{prefix}{key} cannot be {str(value).lower()}")
    try:
        return model.model_validate(given)
    except ValidationError as errors:
        error = errors.errors()[0]
        key = str(error["loc"][0])
        reason = error["msg"].replace("Input should", "it should")
        raise InputError(f"{prefix}{key} = {error['input']!r:.60}: {reason}") from None

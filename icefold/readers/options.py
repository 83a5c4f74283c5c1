"""The options that say where a field is and how to read it, and the check of any such keys."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from marine_ice.errors import InputError, unknown

Quantity = float | str
Function = str | Callable[..., Any]
Checked = TypeVar("Checked", bound=BaseModel)
STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class FieldSpec(BaseModel):
    """Where a profile, a map or a forcing comes from, and how to read it."""

    model_config = STRICT

    file: str | None = None
    data: Any = None
    sheet: str | None = None
    row: int | None = Field(None, ge=1)
    column: str | int | None = None
    x_column: str | int | None = None
    y_column: str | int | None = None
    flip: Literal["x", "y", "both"] | None = None
    axes: Literal["map", "east-north"] | None = None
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
    of: Literal["thickness", "surface"] | None = None
    datum: Literal["geoid", "ellipsoid"] | None = None
    geoid: Quantity | None = None
    firn: Quantity | None = None
    rounding: Quantity | None = None
    time: Quantity | None = None
    clock: Literal["elapsed", "calendar", "before-present"] | None = None
    day_first: bool | None = None
    anomaly: bool | None = None
    mean: Quantity | None = None
    std: Quantity | None = None
    missing: float | Literal["none"] | None = None
    reverse: bool | None = None
    divide: Quantity | None = None
    smoothing: Quantity | None = None

    @property
    def is_scaled(self) -> bool:
        """Whether it is a forcing of which only the shape counts, and not the unit."""
        return self.mean is not None or self.std is not None

    @property
    def fills(self) -> list[float]:
        """The number that the user says marks a gap, if any."""
        return [self.missing] if isinstance(self.missing, float) else []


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

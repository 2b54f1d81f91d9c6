"""The value types that documents are made of."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
)

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Far above any real quantity, and far below what the LP solver takes for infinity.
LARGEST_NUMBER = 1e12


class Document(BaseModel):
    """A part of an input document: immutable, and unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


@dataclass(frozen=True)
class IsDefault:
    default: Any

    def __call__(self, value: Any) -> bool:
        return bool(value == self.default)


def optional(default: Any = None, **bounds: Any) -> Any:
    """A field that is left out of a dumped document while it has its default."""
    return Field(default, exclude_if=IsDefault(default), **bounds)


def _addressable(name: str) -> str:
    if "/" in name or name in (".", ".."):
        raise ValueError('is used in URLs, so it cannot hold "/" or be "." or ".."')
    return name


def _number_from_text(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _no_timestamp(value: Any) -> Any:
    # Left alone, pydantic would read a period number as seconds since 1970.
    if isinstance(_number_from_text(value), int | float):
        raise ValueError('must be a time such as "2027-01-04T00:00:00Z", not a number')
    return value


def _in_utc(time: datetime) -> datetime:
    if not 1900 <= time.year <= 2999:
        raise ValueError("must lie between the years 1900 and 2999")
    return time.astimezone(UTC)


def _profile_form(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple | np.ndarray) else "<number>"


Id = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]
Name = Annotated[Id, AfterValidator(_addressable)]
Text = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]
Flag = Annotated[bool, Field(strict=True)]
Whole = Annotated[int, Field(strict=True)]
# A field that needs tighter bounds starts from `float`: pydantic lets these override its own.
Number = Annotated[float, Field(strict=True, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST_NUMBER)]
Time = Annotated[AwareDatetime, BeforeValidator(_no_timestamp), AfterValidator(_in_utc)]
Location = tuple[Number, Number]
ALSO_AS_TEXT = BeforeValidator(_number_from_text, json_schema_input_type=float | str)

Profile = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[tuple[Number, ...], Tag("<list>")],
    Discriminator(_profile_form),
]
NonNegativeProfile = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[tuple[NonNegative, ...], Tag("<list>")],
    Discriminator(_profile_form),
]


def per_period(profile: float | tuple[float, ...] | None, periods: int) -> Floats:
    """A profile as one value per period. None, which means no limit, becomes infinity."""
    if isinstance(profile, tuple | list):
        return np.array(profile, dtype=float)
    return np.full(periods, np.inf if profile is None else float(profile))

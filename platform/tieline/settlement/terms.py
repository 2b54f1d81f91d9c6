"""What a caller sends to issue a statement, record a payment or make an adjustment."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StringConstraints,
    TypeAdapter,
    ValidationError,
)

from tieline_solvers.host import Document, Name, Time, Whole

_TIME: TypeAdapter[datetime] = TypeAdapter(Time)
_ONE_LINE = r"^[^\x00-\x1f\x7f]*$"


def _day(value: Any) -> date:
    # Left alone, pydantic would read a number as seconds since 1970.
    try:
        day = value if type(value) is date else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError('must be a date such as "2027-01-04"') from None
    if not 1900 <= day.year <= 2999:
        raise ValueError("must lie between the years 1900 and 2999")
    return day


def _day_or_time(value: Any) -> date | datetime:
    try:
        return _TIME.validate_python(value)
    except ValidationError:
        try:
            return _day(value)
        except ValueError:
            raise ValueError(
                'must be a date such as "2027-01-04", or a time with its UTC offset such as '
                '"2027-01-04T06:00:00+01:00", between the years 1900 and 2999'
            ) from None


Day = Annotated[date, BeforeValidator(_day)]
Boundary = Annotated[
    date | datetime, PlainValidator(_day_or_time, json_schema_input_type=date | datetime)
]
Reference = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=140, pattern=_ONE_LINE)
]
Reason = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500, pattern=_ONE_LINE)
]
Account = Annotated[str, StringConstraints(min_length=1, max_length=220, pattern=_ONE_LINE)]


def instant(boundary: date | datetime, time_zone: str) -> datetime:
    """A date stands for the beginning of that day in the time zone."""
    if isinstance(boundary, datetime):
        return boundary
    return datetime.combine(boundary, time(), ZoneInfo(time_zone)).astimezone(UTC)


def local_day(moment: datetime, time_zone: str) -> date:
    return moment.astimezone(ZoneInfo(time_zone)).date()


class NewStatement(Document):
    """A range of delivery time. A date means the start of that day in the case's time zone."""

    start: Boundary | None = None
    """Defaults to the latest end of the market's statements, or to the start of the horizon."""
    end: Boundary | None = None
    """Not included. Defaults to the end of the horizon."""
    due_on: Day | None = None
    """The last day to pay. Defaults to 14 days after the day of issue."""


class NewPayment(Document):
    """Money that has moved between a market and a counterparty on one of its statements."""

    statement: Whole = Field(ge=1, le=2**31 - 1)
    """The statement's number."""
    counterparty: Account
    """An account on that statement, such as `participant:factory-d`."""
    amount: str = Field(pattern=r"^-?[0-9]{1,18}(\.[0-9]{1,18})?$", examples=["2949.02"])
    """Positive from whichever side owes; negative for a refund of what was paid."""
    reference: Reference
    """The bank's reference. It counts once per statement and counterparty."""
    paid_on: Day | None = None
    """Defaults to today in the statement's time zone."""


class NewAdjustment(Document):
    """One charge that an operator posts by hand. To undo it, post the opposite."""

    payer: Account
    """An account, such as `participant:factory-d`, `market:A` or `load:A/5`."""
    payee: Account
    market: Name
    """The market on whose statement it comes."""
    amount: str = Field(pattern=r"^[0-9]{1,18}(\.[0-9]{1,8})?$", examples=["125.00"])
    reason: Reason
    """Both sides see it in the ledger."""
    start: Time | None = None
    """The start of the period that it is for; defaults to the horizon's."""

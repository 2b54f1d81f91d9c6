"""What every solver returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from .columns import Columnar, Deferrable
from .fields import optional
from .horizon import Horizon
from .reservation import Reservation

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T")


class OnePerPeriod:
    """The mark that `PerPeriod` leaves in an annotation."""


PerPeriod = Annotated[list[T], OnePerPeriod]
"""A list with one value for each period of the horizon, or with none at all."""


class Output(BaseModel):
    """A part of a result. Its numbers are finite."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Charge(Output):
    """What one account owes another for one period. A negative amount is owed the other way."""

    payer: str
    payee: str
    market: str
    """The market whose books hold the charge. For a tie line it is the exporting one."""
    kind: str = Field(min_length=1, max_length=40, pattern=r"^[^\x00-\x1f]*$")
    period: int = 0
    mwh: float = 0.0
    amount: float
    transaction: str | None = None
    """The transaction that it is for, if any."""


class Limit(Output):
    """An element that stands in the way."""

    kind: str
    """`branch`, `angle`, `dc_link`, `generator`, `tie_line`, `bus`, `shortage`, `surplus`,
    `net_export`, or a solver's own. A line's kind ends in `_after_outage` if it has an `outage`."""
    id: str
    """The element. An island that is short or in surplus goes by one of its buses."""
    market: str | None = None
    period: int | None = None
    limit_mw: float | None = None
    excess_mw: float
    """By how much the limit is missed."""
    outage: str | None = optional()
    """The branch or tie line after whose loss the limit binds."""
    outage_market: str | None = optional()
    """The market of that branch; left out for a tie line."""


class Result(Output, Columnar):
    """The fields that all solvers share. `solve` fills in solver, version, gap and balances."""

    solver: str = ""
    version: str = ""
    status: Literal["solved", "infeasible", "stopped"] = "solved"
    total_cost: float | None = None
    lower_bound: float | None = None
    """Proved, or null."""
    gap: float | None = None
    """How far `total_cost` lies above `lower_bound`, as a share of the bound."""
    warnings: list[str] = []
    limits: list[Limit] = []
    """What binds, when the status is `infeasible`."""
    charges: Deferrable[list[Charge]] = []
    balances: dict[str, float] = {}
    """Net per account; income is positive."""
    reservations: Deferrable[list[Reservation]] = []

    # Neither is part of the JSON or of equality. `_first_period` is the horizon's first.
    _horizon: Horizon | None = PrivateAttr(None)
    _first_period: int = PrivateAttr(0)

    def frames(self, horizon: Horizon | None = None) -> "Mapping[str, DataFrame]":
        """Its tables by name, for pandas. Those with periods are indexed by time.

        A result that was parsed from JSON needs the horizon of the case that was solved.
        """
        from ..results.frames import Frames

        if (horizon := horizon or self._horizon) is None:
            raise ValueError("this result does not know its times; call frames(case.horizon)")
        return Frames(self, horizon, self._first_period)

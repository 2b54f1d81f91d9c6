"""How a caller sees the cuts that a change needs, and agrees to them."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import wraps
from typing import Any, TypeVar, cast

from django.http import HttpRequest
from drf_spectacular.utils import OpenApiParameter
from pydantic import Field
from rest_framework.request import Request
from rest_framework.response import Response

from tieline_solvers import InvalidCase, Limit, Output, Problem

from .errors import Conflict

F = TypeVar("F", bound=Callable[..., Response])

CURTAIL = OpenApiParameter(
    "curtail",
    bool,
    description="If bookings would no longer fit, make the change with the cuts that it needs. "
    "The answer then has a `curtailment` as well. Without this it is 409, with those `cuts`.",
)


class NeededCut(Output):
    """What one transaction keeps in one period."""

    transaction: str
    period: int
    time: datetime
    """The start of the period."""
    booked_mw: float
    kept_mw: float
    markets: frozenset[str] = Field(frozenset(), exclude=True)
    """Those whose operators may read the transaction."""


class CurtailmentInfo(Output):
    cuts: list[NeededCut]
    limits: list[Limit]
    """What does not fit even so, because no cut would mend it."""
    warnings: list[str]
    """Those limits, in words."""
    settled: list[Limit] = Field([], exclude=True)
    """The last of `limits`, which lie in settled periods, where no cut is tried."""


class Curtailed(Output):
    """What the answer to a change holds besides, if the bookings did not fit it."""

    curtailment: CurtailmentInfo


class NeedsCuts(Conflict):
    """The change would be made if the caller agreed to this curtailment."""

    def __init__(self, detail: str, limits: list[Limit], curtailment: CurtailmentInfo) -> None:
        super().__init__("has_bookings", detail, limits)
        self.curtailment = curtailment


@dataclass
class Consent:
    """Which cuts one request agrees to, and those that were then made."""

    accepts: Callable[[CurtailmentInfo], bool] = lambda _: False
    made: CurtailmentInfo | None = None


def consent_of(request: Request | HttpRequest) -> Consent:
    """To nothing, until `@curtailing` or the admin's form says otherwise."""
    consent: Consent = vars(request).setdefault("tieline_consent", Consent())
    return consent


def curtailing(method: F) -> F:
    """Makes a view's method that changes a case honour `?curtail=true`. It goes below the rest."""

    @wraps(method)
    def wrapper(view: Any, request: Request, *args: Any, **path: Any) -> Response:
        given = [word.lower() for word in request.GET.getlist(CURTAIL.name, ["false"])]
        if given not in (["true"], ["false"]):
            raise InvalidCase([Problem((CURTAIL.name,), "must be true or false")])
        consent = consent_of(request)
        consent.accepts = lambda _: given == ["true"]
        response = method(view, request, *args, **path)
        if consent.made:
            told = Curtailed(curtailment=consent.made).model_dump(mode="json")
            response.data = (response.data or {}) | told
            response.status_code = 200 if response.status_code == 204 else response.status_code
        return response

    vars(wrapper)["is_curtailing"] = True
    return cast(F, wrapper)

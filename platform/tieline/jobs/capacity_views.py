"""`CASE/capacity`. Every role reads it, so each field that it shows is listed here."""

from datetime import datetime
from typing import Literal
from urllib.parse import urlencode
from uuid import UUID

from django.db.models import Q
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from pydantic import Field
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.errors import Conflict
from tieline.api.parsers import query_of
from tieline.api.rules import EVERYONE, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, missing, respond
from tieline.api.waiting import PREFER, wait_while
from tieline.cases.views import find_case
from tieline_solvers import Output
from tieline_solvers.host import Document, Time, parse, time_text
from tieline_solvers.model import Horizon

from . import capacity, results
from .models import OPEN, Job

_WAIT_S = 30
_PARAMETERS = [
    PREFER,
    *(
        OpenApiParameter(
            name, OpenApiTypes.DATETIME, description=f"A period boundary; the horizon's {name}."
        )
        for name in ("start", "end")
    ),
    OpenApiParameter("job", OpenApiTypes.UUID, description="From the `Location` of a 202."),
]


class _Query(Document):
    start: Time | None = None
    end: Time | None = None
    job: UUID | None = Field(None, strict=False)


class CapacityLimit(Output):
    kind: str
    """`tie_line`, `branch`, `angle`, `dc_link` or `bus`, ending in `_after_outage` if it has an
    `outage`; or `no_dispatch` or `no_path`, whose `id` is a market."""
    id: str
    market: str | None
    """For a tie line, the market that the flow leaves."""
    limit_mw: float | None
    outage: str | None
    """The branch or tie line after whose loss the limit binds."""
    outage_market: str | None


class BorderInfo(Output):
    """One direction of the border between two markets, in one period."""

    from_market: str
    to_market: str
    period: int
    start: datetime
    available_mw: float | None
    """How much more could be exchanged, if nothing else is; null for no limit."""
    scheduled_mw: float | None
    """Between synchronous areas, all that is booked this way. Within one, the net flow over the
    border's lines, negative if it runs the other way."""
    limits: list[CapacityLimit]


class CapacityInfo(Output):
    status: Literal["queued", "ready"]
    start: datetime
    end: datetime
    borders: list[BorderInfo]
    """Empty while it is queued."""


def _borders(job: Job, horizon: Horizon, periods: range) -> list[BorderInfo]:
    stored = results.load(job)
    if stored.outline["status"] != "solved":
        raise Conflict("no_result", "The time ran out. Ask for fewer periods.")
    return [
        BorderInfo.model_validate(row | {"start": horizon.period_start(row["period"])})
        for row in stored.items_within(periods).items("borders")
    ]


class CapacityOfCase(ApiView):
    @allow(*EVERYONE)
    @describe(
        "getCapacity", "cases", {200: CapacityInfo, 202: CapacityInfo}, parameters=_PARAMETERS
    )
    def get(self, request: Request, case: str) -> Response:
        """Read how much more each border could carry, and what limits it.

        It holds for the case as it stood when it was asked for, for up to 750 periods and 20,000
        rows. Waits up to 30 seconds unless `Prefer` says otherwise. After that it answers 202, and
        `Location` is where that answer will be.
        """
        found, asked = find_case(case, self.scope), parse(_Query, query_of(request))
        periods = capacity.asked_periods(found, asked.start, asked.end)
        if asked.job is None:
            job = capacity.current_job(found, periods)
        elif named := capacity.job_asked_for(found, periods, asked.job):
            job = named
        else:
            raise missing("job", str(asked.job))
        unfinished = Job.objects.filter(pk=job.pk, status__in=OPEN)
        wait_while(request, unfinished, Q(status__in=OPEN), _WAIT_S, job="id")
        window = found.horizon.part(periods)
        answer = CapacityInfo(status="queued", start=window.start, end=window.end, borders=[])
        if unfinished.exists():
            query = {"start": time_text(window.start), "end": time_text(window.end), "job": job.uid}
            return respond(answer, 202, f"{reverse('capacity', args=[case])}?{urlencode(query)}")
        job.refresh_from_db(fields=["status"])
        answer.status, answer.borders = "ready", _borders(job, found.horizon, periods)
        return respond(answer)

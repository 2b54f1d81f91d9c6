"""One market's part of the `dispatch` jobs. Its operator reads it, so each field is listed here."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from django.db.models import QuerySet
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.errors import Conflict
from tieline.api.parsers import query_of
from tieline.api.rules import Role, Scope, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, missing, respond
from tieline.cases.views import find_case
from tieline.cases.visibility import parts_for, without_foreign_outage
from tieline_solvers import Output
from tieline_solvers.host import parse

from . import results
from .kinds import STUDY
from .models import Job, Status
from .result_views import RANGE, TimeRange

_MOST_VALUES = 2_000_000


class DispatchInfo(Output):
    id: UUID
    """The job's, as in the event `job.settled`."""
    options: dict[str, Any]
    start: datetime | None
    """Null for a job of the first release, which covers the whole horizon."""
    end: datetime | None
    case_revision: int | None
    finished_at: datetime | None

    @classmethod
    def of(cls, job: Job) -> "DispatchInfo":
        own = {field: getattr(job, field) for field in cls.model_fields}
        return cls.model_validate(own | {"id": job.uid})


class BindingInfo(Output):
    kind: str
    id: str
    flow_mw: float
    limit_mw: float
    shadow_price: float
    outage: str | None = None
    """The line after whose loss the limit binds; null too if that is another market's branch."""
    outage_market: str | None = None


class DispatchedPeriod(Output):
    period: int
    start: datetime
    status: Literal["solved", "infeasible"]
    cost: float | None
    congestion_rent: float | None
    generation_mw: dict[str, float]
    flows_mw: dict[str, float]
    dc_link_flows_mw: dict[str, float]
    prices: dict[str, float | None]
    """Per bus."""
    binding: list[BindingInfo]
    tie_flows_mw: dict[str, float | None]
    """For the dispatched tie lines that end in the market, from their `from_market`."""
    net_export_mw: float | None
    """Over those lines; null if there are none."""


class DispatchOfMarket(DispatchInfo):
    periods: list[DispatchedPeriod]
    """Empty if the job did not dispatch this market."""


def _dispatches(scope: Scope, name: str, market: str) -> QuerySet[Job]:
    case = find_case(name, scope)
    find(parts_for(scope, case, "markets"), "market", key=market)
    jobs = Job.objects.filter(case=case, kind=STUDY, solver="dispatch", status=Status.SUCCEEDED)
    return jobs.defer("log")


class Dispatches(ApiView):
    ordering = "-pk"

    @allow(Role.OPERATOR, Role.MARKET)
    @describe("listDispatches", "jobs", {200: DispatchInfo}, lists=True)
    def get(self, request: Request, case: str, market: str) -> Response:
        """List the case's finished `dispatch` jobs, newest first, settled or not."""
        return self.page(_dispatches(self.scope, case, market), DispatchInfo.of)


class OneDispatch(ApiView):
    @allow(Role.OPERATOR, Role.MARKET)
    @describe("getDispatch", "jobs", {200: DispatchOfMarket}, parameters=RANGE)
    def get(self, request: Request, case: str, market: str, id: UUID) -> Response:
        """Read one market's part of a dispatch: its output, flows, prices and binding limits."""
        job = find(_dispatches(self.scope, case, market), "dispatch", uid=id)
        solved = results.solved_case(job)
        if all(one.id != market for one in solved.markets):
            raise missing("dispatch", id)
        periods = parse(TimeRange, query_of(request)).periods(solved.horizon, job.first_period)
        stored = results.load(job).without("charges", "reservations").within(periods)
        if stored.dated_values > _MOST_VALUES:
            raise Conflict("too_many_periods", "Ask for fewer periods, with start and end.")
        whole = stored.data()
        ties = {t.id for t in solved.tie_lines if market in (t.from_market, t.to_market)}
        flows_mw = {tie: mw for tie, mw in whole.get("tie_flows_mw", {}).items() if tie in ties}
        exports_mw = whole.get("net_exports_mw", {}).get(market)

        def shown(row: dict[str, Any]) -> DispatchedPeriod:
            at = row["period"] - periods.start
            beside = {
                "start": solved.horizon.period_start(row["period"] - job.first_period),
                "binding": [without_foreign_outage(one, market) for one in row["binding"]],
                "tie_flows_mw": {tie: mw[at] for tie, mw in flows_mw.items()},
                "net_export_mw": exports_mw[at] if exports_mw else None,
            }
            return DispatchedPeriod.model_validate(row | beside)

        rows = whole["markets"].get(market, {}).get("periods", ())
        return respond(DispatchOfMarket(**dict(DispatchInfo.of(job)), periods=[*map(shown, rows)]))

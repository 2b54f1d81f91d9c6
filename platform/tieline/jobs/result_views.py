"""A job's result: whole or for a range of time, as JSON or table by table as CSV."""

from bisect import bisect_left
from typing import Any
from uuid import UUID

from django.http import HttpResponseBase
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.errors import Conflict
from tieline.api.parsers import query_of
from tieline.api.rules import Role, allow
from tieline.api.schema import describe
from tieline.api.streaming import streamed
from tieline.api.views import ApiView, missing, respond
from tieline.api.waiting import PREFER
from tieline_solvers import InvalidCase, Output, Problem, Result
from tieline_solvers.host import Document, Time, csv_columns, csv_text, parse, time_text
from tieline_solvers.model import Horizon

from . import results
from .views import await_job

RANGE = [
    OpenApiParameter(name, OpenApiTypes.DATETIME, description=f"Periods that begin {when} this.")
    for name, when in (("start", "at or after"), ("end", "before"))
]
_CSV: Any = {(200, "text/csv"): OpenApiTypes.STR}


class TimeRange(Document):
    start: Time | None = None
    end: Time | None = None

    def periods(self, horizon: Horizon, first_period: int) -> range:
        """By the case's numbers, for a job whose horizon starts at `first_period`."""
        every = range(horizon.periods)
        first = bisect_left(every, self.start or horizon.start, key=horizon.period_start)
        stop = bisect_left(every, self.end or horizon.end, key=horizon.period_start)
        if first >= stop:
            span = f"{time_text(horizon.start)} to {time_text(horizon.end)}"
            message = f"no period begins in this range; the result runs from {span}"
            raise InvalidCase([Problem(("start" if self.start else "end",), message)])
        return range(first_period + first, first_period + stop)


class ResultTable(Output):
    name: str
    columns: list[str]
    """The first is `time` if the table has periods."""
    url: str
    """Where it downloads as CSV."""


class ResultTables(Output):
    results: list[ResultTable]


class ResultOfJob(ApiView):
    @allow(Role.OPERATOR)
    @describe("getJobResult", "jobs", {200: Result}, parameters=[PREFER, *RANGE])
    def get(self, request: Request, id: UUID) -> HttpResponseBase:
        """Read a job's result.

        It is the solver's own document, as the library gives it: amounts are unrounded numbers.
        Periods have the case's numbers, and a list with one value per period starts at the job's
        `first_period`.

        With `start` or `end`, items of other periods are left out, and the others keep their
        period numbers. A list with one value per period starts at the first period of the range.
        Totals, balances, the status and all else that has no period stay those of the whole job.
        """
        # Released clients may send other parameters, so those are not refused.
        times = {k: v for k, v in query_of(request).items() if k in TimeRange.model_fields}
        asked = parse(TimeRange, times)
        job = await_job(request, id)
        if not (asked.start or asked.end):
            pieces, length = results.json_of(job)
            return streamed(pieces, "application/json", length=length)
        stored = results.load(job)
        if unknown := stored.unknown_fields:
            raise Conflict(
                "no_solver",
                f'No installed solver "{job.solver}" says where time lies in the field '
                f'"{unknown[0]}". Read the result whole.',
            )
        periods = asked.periods(results.solved_case(job).horizon, job.first_period)
        return streamed(stored.within(periods).text(), "application/json")


class TablesOfResult(ApiView):
    @allow(Role.OPERATOR)
    @describe("listResultTables", "jobs", {200: ResultTables}, parameters=[PREFER])
    def get(self, request: Request, id: UUID) -> Response:
        """List the tables of a job's result."""
        stored = results.load(await_job(request, id))
        tables = [
            ResultTable(
                name=name,
                columns=csv_columns(stored, name),
                url=reverse("result_csv", args=[id, name]),
            )
            for name in stored.tables
        ]
        return respond(ResultTables(results=tables))


class CsvOfResult(ApiView):
    @allow(Role.OPERATOR)
    @describe("getResultCsv", "jobs", _CSV, parameters=[PREFER, *RANGE])
    def get(self, request: Request, id: UUID, name: str) -> HttpResponseBase:
        """Download one table of a job's result, as CSV.

        `start` and `end` leave out the rows of other periods. A table with no time stays whole.
        """
        asked, job = parse(TimeRange, query_of(request)), await_job(request, id)
        stored = results.load(job)
        if name not in stored.tables:
            raise missing("table", name)
        horizon = results.solved_case(job).horizon
        pieces = csv_text(stored, name, horizon, asked.periods(horizon, job.first_period))
        return streamed(pieces, "text/csv; charset=utf-8", filename=f"job-{id}-{name}.csv")

"""Lists of cases, grids, jobs and batches."""

from typing import Any

from django.contrib import admin
from django.db.models import Count, Q, QuerySet
from django.http import HttpRequest
from django.utils.text import Truncator

from tieline.cases.models import Case
from tieline.grids.models import GridVersion
from tieline.jobs.models import OPEN, Batch, Job

from ..blocks import Button
from ..text import badge, link, moment, span
from ..views import (
    batches,
    cases,
    comparing,
    item_pages,
    jobs,
    periods,
    result_tables,
    results,
    settling,
    summaries,
    uploads,
)
from ..views.base import url
from ..views.places import case_link, job_link
from .base import RecordList, column, delivery

CASE = column("Case", lambda row: case_link(row.case), "case__name")
CREATED = column("Created", lambda row: moment(row.created_at), "created_at")


@admin.register(Case)
class Cases(RecordList):
    routes = (uploads.routes, cases.routes, item_pages.routes, periods.routes)
    search_fields = ("name", "description")
    list_display = (
        column("Name", case_link, "name"),
        column("Description", lambda case: Truncator(case.description).chars(70)),
        delivery(lambda case: span(case.start, case.horizon.end, case.time_zone)),
        "periods",
        "currency",
    )

    def buttons(self) -> list[Button]:
        return [
            Button("Load an example", url("case_example"), "cases.add_case"),
            Button("Upload a case", url("case_upload"), "cases.add_case", primary=True),
        ]


@admin.register(GridVersion)
class GridVersions(RecordList):
    search_fields = ("name", "uid")
    list_display = ("name", "uid", "buses", "branches", "generators", CREATED)

    def get_queryset(self, request: HttpRequest) -> QuerySet[GridVersion]:
        return GridVersion.objects.defer("content")


@admin.register(Job)
class Jobs(RecordList):
    routes = (
        jobs.routes,
        settling.job_routes,
        comparing.routes,
        results.routes,
        result_tables.routes,
    )
    search_fields = ("uid", "solver", "case__name")
    list_filter = ("status", "kind", "case")
    list_display = (
        column("Job", job_link),
        CASE,
        delivery(summaries.job_periods),
        "kind",
        column("Method", summaries.job_method),
        column("Status", summaries.job_state, "status"),
        column("Total cost", summaries.job_cost, "result_cost"),
        CREATED,
    )

    def get_queryset(self, request: HttpRequest) -> QuerySet[Job]:
        return summaries.with_outcomes(Job.objects.defer("log", "error"))

    def buttons(self) -> list[Button]:
        return [
            Button("Compare", url("job_compare")),
            Button("Run a solver", url("job_new"), "jobs.add_job", primary=True),
        ]


def _batch_state(batch: Any) -> str:
    return badge("running" if batch.unfinished else "cancelled" if batch.cancelled else "finished")


@admin.register(Batch)
class Batches(RecordList):
    routes = (batches.routes,)
    search_fields = ("name", "uid")
    list_display = (
        column("Batch", lambda batch: link(url("batch", batch.pk), batch), "name"),
        column("Status", _batch_state),
        column(
            "Jobs ended", lambda batch: f"{batch.total - batch.unfinished:,} of {batch.total:,}"
        ),
        CREATED,
    )

    def get_queryset(self, request: HttpRequest) -> QuerySet[Batch]:
        unfinished = Count("jobs", filter=Q(jobs__status__in=OPEN))
        return Batch.objects.annotate(total=Count("jobs"), unfinished=unfinished)

    def buttons(self) -> list[Button]:
        return [Button("Run a sweep", url("batch_new"), "jobs.add_batch", primary=True)]

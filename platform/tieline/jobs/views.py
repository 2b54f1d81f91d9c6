"""A result shows every market's costs and everyone's trades, so jobs are the operator's."""

from uuid import UUID

import django_filters
from django.db.models import Q, QuerySet
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import Role, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond
from tieline.api.waiting import PREFER, wait_while
from tieline_solvers.host import parse

from . import services
from .models import OPEN, Job, Status
from .schemas import JobInfo, JobLog, NewJob


def _jobs() -> QuerySet[Job]:
    large = ("log", "result__content", "result__positions")
    return Job.objects.select_related("case", "batch", "result").defer(*large)


def find_job(uid: UUID) -> Job:
    return find(_jobs(), "job", uid=uid)


def await_job(request: Request, uid: UUID) -> Job:
    wait_while(request, Job.objects.filter(uid=uid), Q(status__in=OPEN), job="id")
    return find_job(uid)


def _created(request: Request, job: Job) -> Response:
    job = await_job(request, job.uid)
    status = 202 if job.status in OPEN else 201
    return respond(JobInfo.of(job), status, reverse("job", args=[job.uid]))


class _JobFilters(django_filters.FilterSet):  # type: ignore[misc]
    case = django_filters.CharFilter("case__name")
    batch = django_filters.UUIDFilter("batch__uid")
    kind = django_filters.CharFilter()
    solver = django_filters.CharFilter()
    status = django_filters.ChoiceFilter(choices=Status.choices)


class Jobs(ApiView):
    queryset = Job.objects.none()
    filterset_class = _JobFilters
    ordering = "-pk"

    @allow(Role.OPERATOR)
    @describe("listJobs", "jobs", {200: JobInfo}, lists=True)
    def get(self, request: Request) -> Response:
        """List jobs, newest first."""
        return self.page(_jobs(), JobInfo.of)

    @allow(Role.OPERATOR)
    @describe("createJob", "jobs", {201: JobInfo, 202: JobInfo}, NewJob, parameters=[PREFER])
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt) -> Response:
        """Run a solver on a case as it stands now, whole or from `start` to `end`.

        Answers 201 if the job has ended, and 202 if not.
        """
        new = parse(NewJob, request.data)
        case = services.named_case(new.case)
        job = services.submit_job(
            case,
            new.solver,
            new.options,
            new.time_limit_s,
            start=new.start,
            end=new.end,
            receipt=receipt,
        )
        return _created(request, job)


class OneJob(ApiView):
    @allow(Role.OPERATOR)
    @describe("getJob", "jobs", {200: JobInfo}, parameters=[PREFER])
    def get(self, request: Request, id: UUID) -> Response:
        """Read a job."""
        return respond(JobInfo.of(await_job(request, id)))


class CancelJob(ApiView):
    @allow(Role.OPERATOR)
    @describe("cancelJob", "jobs", {200: JobInfo})
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Cancel a job that is queued or running."""
        services.cancel_job(find_job(id), receipt=receipt)
        return respond(JobInfo.of(find_job(id)))


class RepeatJob(ApiView):
    @allow(Role.OPERATOR)
    @describe("repeatJob", "jobs", {201: JobInfo, 202: JobInfo}, parameters=[PREFER])
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Run a new job on the same stored input, with the same options.

        The repeat of a booking or a quote is a study, which books nothing.
        """
        return _created(request, services.repeat_job(find_job(id), receipt=receipt))


class LogOfJob(ApiView):
    @allow(Role.OPERATOR)
    @describe("getJobLog", "jobs", {200: JobLog})
    def get(self, request: Request, id: UUID) -> Response:
        """Read a job's log."""
        return respond(JobLog(lines=find_job(id).log.splitlines()))

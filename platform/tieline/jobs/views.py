from uuid import UUID

import django_filters
from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.urls import reverse
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond
from tieline.api.waiting import PREFER, wait_until
from tieline.cases.models import Case
from tieline_solvers import InvalidCase, Problem, Result, UnknownSolver
from tieline_solvers.model.parsing import parse
from tieline_solvers.registry import registry

from . import services
from .models import OPEN, Job, Status
from .schemas import JobInfo, NewJob, SolverInfo, Solvers


def _jobs() -> QuerySet[Job]:
    return Job.objects.select_related("case", "result").defer("result__content")


def find_job(uid: UUID) -> Job:
    return find(_jobs(), "job", uid=uid)


def await_job(request: Request, uid: UUID, default_s: int = 0) -> Job:
    unfinished = Job.objects.filter(uid=uid, status__in=OPEN)
    wait_until(request, lambda: not unfinished.exists(), default_s)
    return find_job(uid)


class SolverList(ApiView):
    @describe("listSolvers", "solvers", {200: Solvers})
    def get(self, request: Request) -> Response:
        """List the solver plugins."""
        found = [SolverInfo.of(plugin) for plugin in registry().solvers()]
        return respond(Solvers(results=found, faults=registry().faults()))


class OneSolver(ApiView):
    @describe("getSolver", "solvers", {200: SolverInfo})
    def get(self, request: Request, name: str) -> Response:
        """Read a solver's option and result schemas."""
        try:
            return respond(SolverInfo.of(registry().get(name)))
        except UnknownSolver as error:
            raise Http404(str(error)) from None


class _JobFilters(django_filters.FilterSet):  # type: ignore[misc]
    case = django_filters.CharFilter("case__name")
    kind = django_filters.CharFilter()
    solver = django_filters.CharFilter()
    status = django_filters.ChoiceFilter(choices=Status.choices)


class Jobs(ApiView):
    queryset = Job.objects.none()
    filterset_class = _JobFilters
    ordering = "-pk"

    @describe("listJobs", "jobs", {200: JobInfo}, lists=True)
    def get(self, request: Request) -> Response:
        """List jobs, newest first."""
        return self.page(_jobs(), JobInfo.of)

    @describe("createJob", "jobs", {201: JobInfo, 202: JobInfo}, NewJob, parameters=[PREFER])
    def post(self, request: Request) -> Response:
        """Run a solver on a case as it stands now.

        Answers 201 if the job has ended, and 202 if not.
        """
        new = parse(NewJob, request.data)
        case = Case.objects.filter(name=new.case).first()
        if case is None:
            raise InvalidCase([Problem(("case",), f'unknown case "{new.case}"')])
        job = await_job(request, services.submit_job(case, new.solver, new.options).uid)
        status = 202 if job.status in OPEN else 201
        return respond(JobInfo.of(job), status, reverse("job", args=[job.uid]))


class OneJob(ApiView):
    @describe("getJob", "jobs", {200: JobInfo}, parameters=[PREFER])
    def get(self, request: Request, id: UUID) -> Response:
        """Read a job."""
        return respond(JobInfo.of(await_job(request, id)))


class ResultOfJob(ApiView):
    @describe("getJobResult", "jobs", {200: Result}, parameters=[PREFER])
    def get(self, request: Request, id: UUID) -> HttpResponse:
        """Read a job's result.

        It is the solver's own document, as the library gives it: amounts are unrounded numbers.
        """
        content = services.result_json(await_job(request, id))
        return HttpResponse(content, content_type="application/json")


class CancelJob(ApiView):
    @describe("cancelJob", "jobs", {200: JobInfo})
    def post(self, request: Request, id: UUID) -> Response:
        """Cancel a job that is queued or running."""
        services.cancel_job(find_job(id))
        return respond(JobInfo.of(find_job(id)))

"""Runs a solver, and cancels and repeats its job."""

from django.http import HttpRequest, HttpResponse, JsonResponse

from tieline.cases.models import Case
from tieline.jobs import services
from tieline.jobs.models import Status
from tieline_solvers.host import AnySolver

from ..blocks import Notes
from ..forms.documents import DocumentForm
from ..forms.windows import add_window, at_its_fields, window_of
from ..times import asked_day, periods_of_day
from .base import FORM, POST, Routes, act, done, form_page, posted, url
from .choosing import in_chosen_case, with_chosen_solver
from .places import case_crumbs, find_job

routes = Routes()


@routes.add("new/", "job_new", "jobs.add_job cases.view_case", FORM)
@in_chosen_case("Run a solver")
@with_chosen_solver("Run a solver")
def run(request: HttpRequest, case: Case, plugin: AnySolver) -> HttpResponse:
    like = request.GET.get("like", "")
    model = find_job(int(like[:30])) if like.isdecimal() else None
    form = DocumentForm(
        plugin.options_model, posted(request), current=model.options if model else None
    )
    periods = case.horizon.touched(model.start, model.end) if model else range(0)
    if day := asked_day(case.horizon, request.GET.get("day", "")):
        periods = periods_of_day(case.horizon, day)
    add_window(
        form, case.horizon, case.horizon.part(periods) if 0 < len(periods) < case.periods else None
    )

    def save() -> str:
        start, end = window_of(form).values()
        with at_its_fields("options"):
            job = services.submit_job(case, plugin.name, form.document(), start=start, end=end)
        return url("job", job.pk)

    return form_page(
        request,
        plugin.name,
        form,
        save,
        submit="Run",
        crumbs=[*case_crumbs(case), ("Run a solver", url("job_new", case=case.pk))],
        above=[Notes([plugin.summary] * bool(plugin.summary), "plain")],
        root=("options",),
    )


@routes.add("<int:pk>/progress/", "job_progress", "jobs.view_job")
def progress(request: HttpRequest, pk: int) -> HttpResponse:
    job = find_job(pk)
    message = (
        f"{job.progress:.0%} {job.message}"
        if job.status == Status.RUNNING
        else "Waiting for a worker."
    )
    return JsonResponse({"state": job.status, "progress": job.progress, "message": message})


@routes.add("<int:pk>/cancel/", "job_cancel", "jobs.change_job", POST)
def cancel(request: HttpRequest, pk: int) -> HttpResponse:
    def work() -> str:
        services.cancel_job(find_job(pk))
        return done(request, "The job is cancelled.", url("job", pk))

    return act(request, work, url("job", pk))


@routes.add("<int:pk>/repeat/", "job_repeat", "jobs.add_job jobs.view_job", POST)
def repeat(request: HttpRequest, pk: int) -> HttpResponse:
    return act(request, lambda: url("job", services.repeat_job(find_job(pk)).pk), url("job", pk))

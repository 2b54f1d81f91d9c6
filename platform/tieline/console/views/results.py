"""A job's page, with its pictures and tables."""

from collections.abc import Iterator

from django.http import Http404, HttpRequest, HttpResponse

from tieline.jobs import sweeps
from tieline.jobs.kinds import STUDY
from tieline.jobs.models import OPEN, Job, JobResult, Queue
from tieline.jobs.services import result_json
from tieline.settlement.models import Posting, Settlement
from tieline_solvers import Table, UnknownSolver
from tieline_solvers.host import registry

from ..blocks import (
    PREVIEW_ROWS,
    Button,
    Choices,
    Facts,
    Listing,
    Notes,
    Progress,
    Row,
    Tabs,
    page_of,
    searched,
)
from ..pictures.focus import Focus
from ..pictures.results import pictures_of
from ..solved import Solved, solved
from ..text import badge, cost, moment
from .base import Routes, csv_download, download, page, url
from .places import case_crumbs, find_job, job_crumbs, list_url

routes = Routes()


def outcome_of(job: Job) -> Solved | None:
    return solved(job) if JobResult.objects.filter(job=job).exists() else None


def _needed_outcome(job: Job) -> Solved:
    if outcome := outcome_of(job):
        return outcome
    raise Http404(f"The job has no result: its status is {job.status}.")


def facts_of(job: Job, outcome: Solved | None) -> Iterator[tuple[str, object]]:
    yield "Status", badge(outcome.result.status if outcome else job.status)
    if outcome:
        result = outcome.result
        currency = (outcome.case or job.case).currency
        yield "Total cost", cost(result.total_cost, currency)
        if result.lower_bound not in (None, result.total_cost):
            yield "Lower bound", cost(result.lower_bound, currency)
        if result.gap is not None:
            yield "Gap", f"{result.gap:.3%}"
    yield "Submitted", moment(job.created_at)
    if job.started_at and job.finished_at:
        yield "Took", f"{(job.finished_at - job.started_at).total_seconds():,.2f} s"


def options_of(job: Job) -> Iterator[tuple[str, str]]:
    for name, value in job.options.items():
        if value is not None:
            yield name, ("no", "yes")[value] if isinstance(value, bool) else str(value)
    for path, value in sweeps.labels(job.sweep_id, job.position).items():
        if not path.startswith(sweeps.OPTIONS):
            yield path, str(value)


@routes.add("<int:pk>/", "job", "jobs.view_job")
def show(request: HttpRequest, pk: int) -> HttpResponse:
    job = find_job(pk)
    outcome = None if job.status in OPEN else outcome_of(job)
    settlement = Settlement.objects.filter(job=job).select_related("entry").first()
    facts = list(facts_of(job, outcome))
    if options := ", ".join(f"{name} = {value}" for name, value in options_of(job)):
        facts.append(("Options", options))
    if settlement:
        facts.insert(1, ("Ledger", badge("settled")))
    blocks: list[object] = [Facts(facts), Notes([job.error] * bool(job.error), "bad")]
    if job.status in OPEN:
        blocks.append(Progress(url("job_progress", pk), job.status))
    if job.kind == STUDY and not settlement and job.case_revision != job.case.revision:
        told = (
            "The case has changed since this job was submitted. Only a current job can be settled."
        )
        blocks.append(Notes([told], "plain"))
    if outcome:
        focus = Focus(request.GET)
        pictures = pictures_of(outcome.case, outcome.result, focus) if outcome.case else []
        previews = [_preview(job, outcome, at) for at in range(len(outcome.tables))]
        blocks += [
            Notes(outcome.result.warnings),
            Choices([*focus.choices.values()]),
            Row(pictures),
            Tabs([*previews, *[Notes([job.log], "plain", "Log")] * bool(job.log)]),
        ]
    else:
        blocks.append(Notes([job.log] * bool(job.log), "plain", "Log"))
    buttons = _buttons(job, outcome, settlement)
    return page(request, str(job), blocks, crumbs=case_crumbs(job.case), buttons=buttons)


def _buttons(job: Job, outcome: Solved | None, settlement: Settlement | None) -> Iterator[Button]:
    case = job.case
    if settlement:
        needs = "settlement.add_statement"
        yield Button("Issue a statement", url("statement_new", case=case.pk), needs, primary=True)
        postings = list_url(Posting, case, entry=settlement.entry_id)
        yield Button("Postings", postings, "settlement.view_posting")
    elif outcome and _can_be_settled(job, outcome):
        yield Button("Settle", url("job_settle", job.pk), "settlement.add_settlement", primary=True)
    if job.queue != Queue.LIVE:
        if job.status in OPEN:
            yield Button("Cancel the job", url("job_cancel", job.pk), "jobs.change_job", post=True)
        else:
            yield Button("Repeat", url("job_repeat", job.pk), "jobs.add_job", post=True)
        again = url("job_new", case=case.pk, solver=job.solver, like=job.pk)
        yield Button("Run anew", again, "jobs.add_job")
    if job.batch_id:
        yield Button("Its batch", url("batch", job.batch_id), "jobs.view_batch")
    if outcome:
        yield Button("Compare", url("job_compare", a=job.pk))
        yield Button("Download JSON", url("job_result", job.pk))


def _can_be_settled(job: Job, outcome: Solved) -> bool:
    """Only decides whether to offer it. `settle` has the last word."""
    try:
        books_itself = registry().get(job.solver).routes_transactions
    except UnknownSolver:
        return False
    current = job.kind == STUDY and job.case_revision == job.case.revision
    return current and outcome.result.status == "solved" and not books_itself


def _preview(job: Job, outcome: Solved, position: int) -> Listing:
    table = outcome.tables[position]
    buttons = [Button("CSV", url("job_table_csv", job.pk, position))]
    if len(table.rows) > PREVIEW_ROWS:
        buttons.insert(0, Button(f"All {len(table.rows):,}", url("job_table", job.pk, position)))
    note = f"Money is in {(outcome.case or job.case).currency}."
    return Listing(table.title, table.columns, table.rows[:PREVIEW_ROWS], buttons, note=note)


def _table(job: Job, position: int) -> Table:
    tables = _needed_outcome(job).tables
    if position >= len(tables):
        raise Http404("The result has no such table.")
    return tables[position]


@routes.add("<int:pk>/tables/<int:position>/", "job_table", "jobs.view_job")
def show_table(request: HttpRequest, pk: int, position: int) -> HttpResponse:
    job = find_job(pk)
    table = _table(job, position)
    search, rows = searched(
        request, table.rows, lambda row: "\n".join(cell for cell in row if isinstance(cell, str))
    )
    shown, whole = page_of(request, rows), Button("CSV", url("job_table_csv", pk, position))
    listing = Listing(table.title, table.columns, shown, [whole], empty="None.", page=shown)
    return page(request, table.title, [search, listing], crumbs=job_crumbs(job))


@routes.add("<int:pk>/tables/<int:position>.csv", "job_table_csv", "jobs.view_job")
def download_table(request: HttpRequest, pk: int, position: int) -> HttpResponse:
    job = find_job(pk)
    table = _table(job, position)
    return csv_download(f"{job} {table.title}", table.columns, table.rows)


@routes.add("<int:pk>/result.json", "job_result", "jobs.view_job")
def download_result(request: HttpRequest, pk: int) -> HttpResponse:
    job = find_job(pk)
    if not JobResult.objects.filter(job=job).exists():
        raise Http404(f"The job has no result: its status is {job.status}.")
    return download(result_json(job), f"{job}.json")

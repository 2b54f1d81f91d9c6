"""A result's tables: their previews, their own pages, and the downloads."""

from collections.abc import Iterator, Sequence
from itertools import islice

from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase

from tieline.api.streaming import streamed
from tieline.jobs import results
from tieline.jobs.models import Job, JobResult
from tieline_solvers import Table
from tieline_solvers.host import csv_text

from ..blocks import PREVIEW_ROWS, Button, Choice, Choices, Listing, Notes, page_of
from ..pictures.focus import Focus
from ..solved import Solved, solved
from ..text import link
from .base import Routes, csv_download, page, url
from .places import find_job, job_crumbs

routes = Routes()
_MOST_MATCHES = 10_000
_FILE = "application/octet-stream"


def loaded_note(outcome: Solved, subject: str = "This result") -> Notes:
    told = (
        f"{subject} is large, so items with a period are shown only for "
        f"{outcome.periods_text}; choose a period to see others. Totals, "
        "balances, charges and the files under Downloads cover the whole horizon."
    )
    return Notes([] if outcome.is_whole else [told], "plain")


def previews(job: Job, outcome: Solved) -> Iterator[Listing]:
    note = f"Money is in {outcome.case.currency}."
    for position, table in enumerate(_tables(outcome)):
        buttons = [_csv_button(job, outcome, position)]
        if len(table.rows) > PREVIEW_ROWS:
            whole = url("job_table", job.pk, position, **_window(outcome))
            buttons.insert(0, Button(f"All {len(table.rows):,}", whole))
        yield Listing(table.title, table.columns, table.rows[:PREVIEW_ROWS], buttons, note=note)
    links = [[link(url("job_csv", job.pk, name), f"{name}.csv")] for name in outcome.downloads]
    yield Listing("Downloads", ["table"], links, note="Each covers all of the job's periods.")


def _tables(outcome: Solved) -> list[Table]:
    return outcome.tables + [outcome.charges] * bool(outcome.charges.rows)


def _window(outcome: Solved) -> dict[str, int]:
    return {} if outcome.is_whole else {"period": outcome.periods.start}


def _csv_button(job: Job, outcome: Solved, position: int) -> Button:
    return Button("CSV", url("job_table_csv", job.pk, position, **_window(outcome)))


def _job_with_result(pk: int) -> Job:
    job = find_job(pk)
    if not JobResult.objects.filter(job=job).exists():
        raise Http404(f"The job has no result: its status is {job.status}.")
    return job


def _table(request: HttpRequest, job: Job, position: int) -> tuple[Solved, Table]:
    outcome = solved(job, Focus(request.GET))
    if position >= len(tables := _tables(outcome)):
        raise Http404("The result has no such table.")
    return outcome, tables[position]


@routes.add("<int:pk>/tables/<int:position>/", "job_table", "jobs.view_job")
def show_table(request: HttpRequest, pk: int, position: int) -> HttpResponse:
    job = _job_with_result(pk)
    outcome, table = _table(request, job, position)
    rows, note = table.rows, ""
    if sought := request.GET.get("q", "").strip():
        found = (row for row in rows if sought.casefold() in _text(row).casefold())
        rows = list(islice(found, _MOST_MATCHES))
        note = f"Only the first {_MOST_MATCHES:,} matches." * (len(rows) == _MOST_MATCHES)
    choices = [Choice("q", "Search", sought)]
    choices += [Choice(name, "Period", str(value)) for name, value in _window(outcome).items()]
    shown, buttons = page_of(request, rows), [_csv_button(job, outcome, position)]
    listing = Listing(table.title, table.columns, shown, buttons, note, "None.", shown)
    blocks = [loaded_note(outcome), Choices(choices), listing]
    return page(request, table.title, blocks, crumbs=job_crumbs(job))


def _text(row: Sequence[object]) -> str:
    return "\n".join(cell for cell in row if isinstance(cell, str))


@routes.add("<int:pk>/tables/<int:position>.csv", "job_table_csv", "jobs.view_job")
def download_shown_table(request: HttpRequest, pk: int, position: int) -> HttpResponseBase:
    job = _job_with_result(pk)
    outcome, table = _table(request, job, position)
    if table is outcome.charges:
        return _whole_table(job, "charges")
    part = "" if outcome.is_whole else f", {outcome.periods_text}"
    return csv_download(f"{job} {table.title}{part}", table.columns, table.rows)


@routes.add("<int:pk>/result/<str:name>.csv", "job_csv", "jobs.view_job")
def download_table(request: HttpRequest, pk: int, name: str) -> HttpResponseBase:
    return _whole_table(_job_with_result(pk), name)


def _whole_table(job: Job, name: str) -> HttpResponseBase:
    stored = results.load(job)
    if name not in stored.tables:
        raise Http404("The result has no such table.")
    pieces = csv_text(stored, name, results.solved_case(job).horizon)
    return streamed(pieces, _FILE, filename=f"{job} {name}.csv")


@routes.add("<int:pk>/result.json", "job_result", "jobs.view_job")
def download_result(request: HttpRequest, pk: int) -> HttpResponseBase:
    job = _job_with_result(pk)
    pieces, length = results.json_of(job)
    return streamed(pieces, _FILE, length=length, filename=f"{job}.json")

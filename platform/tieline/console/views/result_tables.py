"""A result's tables: their previews, their own pages, and the downloads."""

from collections.abc import Iterator, Mapping, Sequence

from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase

from tieline.api.streaming import streamed
from tieline.jobs import results
from tieline.jobs.models import Job, JobResult
from tieline_solvers.host import csv_text

from ..blocks import Button, Choice, Choices, Listing, Notes, page_of
from ..pictures.focus import Focus
from ..solved import Solved, horizon_of, solved
from ..table_search import MOST_ROWS, select
from ..tables import ShownTable
from ..text import link, words
from ..times import period_time
from .base import Routes, csv_download, page, url
from .places import find_job, job_crumbs

routes = Routes()
_FILE = "application/octet-stream"
_HOW_TO_FILTER = "A filter on numbers reads 25, >80, <=0 or 10..20."


def loaded_note(outcome: Solved, subject: str = "This result") -> Notes:
    told = (
        f"{subject} is large, so charts and tables cover only {outcome.periods_text}; move the "
        "slider to see other times. Totals, balances, charges and the files under Downloads cover "
        "the whole horizon."
    )
    return Notes([] if outcome.is_whole else [told], "plain")


def previews(job: Job, outcome: Solved, period: int) -> Iterator[Listing]:
    """Each table's first rows at that time. Its heads lead to the whole table, sorted."""
    money, time = f"Money is in {outcome.case.currency}.", period_time(outcome.case.horizon, period)
    for position, table in enumerate(outcome.tables):
        (rows, count), window = table.preview(period), _window(outcome)
        now: dict[str, object] = {f"f{table.period_column}": time} if table.moves else {}
        address = url("job_table", job.pk, position, **window)
        at_this_time = url("job_table", job.pk, position, **window, **now)
        buttons = [Button(f"{count:,} at this time", at_this_time)] * (
            table.moves and count > len(rows)
        )
        buttons += [
            Button(f"All {len(table.rows):,}", address),
            _csv_button(job, outcome, position),
        ]
        yield Listing(
            table.title,
            table.columns,
            [table.shown(row) for row in rows],
            buttons,
            note=money,
            empty="None at this time.",
            sorting=_sorting(at_this_time, table, None),
        )
    links = [[link(url("job_csv", job.pk, name), f"{name}.csv")] for name in outcome.downloads]
    yield Listing("Downloads", ["table"], links, note="Each covers all of the job's periods.")


def _sorting(
    address: str, table: ShownTable, order: tuple[int, bool] | None
) -> list[tuple[str, str]]:
    """A second click on a head turns the order round."""
    address += "&sort=" if "?" in address else "?sort="
    heads = [(f"{address}{at}", "") for at in range(len(table.columns))]
    if order:
        at, descends = order
        heads[at] = (heads[at][0], "descending") if descends else (f"{address}-{at}", "ascending")
    return heads


def _window(outcome: Solved) -> dict[str, object]:
    return {} if outcome.is_whole else {"period": outcome.periods.start}


def _csv_button(job: Job, outcome: Solved, position: int) -> Button:
    return Button("CSV", url("job_table_csv", job.pk, position, **_window(outcome)))


def _job_with_result(pk: int) -> Job:
    job = find_job(pk)
    if not JobResult.objects.filter(job=job).exists():
        raise Http404(f"The job has no result: its status is {job.status}.")
    return job


def _table(request: HttpRequest, job: Job, position: int) -> tuple[Solved, ShownTable]:
    outcome = solved(job, Focus(request.GET).asked_period(range(horizon_of(job).periods)))
    if position >= len(outcome.tables):
        raise Http404("The result has no such table.")
    return outcome, outcome.tables[position]


def _order(query: Mapping[str, object], columns: Sequence[str]) -> tuple[int, bool] | None:
    known = {f"{sign}{at}": (at, bool(sign)) for at in range(len(columns)) for sign in ("", "-")}
    return known.get(str(query.get("sort")))


@routes.add("<int:pk>/tables/<int:position>/", "job_table", "jobs.view_job")
def show_table(request: HttpRequest, pk: int, position: int) -> HttpResponse:
    job = _job_with_result(pk)
    outcome, table = _table(request, job, position)
    sought, order = request.GET.get("q", "").strip(), _order(request.GET, table.columns)
    boxes = [
        Choice(f"f{at}", words(name), request.GET.get(f"f{at}", "").strip())
        for at, name in enumerate(table.columns)
    ]
    rows = select(
        table, sought, {at: box.value for at, box in enumerate(boxes) if box.value}, order
    )
    is_cut = len(rows) == MOST_ROWS < len(table.rows)
    note = f"Only the first {MOST_ROWS:,} are listed. " * is_cut + _HOW_TO_FILTER
    given = {box.name: box.value for box in boxes if box.value} | ({"q": sought} if sought else {})
    shown = page_of(request, rows)
    listing = Listing(
        table.title,
        table.columns,
        [table.shown(row) for row in shown],
        [_csv_button(job, outcome, position)],
        f"Money is in {outcome.case.currency}. {note}",
        "No row matches.",
        shown,
        sorting=_sorting(url("job_table", pk, position, **_window(outcome), **given), table, order),
        filters=boxes,
    )
    kept = [(name, request.GET[name]) for name in ("period", "sort") if name in request.GET]
    search = Choices([Choice("q", "Search", sought)], [(n, str(v)) for n, v in kept], "filters")
    return page(
        request, table.title, [loaded_note(outcome), search, listing], crumbs=job_crumbs(job)
    )


@routes.add("<int:pk>/tables/<int:position>.csv", "job_table_csv", "jobs.view_job")
def download_shown_table(request: HttpRequest, pk: int, position: int) -> HttpResponseBase:
    job = _job_with_result(pk)
    outcome, table = _table(request, job, position)
    if table.download:
        return _whole_table(job, table.download)
    first, last = (outcome.first_period + outcome.periods[end] for end in (0, -1))
    name = f"{job} {table.title}" + ("" if outcome.is_whole else f", periods {first} to {last}")
    if (at := table.period_column) is None:
        return csv_download(name, table.own_columns, table.rows)
    rows = ([*row, table.time(row[at])] for row in table.rows)
    return csv_download(name, [*table.own_columns, "time"], rows)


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

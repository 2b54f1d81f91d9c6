"""Two jobs side by side."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from django.http import HttpRequest, HttpResponse

from tieline.jobs.models import Job

from ..blocks import Choice, Choices, Listing, Notes, Row
from ..pictures.focus import Focus
from ..solved import Solved
from ..text import cost
from . import summaries
from .base import Routes, page
from .places import case_link, find_job, job_link, list_crumb
from .result_tables import loaded_note
from .results import facts_of, options_of, outcome_of

routes = Routes()
_MOST_OFFERED = 100
_MOST_ACCOUNTS = 12


@routes.add("compare/", "job_compare", "jobs.view_job")
def compare(request: HttpRequest) -> HttpResponse:
    finished = summaries.studies().filter(result__isnull=False).select_related("case")
    asked = (request.GET.get(side, "") for side in "ab")
    first, second = (find_job(int(pk[:30])) if pk.isdecimal() else None for pk in asked)
    if first := first or finished.first():
        others = finished.exclude(pk=first.pk)
        alike = others.filter(case=first.case, solver=first.solver)
        second = second or alike.first() or others.filter(case=first.case).first() or others.first()
    if not (first and second):
        told = Notes(["A comparison needs two jobs with a result."])
        return page(request, "Compare", [told], crumbs=list_crumb(Job))
    jobs, focus = (first, second), Focus(request.GET)
    drawn = [outcome_of(job, focus) for job in jobs]
    outcomes = [outcome for outcome, _ in drawn]
    offered = [
        (str(job.pk), _name(job)) for job in dict.fromkeys([*jobs, *finished[:_MOST_OFFERED]])
    ]
    sides = [
        Choice(side.lower(), side, str(job.pk), offered)
        for side, job in zip("AB", jobs, strict=True)
    ]
    pictures = [
        [replace(picture, title=f"{side}: {picture.title}", wide=False) for picture in own]
        for side, (_, own) in zip("AB", drawn, strict=True)
    ]
    blocks = [
        *(loaded_note(one, side) for side, one in zip("AB", outcomes, strict=True) if one),
        Choices([*sides, *focus.choices.values()]),
        Row([_figures(jobs, outcomes), *_balances(*outcomes)]),
        *(Row([one for one in pair if one]) for pair in zip_longest(*pictures)),
    ]
    return page(request, "Compare", blocks, crumbs=list_crumb(Job))


def _name(job: Job) -> str:
    return f"{job} ({summaries.job_method(job)}), {job.case.name}"


def _figures(jobs: tuple[Job, Job], outcomes: list[Solved | None]) -> Listing:
    a, b = (
        {"Job": job_link(job), "Case": case_link(job.case), "Case revision": job.case_revision}
        | dict([*facts_of(job, outcome), *options_of(job)])
        for job, outcome in zip(jobs, outcomes, strict=True)
    )
    rows = [(name, a.get(name), b.get(name)) for name in a | b]
    note = ""
    if currency := _shared_currency(*outcomes):
        first, second = (outcome.result.total_cost if outcome else None for outcome in outcomes)
        if first is not None and second is not None:
            note = f"B costs {cost(abs(second - first), currency)} "
            note += "less than A." if second < first else "more than A."
    return Listing("Figures", ("", "A", "B"), rows, note=note, wide=True)


def _shared_currency(a: Solved | None, b: Solved | None) -> str | None:
    """Amounts can be subtracted only if there is one."""
    if a and b and a.case.currency == b.case.currency:
        return a.case.currency
    return None


def _balances(a: Solved | None, b: Solved | None) -> Iterator[Listing]:
    if not (a and b and (currency := _shared_currency(a, b))):
        return
    first, second = a.result.balances, b.result.balances
    rows = [
        (
            name,
            first.get(name),
            second.get(name),
            round(second.get(name, 0.0) - first.get(name, 0.0), 6),
        )
        for name in first | second
    ]
    rows.sort(key=lambda row: -abs(row[3]))
    note = f"The {_MOST_ACCOUNTS} that differ most, of {len(rows):,}." * (
        len(rows) > _MOST_ACCOUNTS
    )
    columns = ("account", "A", "B", "B less A")
    shown = rows[:_MOST_ACCOUNTS]
    yield Listing(f"Income ({currency})", columns, shown, note=note, empty="None.", wide=True)

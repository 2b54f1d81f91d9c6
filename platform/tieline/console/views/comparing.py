"""Two jobs side by side."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from django.http import HttpRequest, HttpResponse

from tieline.jobs.models import Job, JobResult
from tieline_solvers.host import overlap

from ..blocks import Choice, Choices, Listing, Notes, Picture, Region, Row
from ..pictures.charts import listed, on_one_scale
from ..pictures.differences import Differences, offset_of
from ..pictures.focus import Focus
from ..solved import Solved, horizon_of, solved, viewed
from ..text import cost
from ..times import period_time
from . import summaries
from .base import Routes, page
from .places import case_link, find_job, job_link, list_crumb
from .regions import MOMENT, asked_regions
from .result_tables import loaded_note
from .results import facts_of, options_of

routes = Routes()
_MOST_OFFERED = 100
_MOST_ACCOUNTS = 12
_CENTS = 2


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
    if missing := [job for job in jobs if not JobResult.objects.filter(job=job).exists()]:
        told = Notes(
            [f"The job {job} has no result: its status is {job.status}." for job in missing]
        )
        return page(request, "Compare", [told], crumbs=list_crumb(Job))
    pair = _Pair(jobs, focus)
    regions = [
        Region(f"{MOMENT}-maps", pair.maps),
        Region("overview", pair.overview),
        Region(f"{MOMENT}-charts", pair.in_period),
    ]
    if answer := asked_regions(request, regions):
        return answer
    offered = [
        (str(job.pk), _name(job)) for job in dict.fromkeys([*jobs, *finished[:_MOST_OFFERED]])
    ]
    sides = [
        Choice(side.lower(), side, str(job.pk), offered)
        for side, job in zip("AB", jobs, strict=True)
    ]
    blocks = [
        Choices([*sides, *focus.choices.values()]),
        _figures(jobs, pair.outcomes),
        *regions,
        *_balances(*pair.outcomes),
    ]
    return page(request, "Compare", blocks, crumbs=list_crumb(Job))


class _Pair:
    """Two results at the same time, on one scale. The slider has A's periods."""

    def __init__(self, jobs: tuple[Job, Job], focus: Focus) -> None:
        a, chosen, self._slider = viewed(jobs[0], focus)
        period, self._offset = self._slider.period, offset_of(a.case.horizon, horizon_of(jobs[1]))
        other = None if self._offset is None else period + self._offset
        if other not in range(horizon_of(jobs[1]).periods):
            other = None
        # A job of other times, such as another day's, stands beside A period by period.
        if self._offset is None or not overlap(
            range(self._offset, self._offset + a.case.horizon.periods),
            range(horizon_of(jobs[1]).periods),
        ):
            self._offset, other = None, min(period, horizon_of(jobs[1]).periods - 1)
        b = solved(jobs[1], other)
        own = {name: focus.one_of(name, options) for name, options in b.drawing.subjects().items()}
        self.outcomes = [a, b]
        self._sides = [("A", a.drawing, chosen, period), ("B", b.drawing, own, other)]
        if not b.is_whole:
            self._slider = replace(self._slider, loaded=range(period, period + 1))
        self._differences = Differences(a.drawing, b.drawing, self._offset)

    def maps(self) -> Iterator[object]:
        a, b = self.outcomes
        yield from (loaded_note(a, "A"), loaded_note(b, "B"), self._slider)
        scale, period = a.drawing.scale.joined(b.drawing.scale), self._slider.period
        if (other := self._sides[1][3]) is None:
            yield Notes(["B does not cover this time."], "plain")
        elif self._offset is None:
            told = f"The jobs' periods differ, so B shows {period_time(b.case.horizon, other)}."
            yield Notes([told], "plain")
        drawn = [
            replace(
                one,
                title=f"{side}: {one.title}",
                key=f"{side} {one.key}",
                outline=one.outline | {"history": False},
                wide=False,
            )
            for side, drawing, chosen, at in self._sides
            if at is not None and (one := drawing.map(chosen, at, scale))
        ]
        if drawn and (changes := self._differences.map(period)):
            drawn.append(changes)
        yield Row([*drawn, *self._differences.listings(period)])

    def overview(self) -> Iterator[Row]:
        yield Row(list(self._differences.charts()))
        yield from _paired([drawing.overview(chosen) for _, drawing, chosen, _ in self._sides])

    def in_period(self) -> Iterator[Row]:
        return _paired(
            [() if at is None else one.in_period(chosen, at) for _, one, chosen, at in self._sides]
        )


def _paired(sides: list[Iterable[Picture]]) -> Iterator[Row]:
    rows: dict[str, list[Picture]] = defaultdict(list)
    for side, pictures in zip("AB", sides, strict=True):
        for picture in pictures:
            rows[picture.title].append(replace(picture, title=f"{side}: {picture.title}"))
    for row in rows.values():
        yield Row(on_one_scale(row))


def _name(job: Job) -> str:
    return f"{job} ({summaries.job_method(job)}), {job.case.name}"


def _figures(jobs: tuple[Job, Job], outcomes: list[Solved]) -> Listing:
    a, b = (
        {"Job": job_link(job), "Case": case_link(job.case), "Case revision": job.case_revision}
        | dict([*facts_of(job, outcome), *options_of(job)])
        for job, outcome in zip(jobs, outcomes, strict=True)
    )
    rows = [(name, a.get(name), b.get(name)) for name in a | b]
    note = ""
    if currency := _shared_currency(*outcomes):
        first, second = (outcome.result.total_cost for outcome in outcomes)
        if first is not None and second is not None:
            note = f"B costs {cost(abs(second - first), currency)} "
            note += "less than A." if second < first else "more than A."
            if not round(second - first, _CENTS):
                note = "Both cost the same."
            if len({(one.case.horizon.start, one.case.horizon.end) for one in outcomes}) > 1:
                note += " They cover different times."
    return Listing("Figures", ("", "A", "B"), rows, note=note)


def _shared_currency(a: Solved, b: Solved) -> str | None:
    """Amounts can be subtracted only if there is one."""
    if a.case.currency == b.case.currency:
        return a.case.currency
    return None


def _balances(a: Solved, b: Solved) -> Iterator[Listing]:
    if not (currency := _shared_currency(a, b)):
        return
    first, second = a.result.balances, b.result.balances
    rows: list[tuple[Any, ...]] = [
        (
            name,
            *listed([first.get(name), second.get(name)], _CENTS),
            round(second.get(name, 0.0) - first.get(name, 0.0), _CENTS),
        )
        for name in first | second
    ]
    rows.sort(key=lambda row: -abs(row[-1]))
    note = f"The {_MOST_ACCOUNTS} that differ most, of {len(rows):,}." * (
        len(rows) > _MOST_ACCOUNTS
    )
    columns = ("account", "A", "B", "B less A")
    shown = rows[:_MOST_ACCOUNTS]
    yield Listing(f"Income ({currency})", columns, shown, note=note, empty="None.")

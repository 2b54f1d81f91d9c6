"""The part of a case's page that an operator leaves open: one day, as it stands now."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import Any

from django.db.models import Count, Max
from django.http import HttpRequest
from django.utils import timezone

import tieline_solvers as solvers
from tieline.cases import gates, snapshots
from tieline.cases.models import Case
from tieline.events.models import Event
from tieline.jobs.models import OPEN, Job
from tieline.transactions.models import Transaction
from tieline_solvers.host import overlap

from ..blocks import (
    Button,
    Choice,
    Choices,
    Facts,
    Listing,
    Map,
    Picture,
    Region,
    Row,
    Slider,
    Watch,
)
from ..pictures import day
from ..pictures.focus import Focus
from ..pictures.maps import case_map, grid_picture
from ..pictures.panels import history_region, series_region
from ..pictures.readings import FULL, Readings
from ..pictures.results import GridDrawing
from ..solved import Solved, solved
from ..text import moment
from ..times import asked_day, day_of, period_time, periods_of_day
from . import case_figures, summaries
from .base import may, url
from .places import list_url
from .regions import MOMENT

_DAYS_OFFERED = 45


def stamp_of(case: Case) -> str:
    """It changes with anything that the page shows, the clock included."""
    jobs = Job.objects.filter(case=case)
    parts = (
        case.revision,
        Event.objects.filter(case_id=case.pk).aggregate(Max("position")),
        Transaction.objects.filter(case=case).aggregate(Max("pk")),
        jobs.aggregate(Max("pk")),
        sorted(jobs.filter(status__in=OPEN).values_list("status").annotate(Count("pk"))),
        min(max(case.horizon.period_at(timezone.now()), -1), case.periods),
        min(gates.first_open_period(case), case.periods),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def control_room(request: HttpRequest, case: Case, stamp: str) -> list[object]:
    today = _Day(request, case)
    return [
        Region("figures", lambda: [Watch(stamp), *today.figures()]),
        Region(f"{MOMENT}-map", today.at_the_time),
        Region("history", today.history),
        Region("overview", today.overview),
        Region("records", today.records),
        Region("series", today.series),
    ]


class _Day:
    """Periods have the case's numbers. Prices and flows are those of the day's latest dispatch."""

    def __init__(self, request: HttpRequest, case: Case) -> None:
        self._request, self._case, self._horizon = request, case, case.horizon
        asked = asked_day(case.horizon, request.GET.get("day", ""))
        self._day = asked or day_of(case.horizon, timezone.now())
        self._periods = periods_of_day(case.horizon, self._day)
        self._window = case.horizon.part(self._periods)
        self._asked = Focus(request.GET).asked_period(self._periods)
        now = case.horizon.period_at(timezone.now())
        self._now = now if now in self._periods else None

    @cached_property
    def _job(self) -> Job | None:
        if not may(self._request, "jobs.view_job"):
            return None
        jobs = Job.objects.filter(case=self._case, solver="dispatch", sweep=None).defer("log")
        touching = jobs.filter(start__lt=self._window.end, end__gt=self._window.start)
        return touching.filter(result__isnull=False).order_by("-pk").first()

    @cached_property
    def _dispatch(self) -> tuple[Solved, GridDrawing] | None:
        """With a drawing of as much of the day as is loaded."""
        if (job := self._job) is None:
            return None
        wanted = next(p for p in (self._asked, self._now, self._periods.start) if p is not None)
        outcome, first = solved(job, max(wanted - job.first_period, 0)), job.first_period
        own = overlap(
            outcome.periods, range(self._periods.start - first, self._periods.stop - first)
        )
        then = outcome.case.horizon
        # The case's periods may have been set anew since.
        is_same = (then.start, then.period_minutes) == (
            self._horizon.period_start(first),
            self._horizon.period_minutes,
        )
        if not (own and is_same and isinstance(outcome.drawing, GridDrawing)):
            return None
        return outcome, outcome.drawing.within(own)

    def _opening(self) -> tuple[int, str]:
        if self._asked is not None:
            return self._asked, "now" * (self._asked == self._now)
        if self._now is not None:
            return self._now, "now"
        if self._dispatch:
            outcome, drawing = self._dispatch
            period, note, _ = drawing.opening({})
            is_part = not outcome.is_whole and len(drawing.periods) < len(self._periods)
            return outcome.first_period + period, note + " of a sample" * is_part
        return self._periods.start, ""

    def figures(self) -> Iterator[object]:
        facts = [
            *case_figures.gate(self._case),
            *case_figures.trades(self._request, self._case, self._periods),
        ]
        if self._dispatch:
            facts.append(("Congestion", _congestion(self._dispatch[1].readings)))
        facts += case_figures.settlement(self._request, self._case, self._periods)
        if facts:
            yield Facts(facts)
        first, last = (
            day_of(self._horizon, end) for end in (self._horizon.start, self._horizon.end)
        )
        near = range(
            max((first - self._day).days, -_DAYS_OFFERED),
            min((last - self._day).days, _DAYS_OFFERED) + 1,
        )
        days = sorted({first, last, *(self._day + timedelta(apart) for apart in near)})
        if len(days) > 1:
            options = [(each.isoformat(), f"{each:%a %Y-%m-%d}") for each in days]
            yield Choices([Choice("day", "Day", self._day.isoformat(), options)])

    def at_the_time(self) -> Iterator[object]:
        (period, note), loaded = self._opening(), self._periods
        drawn: list[Map] = []
        if self._dispatch and self._job:
            outcome, drawing = self._dispatch
            first = outcome.first_period
            loaded = range(first + drawing.periods.start, first + drawing.periods.stop)
            if period in loaded and (one := drawing.map({}, period - first)):
                drawn = [replace(one, note=self._source(self._job))]
            else:
                loaded = range(period, period + 1)
        if not drawn:
            now = snapshots.capture(self._case, periods=range(period, period + 1)).document
            unused = [grid_picture(f"Grid {name}", grid) for name, grid in [*now.grids.items()][:1]]
            drawn = case_map(now) or unused
        yield Slider(self._periods, period, period_time(self._horizon, period), loaded, note)
        yield from drawn

    def _source(self, job: Job) -> str:
        told = f"From the job {job} of {moment(job.created_at, self._case.time_zone)}."
        return told + " The case has changed since." * self._is_behind

    @cached_property
    def _is_behind(self) -> bool:
        return self._job is not None and case_figures.is_behind(self._job.uid, self._case.revision)

    def history(self) -> Iterator[object]:
        if self._dispatch:
            yield from history_region(self._request.GET, self._dispatch[1]).blocks()

    def overview(self) -> Iterator[object]:
        case, pictures = self._case, []
        if self._dispatch:
            outcome, drawing = self._dispatch
            pictures = [
                *day.prices(drawing.readings),
                *day.loading(drawing.network, drawing.readings),
                *day.generation(drawing.network, drawing.readings),
            ]
            _count_from(pictures, outcome.first_period)
        outages = day.outages(self._document, range(len(self._periods)))
        yield Row([*pictures, *_count_from(outages, self._periods.start)])
        if not any(market.grid for market in self._document.markets):
            return
        address = url("job_new", case=case.pk, solver="dispatch", day=self._day)
        run = Button("Dispatch this day", address, "jobs.add_job")
        if may(self._request, "jobs.view_job") and (not self._dispatch or self._is_behind):
            told = "No dispatch of this day yet, so there are no prices and flows."
            if self._dispatch:
                told = "The case has changed since these prices and flows were worked out."
            yield Listing("Prices and flows", (), (), [run], empty=told)

    @cached_property
    def _document(self) -> solvers.Case:
        return snapshots.capture(self._case, periods=self._periods).document

    def series(self) -> Iterator[object]:
        periods = range(len(self._periods))
        for block in series_region(self._request.GET, self._document, periods).blocks():
            if isinstance(block, Row):
                _count_from(block.blocks, self._periods.start)
            yield block

    def records(self) -> Iterator[object]:
        case = self._case
        if may(self._request, "transactions.view_transaction"):
            rows = Transaction.objects.filter(case=case)
            everything = Button("All", list_url(Transaction, case))
            yield summaries.transactions(rows, everything, of_one_case=True)
        if may(self._request, "jobs.view_job"):
            everything = Button("All jobs", list_url(Job, case))
            yield summaries.jobs(
                summaries.studies().filter(case=case), everything, of_one_case=True
            )


def _count_from(pictures: Sequence[Any], first: int) -> Sequence[Picture]:
    """Gives charts of a window the case's period numbers, which the slider has."""
    for picture in pictures:
        picture.figure["first"] += first
    return pictures


def _congestion(readings: Readings) -> str:
    is_full = (readings.classes >= FULL) & (readings.use_mw[0] > 0)
    lines, periods = int(is_full.any(axis=0).sum()), int(is_full.any(axis=1).sum())
    if not lines:
        return "none"
    return (
        f"{lines:,} line{'s' * (lines > 1)} full, in {periods} of {len(readings.periods)} periods"
    )

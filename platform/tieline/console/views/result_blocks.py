"""What a job's page shows of its result."""

from collections.abc import Iterator

from django.http import HttpRequest

from tieline.jobs.models import Job

from ..blocks import Choices, Notes, Region, Row, Tabs
from ..pictures.focus import Focus
from ..pictures.panels import history_region, series_region
from ..solved import Solved, viewed
from .regions import MOMENT
from .result_tables import loaded_note, previews


def result_blocks(request: HttpRequest, job: Job) -> tuple[Solved, list[object]]:
    focus = Focus(request.GET)
    outcome, chosen, slider = viewed(job, focus)
    drawing, period = outcome.drawing, slider.period

    def at_the_top() -> Iterator[object]:
        yield loaded_note(outcome)
        yield slider
        if drawn := drawing.map(chosen, period):
            yield drawn

    def below() -> Iterator[object]:
        yield Row(list(drawing.in_period(chosen, period)))
        yield Tabs(
            [*previews(job, outcome, period), *[Notes([job.log], "plain", "Log")] * bool(job.log)]
        )

    return outcome, [
        Notes(outcome.result.warnings),
        Choices([*focus.choices.values()]),
        Region(f"{MOMENT}-map", at_the_top),
        history_region(request.GET, drawing),
        Region("overview", lambda: [Row(list(drawing.overview(chosen)))]),
        Region(f"{MOMENT}-tables", below),
        series_region(request.GET, outcome.case, outcome.periods),
    ]

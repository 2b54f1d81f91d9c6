"""Regions that several pages have: the history of what was clicked, and a chart of any series."""

from collections.abc import Iterator, Mapping

from tieline_solvers.model import Case

from ..blocks import Choices, Notes, Region, Row
from . import day
from .focus import Focus
from .network import Element
from .results import Drawing


def history_region(query: Mapping[str, object], drawing: Drawing) -> Region:
    """The address names the element as `kind/market/id`."""

    def blocks() -> Iterator[object]:
        if len(parts := str(query.get("element")).split("/", 2)) == 3:
            pictures = list(drawing.history(Element(parts[0], parts[1] or None, parts[2])))
            yield (
                Row(pictures) if pictures else Notes(["Nothing is known of it over time."], "plain")
            )

    return Region("history", blocks)


def series_region(query: Mapping[str, object], case: Case, periods: range) -> Region:
    def blocks() -> Iterator[object]:
        if len(periods) > 1 and (keys := day.series_of(case)):
            focus = Focus(query)
            name = focus.one_of("series", keys, region="series")
            yield Choices([*focus.choices.values()])
            yield Row(day.series_chart(case, periods, name, keys[name]))

    return Region("series", blocks)

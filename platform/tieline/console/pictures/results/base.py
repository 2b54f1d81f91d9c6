"""What the pictures of every solver's result share."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from tieline_solvers.model import Limit

from ...blocks import Map, Picture
from .. import day
from ..maps import Scale, network_map
from ..network import Element, Network
from ..readings import Readings

Chosen = Mapping[str, str]


class Opening(NamedTuple):
    """The period to show first, and why."""

    period: int
    note: str = ""
    rank: tuple[float, ...] = ()
    """Of the openings in a huge result's runs of periods, the highest counts. Empty if the
    period does not depend on which run is loaded."""

    @classmethod
    def most_congested(cls, readings: Readings) -> "Opening":
        period = readings.most_congested()
        return cls(period, "the most congested", readings.congestion[period])


class Drawing:
    """A result's pictures. This one has none, and each built-in solver overrides some.

    They read the fields that the solver's page documents, and import none of its classes.
    """

    def __init__(self, network: Network, result: Any, periods: range) -> None:
        """The result holds the items of `periods`, which count from the start of the case."""
        self.network, self.case, self.result, self.periods = network, network.case, result, periods
        self.horizon, self.currency = self.case.horizon, self.case.currency

    def subjects(self) -> Mapping[str, Iterable[str]]:
        """What a user can choose among, such as markets. The methods get what was `chosen`."""
        return {}

    def span(self, chosen: Chosen) -> range:
        """The periods that the slider offers."""
        return range(self.horizon.periods)

    def opening(self, chosen: Chosen) -> Opening:
        return Opening(self.periods.start)

    def map(self, chosen: Chosen, period: int, scale: Scale | None = None) -> Map | None:
        return None

    def in_period(self, chosen: Chosen, period: int) -> Iterable[Picture]:
        return ()

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        """The pictures that do not change with the period."""
        return ()

    def history(self, element: Element) -> Iterable[Picture]:
        return day.history(self.network, self.result, self.periods, element)

    @cached_property
    def readings(self) -> Readings:
        """Of the markets and tie lines. The solver says nothing of the grids within."""
        ties = [line for line in self.network.lines if line.kind == "tie_line"]
        markets = [Element("market", name, name) for name in self.network.grids]
        return Readings(self.case, self.result, self.periods, ties, markets)

    @cached_property
    def scale(self) -> Scale:
        return Scale.of(self.readings)

    def readings_in(self, period: int) -> Readings:
        """Of the whole network, in at least this period."""
        network = self.network
        return Readings(
            self.case, self.result, range(period, period + 1), network.lines, network.nodes
        )

    def limits_in(self, period: int) -> list[Limit]:
        return [limit for limit in self.result.limits if limit.period in (None, period)]

    def draw_map(self, title: str, period: int, scale: Scale | None, limits: list[Limit]) -> Map:
        readings, scale = self.readings_in(period), scale or self.scale
        has_history = len(self.periods) > 1
        return network_map(
            title, self.network, readings, period, scale, limits, has_history=has_history
        )


class GridDrawing(Drawing):
    """For a result with the flows in each market's grid. Power flows need no more."""

    title = "Flows and loading"
    _part: "GridDrawing | None" = None

    @cached_property
    def readings(self) -> Readings:
        network = self.network
        return Readings(self.case, self.result, self.periods, network.lines, network.nodes)

    def readings_in(self, period: int) -> Readings:
        return self.readings

    def within(self, periods: range) -> "GridDrawing":
        """Of some of its periods, on the same scale. The last is kept."""
        if periods == self.periods:
            return self
        if (part := self._part) is None or part.periods != periods:
            part = type(self)(self.network, self.result, periods)
            part.scale, self._part = self.scale, part
        return part

    @cached_property
    def items(self) -> dict[int, dict[str, Any]]:
        """What the result says of each period and market."""
        found: dict[int, dict[str, Any]] = {period: {} for period in self.periods}
        for market, row, one in self.readings.of_markets():
            found[self.periods[row]][market] = one
        return found

    def subjects(self) -> Mapping[str, Iterable[str]]:
        markets = list(self.result.markets)
        return {"market": ["", *markets] if len(markets) > 1 else [""]}

    def opening(self, chosen: Chosen) -> Opening:
        return Opening.most_congested(self.readings)

    def map(self, chosen: Chosen, period: int, scale: Scale | None = None) -> Map | None:
        limits = self.limits_in(period)
        is_solved = any(
            one.flows_mw or one.status == "solved" for one in self.items[period].values()
        )
        title = self.title if is_solved else "No solution at this time"
        return self.draw_map(title, period, scale, limits)

    def overview(self, chosen: Chosen) -> Iterable[Picture]:
        market = chosen["market"]
        yield from day.generation(self.network, self.readings, market)
        yield from day.prices(self.readings)
        yield from day.loading(self.network, self.readings, market)
        yield from day.exports(self.readings)
        yield from day.outages(self.case, self.periods)

    def chosen_items(self, chosen: Chosen, period: int) -> list[tuple[str, Any]]:
        """Each chosen market's item, after the prefix that tells its ids from the others'."""
        own = {m: one for m, one in self.items[period].items() if chosen["market"] in ("", m)}
        return [(f"{market}: " * (len(own) > 1), one) for market, one in own.items()]

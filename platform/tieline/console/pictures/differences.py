"""How the prices and flows of a second result differ from a first's, at the same times."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tieline_solvers.host import Floats, overlap
from tieline_solvers.model import Horizon

from ..blocks import PREVIEW_ROWS, Listing, Map, Picture
from .charts import listed, over_time
from .maps import Scale, with_flows
from .network import Element
from .results import Drawing

# Less than this is a solver's noise, in MW or per MWh.
_SAME = 0.005


def offset_of(a: Horizon, b: Horizon) -> int | None:
    """What to add to a period of A's to get B's at the same time; None if they do not line up."""
    offset = b.period_at(a.start)
    is_aligned = b.period_start(offset) == a.start and a.period_minutes == b.period_minutes
    return offset if is_aligned else None


class Differences:
    """Elements are matched by market and id. Arrays have the shape of A's readings."""

    def __init__(self, a: Drawing, b: Drawing, offset: int | None) -> None:
        self._a, self._b, self._offset = a, b, offset or 0
        as_of_a = range(b.periods.start - self._offset, b.periods.stop - self._offset)
        is_drawn = offset is not None and Drawing not in (type(a), type(b))
        self.periods = overlap(a.periods, as_of_a) if is_drawn else range(0)

    def _pair(self, field: str, elements: str) -> tuple[Floats, Floats]:
        a, b, periods = self._a.readings, self._b.readings, self.periods
        column = {element: at for at, element in enumerate(getattr(b, elements))}
        first = getattr(a, field)[periods.start - a.periods.start :][: len(periods)]
        second = getattr(b, field)[periods.start + self._offset - b.periods.start :][: len(periods)]
        padded = np.column_stack([second, np.full(len(periods), np.nan)])
        return first, padded[:, [column.get(element, -1) for element in getattr(a, elements)]]

    @cached_property
    def _prices(self) -> tuple[Floats, Floats]:
        first, second = self._pair("prices", "nodes")
        return first, second if self._a.currency == self._b.currency else np.nan * second

    @cached_property
    def _flows_mw(self) -> tuple[Floats, Floats]:
        return self._pair("flows_mw", "lines")

    def _by_market(self) -> dict[str, Floats]:
        change, nodes = self._prices[1] - self._prices[0], self._a.readings.nodes
        own = {m: change[:, [node.market == m for node in nodes]] for m in self._a.network.grids}
        return {m: np.ma.masked_invalid(c).mean(axis=1).filled(np.nan) for m, c in own.items()}

    def map(self, period: int) -> Map | None:
        if period not in self.periods:
            return None
        a, row = self._a, period - self.periods.start
        prices, flows_mw = (second - first for first, second in (self._prices, self._flows_mw))
        if np.isnan(prices).all() and np.isnan(flows_mw).all():
            return None
        most = np.percentile(abs(np.nan_to_num(prices)), 99, method="higher") if prices.size else 0
        scale = Scale(-max(float(most), 1.0), max(float(most), 1.0))
        drawn = a.draw_map("B less A", period, scale, [])
        known = dict(zip(a.readings.nodes, prices[row], strict=True))
        at_nodes = [
            known.get(node, known.get(Element("market", node.market, str(node.market))))
            for node in a.network.nodes
        ]
        unknown = [None] * len(a.network.lines)
        frame = drawn.frame | {
            "flows": unknown,
            "used": unknown,
            "classes": [min(own, 1) for own in drawn.frame["classes"]],
            "prices": listed(at_nodes, 2),
            "marketPrices": listed([own[row] for own in self._by_market().values()], 2),
            "exports": [],
            "booked": {},
        }
        outline = drawn.outline | {"differences": True, "history": False}
        if np.isnan(prices).all():
            outline["priceRange"] = None
        note = "Colours show how much dearer B is, and blue arrows what flows more in B."
        drawn = replace(drawn, frame=frame, outline=outline, note=note)
        changes_mw = dict(zip(a.readings.lines, np.nan_to_num(flows_mw[row]).tolist(), strict=True))
        widest_mw = float(abs(np.nan_to_num(flows_mw)).max(initial=0))
        return with_flows(drawn, a.network, changes_mw, widest_mw, "More in B")

    def listings(self, period: int) -> Iterator[Listing]:
        if period not in self.periods:
            return
        readings, unit = self._a.readings, f"{self._a.currency}/MWh"
        for title, elements, pair in (
            (f"Prices that differ most ({unit})", readings.nodes, self._prices),
            ("Flows that differ most (MW)", readings.lines, self._flows_mw),
        ):
            first, second = (each[period - self.periods.start] for each in pair)
            if np.isnan(second - first).all():
                continue
            size = abs(np.nan_to_num(second - first))
            differing = [at for at in np.argsort(-size, kind="stable") if size[at] >= _SAME]
            rows = [
                (
                    self._a.network.name(elements[at]),
                    *listed([first[at], second[at], second[at] - first[at]], 2),
                )
                for at in differing[:PREVIEW_ROWS]
            ]
            note = f"{len(differing):,} differ at this time." * (len(differing) > len(rows))
            columns = ("element", "A", "B", "B less A")
            yield Listing(title, columns, rows, note=note, empty="None at this time.")

    def charts(self) -> Iterator[Picture]:
        a = self._a
        if not self.periods:
            return
        unit = f"{a.currency}/MWh"
        yield from over_time("Prices, B less A", unit, a.horizon, self._by_market(), self.periods)
        change_mw = self._flows_mw[1] - self._flows_mw[0]
        size = abs(np.nan_to_num(change_mw)).max(axis=0, initial=0)
        most = [at for at in np.argsort(-size, kind="stable")[:6] if size[at] >= _SAME]
        lines = {a.network.name(a.readings.lines[at]): change_mw[:, at] for at in most}
        note = "The lines that differ most."
        yield from over_time("Flows, B less A", "MW", a.horizon, lines, self.periods, note)

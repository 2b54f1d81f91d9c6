"""Flows, limits and prices over some periods, from a case and any built-in solver's result.

Each array has a row per period and a column per element. What is not known is NaN.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from tieline_solvers.host import Floats, Ints
from tieline_solvers.model import Case

from .network import Element

LOADINGS = ("out", "unknown", "unlimited", "low", "half", "high", "full", "over")
"""As `map.js` knows them: from `low` on, below 50%, to 80%, to 100%, at the limit and beyond."""
FULL = LOADINGS.index("full")
# Solvers meet limits to within this.
TOLERANCE_MW = 1e-4
_RATINGS = {"branch": ("limit_mw", "limit_mw"), "dc_link": ("max_mw", "min_mw")}


def loading_classes(used_mw: Floats, limit_mw: Floats) -> Ints:
    """Positions in `LOADINGS`."""
    borders = (0.5 * limit_mw, 0.8 * limit_mw, limit_mw - TOLERANCE_MW)
    rank = sum(used_mw >= border for border in borders) + (used_mw > limit_mw + TOLERANCE_MW)
    classes = np.where(
        np.isinf(limit_mw), LOADINGS.index("unlimited"), LOADINGS.index("low") + rank
    )
    return np.where(np.isnan(used_mw), LOADINGS.index("unknown"), classes)


class Readings:
    """`result` may be None: then only the case's limits, outages and bookings are known."""

    def __init__(
        self,
        case: Case,
        result: Any,
        periods: range,
        lines: Sequence[Element] = (),
        nodes: Sequence[Element] = (),
    ) -> None:
        self.case, self.result, self.periods = case, result, periods
        self.lines, self.nodes = lines, nodes
        self._column = {line: at for at, line in enumerate(lines)}
        self._cut = slice(periods.start, periods.stop)
        self._ties = [
            (self._column[line], tie)
            for tie in case.tie_lines
            if (line := Element("tie_line", None, tie.id)) in self._column
        ]

    def of_markets(self) -> Iterator[tuple[str, int, Any]]:
        """Market, row and item, for the solvers that report on each market's grid by period."""
        for market, own in getattr(self.result, "markets", {}).items():
            for one in getattr(own, "periods", ()):
                if one.period in self.periods:
                    yield market, one.period - self.periods.start, one

    def by_period(self, field: str, name: str) -> Floats:
        """One of the result's lists with a value per period. It may end early."""
        given = getattr(self.result, field, {}).get(name, ())[self._cut]
        return np.array([*given, *[None] * (len(self.periods) - len(given))], dtype=float)

    def _gathered(self, elements: Sequence[Element], fields: dict[str, str]) -> Floats:
        values = np.full((len(self.periods), len(elements)), np.nan)
        columns: dict[tuple[str, str | None], list[int]] = defaultdict(list)
        for at, element in enumerate(elements):
            columns[element.kind, element.market].append(at)
        ids = {key: [elements[at].id for at in own] for key, own in columns.items()}
        for market, row, one in self.of_markets():
            for kind, field in fields.items():
                if (kind, market) in ids and (given := _field(one, field)):
                    found = list(map(given.get, ids[kind, market]))
                    values[row, columns[kind, market]] = np.array(found, dtype=float)
        return values

    @cached_property
    def booked_mw(self) -> dict[int, Floats]:
        """For each controllable tie line's column: a row forward and a row in reverse."""
        at = {tie.id: column for column, tie in self._ties if not tie.is_ac}
        booked = {column: np.zeros((2, len(self.periods))) for column in at.values()}
        if not at:
            return booked
        for held in chain(self.case.reservations, getattr(self.result, "reservations", ())):
            if held.market is None and held.element in at and held.period in self.periods:
                place = int(held.kind == "tie_reverse"), held.period - self.periods.start
                booked[at[held.element]][place] += held.mw
        return booked

    @cached_property
    def flows_mw(self) -> Floats:
        """From each line's first end. For a line that is only booked, the net of its bookings."""
        flows = self._gathered(self.lines, {"branch": "flows_mw", "dc_link": "dc_link_flows_mw"})
        for column, tie in self._ties:
            if column in self._only_booked:
                flows[:, column] = np.subtract(*self.booked_mw[column])
            elif hasattr(self.result, "markets"):
                flows[:, column] = self.by_period("tie_flows_mw", tie.id)
        return np.where(self.is_out, np.nan, flows)

    @cached_property
    def _only_booked(self) -> set[int]:
        physical = (
            getattr(self.result, "tie_flows_mw", ()) if hasattr(self.result, "markets") else ()
        )
        return {column for column, tie in self._ties if not tie.is_ac and tie.id not in physical}

    def bookings(self, row: int) -> Iterator[tuple[int, Floats, Floats]]:
        """Column, booked MW and capacity both ways, of the lines that show their bookings."""
        for column in sorted(self._only_booked):
            yield column, self.booked_mw[column][:, row], self.ratings_mw[:, row, column]

    @cached_property
    def _elements(self) -> dict[int, Any]:
        """The branch or DC link in each column."""
        return {
            self._column[line]: one
            for market in self.case.markets
            if (grid := self.case.grid_of(market))
            for kind, table in (("branch", grid.branches), ("dc_link", grid.dc_links))
            for one in table
            if (line := (kind, market.id, one.id)) in self._column
        }

    @cached_property
    def ratings_mw(self) -> Floats:
        """One array for the forward limits and one for the reverse. No limit is infinite."""
        own = np.full((2, len(self.lines)), np.inf)
        for column, one in self._elements.items():
            if self.lines[column].kind == "dc_link":
                own[:, column] = one.max_mw, max(-one.min_mw, 0)
            elif one.limit_mw is not None:
                own[:, column] = one.limit_mw
        ratings = np.repeat(own[:, None, :], len(self.periods), axis=1)
        for series in self.case.series:
            at = self._column.get(Element(series.kind, series.market, series.element))
            for way, field in enumerate(_RATINGS.get(series.kind, ())):
                if at is not None and field == series.field:
                    mw = self.case.values(series.kind, series.element, field, series.market)
                    ratings[way, :, at] = (-mw if field == "min_mw" else mw)[self._cut].clip(0)
        for column, tie in self._ties:
            for way, field in enumerate(("capacity_mw", "reverse_capacity_mw")):
                ratings[way, :, column] = self.case.values("tie_line", tie.id, field)[self._cut]
        return ratings

    @cached_property
    def is_out(self) -> Any:
        out = np.zeros((len(self.periods), len(self.lines)), dtype=bool)
        out[:, [column for column, one in self._elements.items() if not one.in_service]] = True
        rows = np.array(self.periods)
        for outage in self.case.outages:
            column = self._column.get(Element(outage.kind, outage.market, outage.element))
            if column is not None:
                during = outage.periods(self.case.horizon)
                out[(rows >= during.start) & (rows < during.stop), column] = True
        return out

    @cached_property
    def use_mw(self) -> tuple[Floats, Floats]:
        """What each line carries, and its limit that way. Of two bookings, the tighter counts."""
        used = abs(self.flows_mw)
        limits = np.where(self.flows_mw < -TOLERANCE_MW, self.ratings_mw[1], self.ratings_mw[0])
        for column in self._only_booked:
            booked, capacity = self.booked_mw[column], self.ratings_mw[:, :, column]
            shares = np.where(booked > 0, booked / np.maximum(capacity, 1e-9), -1.0)
            is_reverse = (shares[1] > shares[0]) | ((booked[0] <= 0) & (capacity[0] <= 0))
            used[:, column] = np.where(is_reverse, *booked[::-1])
            limits[:, column] = np.where(is_reverse, *capacity[::-1])
        return np.where(self.is_out, np.nan, used), limits

    @cached_property
    def shares(self) -> Floats:
        """Of the limit; NaN with none."""
        used, limits = self.use_mw
        is_rated = np.isfinite(limits) & (limits > 0)
        shares = np.full(used.shape, np.nan)
        np.divide(used, limits, out=shares, where=is_rated)
        return shares

    @cached_property
    def classes(self) -> Ints:
        return np.where(self.is_out, LOADINGS.index("out"), loading_classes(*self.use_mw))

    @cached_property
    def prices(self) -> Floats:
        """At each node. A solver that prices whole markets gives all their nodes that price."""
        prices = self._gathered(self.nodes, {"bus": "prices"})
        markets = np.array([node.market for node in self.nodes], dtype=object)
        for market in getattr(self.result, "prices", ()):
            prices[:, markets == market] = self.by_period("prices", market)[:, None]
        return prices

    @cached_property
    def market_prices(self) -> dict[str, Floats]:
        """The mean of each market's nodes."""
        markets = np.array([node.market for node in self.nodes], dtype=object)
        return {m.id: _mean(self.prices[:, markets == m.id]) for m in self.case.markets}

    @cached_property
    def exports_mw(self) -> dict[str, Floats]:
        """Over all of a market's tie lines. Where AC flows are not known, its schedule counts."""
        exports = {market.id: np.zeros(len(self.periods)) for market in self.case.markets}
        is_solved = hasattr(self.result, "markets")
        for column, tie in self._ties:
            if is_solved or not tie.is_ac:
                mw = np.where(self.is_out[:, column], 0.0, self.flows_mw[:, column])
                exports[tie.from_market] += mw
                exports[tie.to_market] -= mw
        if not is_solved and any(tie.is_ac for _, tie in self._ties):
            for market, mw in exports.items():
                mw += self.case.values("market", market, "net_export_mw")[self._cut]
            for held in chain(self.case.reservations, getattr(self.result, "reservations", ())):
                if held.kind == "export" and held.period in self.periods:
                    exports[held.element][held.period - self.periods.start] += held.mw
        return exports if self._ties else {}

    @cached_property
    def generation_mw(self) -> dict[Element, Floats]:
        units = [
            Element("generator", market.id, unit.id)
            for market in self.case.markets
            if (grid := self.case.grid_of(market))
            for unit in grid.generators
        ]
        output = self._gathered(units, {"generator": "generation_mw"})
        return dict(zip(units, output.T, strict=True))

    @cached_property
    def congestion(self) -> dict[int, tuple[float, ...]]:
        """What ranks each period: the lines overloaded, those at their limit, the spread of prices
        that they cause, and the highest loading."""
        known = ~np.isnan(self.prices)
        top = self.prices.max(axis=1, where=known, initial=-np.inf)
        spread = (top - self.prices.min(axis=1, where=known, initial=np.inf)).clip(0).round(4)
        peak = np.nan_to_num(self.shares).max(axis=1, initial=0).round(4)
        is_loaded = self.use_mw[0] > TOLERANCE_MW
        full, over = (((self.classes >= least) & is_loaded).sum(1) for least in (FULL, FULL + 1))
        ranks = np.column_stack([over, full, spread * (full > 0), peak]).tolist()
        return dict(zip(self.periods, map(tuple, ranks), strict=True))

    def most_congested(self) -> int:
        return max(self.periods, key=self.congestion.__getitem__)


def _field(one: Any, field: str) -> dict[str, Any]:
    given: dict[str, Any] = getattr(one, field, {})
    if field == "generation_mw":
        return given or getattr(one, "final_mw", {})
    arriving = getattr(getattr(one, "ac", None) or one, "arriving_mw", None)
    if field == "flows_mw" and arriving:
        # With losses, a limit holds at the more loaded end.
        return {name: max(mw, arriving.get(name, 0.0), key=abs) for name, mw in given.items()}
    return given


def _mean(values: Floats) -> Floats:
    count = (~np.isnan(values)).sum(axis=1)
    nothing = np.full(len(values), np.nan)
    return np.asarray(np.divide(np.nansum(values, axis=1), count, out=nothing, where=count > 0))

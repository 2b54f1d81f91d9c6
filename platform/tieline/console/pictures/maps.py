"""The map of all markets in one period, with a trade's flows or what stands in the way."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline_solvers.host import Floats, trade_flows_mw
from tieline_solvers.model import Case, Grid, Limit, Market

from ..blocks import Map
from ..text import ARROW, short
from .charts import listed
from .network import Element, Network
from .readings import TOLERANCE_MW, Readings

_LINE_KINDS = {"branch": "branch", "angle": "branch", "dc_link": "dc_link", "tie_line": "tie_line"}
_OF_A_PARTICIPANT = ("sales", "purchases", "credit", "consumer")
# Prices that differ by less than this share of their size do not fill the whole ramp.
_LEAST_PRICE_SPAN = 0.2


class Scale(NamedTuple):
    """What colours and widths stand for. It holds for every period, and for compared jobs."""

    lowest_price: float = math.inf
    highest_price: float = -math.inf
    widest_mw: float = 0.0

    @classmethod
    def of(cls, readings: Readings) -> "Scale":
        """It leaves out the extremes, where a few spikes would give all else one colour."""
        prices, flows = (a[np.isfinite(a)] for a in (readings.prices, abs(readings.flows_mw)))
        widest = float(np.percentile(flows, 99, method="higher")) if flows.size else 0.0
        if not prices.size:
            return cls(widest_mw=widest)
        low = np.percentile(prices, 1, method="lower")
        return cls(float(low), float(np.percentile(prices, 99, method="higher")), widest)

    def joined(self, other: "Scale") -> "Scale":
        return Scale(min(self[0], other[0]), max(self[1], other[1]), max(self[2], other[2]))

    def price_range(self) -> list[float] | None:
        """Widened to round numbers."""
        low, high = self.lowest_price, self.highest_price
        if low > high:
            return None
        lack = max(_LEAST_PRICE_SPAN * max(abs(low), abs(high), 1e-2) - (high - low), 0) / 2
        low, high = low - lack, high + lack
        step = 10.0 ** math.floor(math.log10((high - low) / 2))
        ends = math.floor(round(low / step, 6)), math.ceil(round(high / step, 6))
        return [round(end * step, 9) for end in ends]


class Trade(NamedTuple):
    seller: str
    buyer: str
    mw: float
    """In the period that is drawn."""
    peak_mw: float
    decision: Mapping[str, Any]
    """With the fields of a routing decision. Empty while there is none."""


def network_map(
    title: str,
    network: Network,
    readings: Readings,
    period: int,
    scale: Scale | None = None,
    limits: Iterable[Limit] = (),
    *,
    has_history: bool = False,
) -> Map:
    """`readings` must have the network's lines and nodes. `limits` are marked as in the way."""
    row, scale = period - readings.periods.start, scale or Scale.of(readings)
    used_mw, limit_mw = (each[row] for each in readings.use_mw)
    frame = {
        "flows": listed(readings.flows_mw[row], 2),
        "used": listed(used_mw, 2),
        "limits": listed(limit_mw, 2),
        "classes": readings.classes[row].tolist(),
        "prices": listed(readings.prices[row], 4),
        "marketPrices": listed([own[row] for own in readings.market_prices.values()], 4),
        "exports": listed([own[row] for own in readings.exports_mw.values()], 2),
        "booked": {
            column: _booked(network, column, booked_mw, capacity_mw)
            for column, booked_mw, capacity_mw in readings.bookings(row)
            if not readings.is_out[row, column]
        },
        "blocked": blocked(network, limits),
    }
    outline = network.outline | {
        "unit": f"{network.case.currency}/MWh",
        "priceRange": scale.price_range(),
        "widest": scale.widest_mw,
        "history": has_history,
    }
    return Map(title, network.digest, outline, frame)


def _booked(network: Network, line: int, booked_mw: Floats, capacity_mw: Floats) -> list[str]:
    """Each direction in use, or else an open one."""
    markets = [str(network.nodes[end].market) for end in network.ends[line]]
    ways = [way for way in (0, 1) if booked_mw[way] > 1e-9]
    return [
        f"{markets[way]}{ARROW}{markets[1 - way]}: {short(booked_mw[way])}"
        + ("" if math.isinf(capacity_mw[way]) else f" of {short(capacity_mw[way])}")
        + " MW"
        for way in ways or [int(not capacity_mw[0] and capacity_mw[1] > 0)]
    ]


def blocked(network: Network, limits: Iterable[Limit]) -> list[list[Any]]:
    """For each limit that has a place: `line`, `node` or `market`, its position, and why."""
    found: dict[tuple[str, int], str] = {}
    for limit in limits:
        if place := _place(network, limit):
            found.setdefault(place, _reason(limit))
    return [[*place, reason] for place, reason in found.items()]


def _place(network: Network, limit: Limit) -> tuple[str, int] | None:
    kind, markets = limit.kind.removesuffix("_after_outage"), list(network.grids)
    market = limit.market or (markets[0] if len(markets) == 1 else None)
    if kind in _LINE_KINDS:
        line = Element(_LINE_KINDS[kind], None if kind == "tie_line" else market, limit.id)
        return ("line", network.line_at[line]) if line in network.line_at else None
    if kind == "generator":
        node = network.generator_node.get((market, limit.id))
    elif kind in _OF_A_PARTICIPANT:
        node = network.participant_node.get(limit.id)
    else:
        node = None if kind == "net_export" else network.node_at.get((market, limit.id))
    if node is not None:
        return "node", node
    return ("market", markets.index(market)) if market in markets else None


def _reason(limit: Limit) -> str:
    kind = limit.kind.removesuffix("_after_outage").replace("_", " ")
    if kind in ("shortage", "surplus"):
        return f"{kind} of {short(limit.excess_mw)} MW"
    told = f"{kind} {limit.id}"
    if kind != "credit" and limit.excess_mw > TOLERANCE_MW:
        told += f": {short(limit.excess_mw)} MW too much"
    return told + (f" if {limit.outage} fails" if limit.outage else "")


def case_map(case: Case, period: int = 0, title: str = "") -> list[Map]:
    """The case as it stands: what is built, out of service and booked."""
    if not case.markets:
        return []
    network = Network(case)
    readings = Readings(case, None, range(period, period + 1), network.lines, network.nodes)
    title = title or ("Markets and tie lines" if len(case.markets) > 1 else "The grid")
    return [network_map(title, network, readings, period)]


def grid_picture(title: str, grid: Grid) -> Map:
    """A grid by itself, which no market need use."""
    alone = {"grids": {"grid": grid}, "markets": (Market(id="grid", grid="grid"),)}
    return case_map(Case(name="grid").model_copy(update=alone), title=title)[0]


def trade_map(case: Case, period: int, trade: Trade) -> Map:
    """A transaction or a quote on the case as it stands."""
    limits = [Limit.model_validate(_own_fields(one)) for one in trade.decision.get("limits") or ()]
    network = Network(case)
    readings = Readings(case, None, range(period, period + 1), network.lines, network.nodes)
    return with_trade(
        network_map("", network, readings, period, None, limits), network, period, trade
    )


def _own_fields(limit: Mapping[str, Any]) -> dict[str, Any]:
    return {key: limit[key] for key in limit.keys() & Limit.model_fields}


def with_trade(drawn: Map, network: Network, period: int, trade: Trade) -> Map:
    case, route = network.case, trade.decision.get("route") or ()
    share = trade.mw / trade.peak_mw
    controlled_mw = {
        tie: share * mw for tie, mw in _tie_flows_mw(case, trade.peak_mw, trade.decision).items()
    }
    flows_mw = {
        Element("branch" if market else "tie_line", market, name): mw
        for (market, name), mw in trade_flows_mw(
            case, period, trade.seller, trade.buyer, trade.mw, controlled_mw
        ).items()
    }
    flows_mw = {Element("tie_line", None, t): mw for t, mw in controlled_mw.items()} | flows_mw
    sides = {"seller": trade.seller, "buyer": trade.buyer}
    title = f"Route {ARROW.join(route)}" if route else f"{trade.seller}{ARROW}{trade.buyer}"
    note = "Blue is the trade's own flow, before any redispatch."
    if trade.decision.get("refusal"):
        title, note = f"Refused: {title}", "Blue is where the trade would flow."
    if not trade.mw:
        note = "The trade delivers nothing at this time."
    marked = with_flows(drawn, network, flows_mw, trade.peak_mw, "This trade")
    marked.frame["sides"] = [
        [network.participant_node[name], f"{side} {name}"]
        for side, name in sides.items()
        if name in network.participant_node
    ]
    return replace(marked, title=title, note=note if flows_mw or not trade.mw else "")


def with_flows(
    drawn: Map, network: Network, flows_mw: Mapping[Element, float], widest_mw: float, name: str
) -> Map:
    """Adds flows that are drawn in blue, on top of the lines."""
    flows = {
        network.line_at[line]: round(mw, 2)
        for line, mw in flows_mw.items()
        if line in network.line_at and abs(mw) >= 0.005
    }
    extra = {"name": name, "flows": flows, "widest": widest_mw}
    return replace(drawn, frame=drawn.frame | {"extra": extra})


def _tie_flows_mw(case: Case, peak_mw: float, decision: Mapping[str, Any]) -> dict[str, float]:
    """A decision of the first release has only its route."""
    if flows_mw := decision.get("tie_flows_mw"):
        return dict(flows_mw)
    starts = {tie.id: tie.from_market for tie in case.tie_lines}
    route: Sequence[str] = decision.get("route") or ()
    return {
        tie: peak_mw if starts[tie] == market else -peak_mw
        for market, tie in zip(route, decision.get("tie_lines") or (), strict=False)
        if tie in starts
    }

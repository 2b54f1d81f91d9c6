"""A day, or any run of periods, at a glance."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline_solvers.host import PROFILES, Floats, SeriesKey, element_text
from tieline_solvers.model import Case

from ..blocks import Picture
from ..text import words
from .charts import COLOURS, heat_map, over_time, stacked
from .network import Element, Network
from .readings import Readings

_MOST_ROWS = 12
_LOADING = {
    "zmin": 0,
    "zmax": 100,
    "colorscale": [
        *([0, "rgba(156,163,175,0.12)"], [0.5, "rgba(156,163,175,0.4)"], [0.5, "#ecd565"]),
        *([0.8, "#e3c020"], [0.8, "#fb923c"], [0.9999, "#f97316"], [1, "#dc2626"]),
    ],
    "colorbar": {"ticksuffix": "%", "tickvals": [0, 50, 80, 100]},
    "hovertemplate": "%{y}<br>%{x}<br>%{z:.1f}% of its limit<extra></extra>",
}
_OUT = {
    "colorscale": [[0, "#64748b"], [1, "#64748b"]],
    "showscale": False,
    "ygap": 8,
    "hovertemplate": "%{y}<br>%{x}<br>out of service<extra></extra>",
}


def prices(readings: Readings) -> list[Picture]:
    """Each market's mean. A market by itself shows its spread too."""
    case, series, note = readings.case, readings.market_prices, ""
    if any(node.kind == "bus" for node in readings.nodes) and hasattr(readings.result, "markets"):
        note = "A market's price is the mean of its buses'."
        if len(series) == 1:
            note = ""
            series = {
                "highest bus": np.fmax.reduce(readings.prices, axis=1),
                "mean of the buses": next(iter(series.values())),
                "lowest bus": np.fmin.reduce(readings.prices, axis=1),
            }
    unit = f"{case.currency}/MWh"
    return over_time("Prices over time", unit, case.horizon, series, readings.periods, note)


def generation(network: Network, readings: Readings, market: str = "") -> list[Picture]:
    """By generator. Of too many, by market, or else the largest and the rest."""
    units = {
        unit: np.nan_to_num(mw)
        for unit, mw in readings.generation_mw.items()
        if market in ("", unit.market) and np.nansum(abs(mw))
    }
    ranked = sorted(units, key=lambda unit: -abs(units[unit]).sum())
    names = {unit: unit.id if market else network.name(unit) for unit in ranked}
    if len(ranked) > len(COLOURS):
        rest = ranked[len(COLOURS) - 1 :]
        if len({unit.market for unit in ranked}) > 1:
            names = {unit: f"market {unit.market}" for unit in units}
        else:
            names |= dict.fromkeys(rest, f"{len(rest):,} others")
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(len(readings.periods)))
    for unit, name in names.items():
        totals[name] += units[unit]
    return stacked("Generation over time", "MW", readings.case.horizon, totals, readings.periods)


def loading(network: Network, readings: Readings, market: str = "") -> list[Picture]:
    shares = np.nan_to_num(readings.shares)
    rated = [
        at
        for at in np.lexsort((-shares.mean(axis=0), -shares.max(axis=0, initial=0).round(4)))
        if shares[:, at].any()
        and (not market or market in (network.nodes[end].market for end in network.ends[at]))
    ]
    rows = {
        network.name(network.lines[at]): 100 * readings.shares[:, at] for at in rated[:_MOST_ROWS]
    }
    note = f"The {_MOST_ROWS} most loaded of {len(rated):,} lines." * (len(rated) > _MOST_ROWS)
    horizon = readings.case.horizon
    return heat_map("Loading over time", horizon, rows, readings.periods, _LOADING, note)


def outages(case: Case, periods: range) -> list[Picture]:
    rows: dict[str, Floats] = defaultdict(lambda: np.full(len(periods), np.nan))
    for outage in case.outages:
        during = outage.periods(case.horizon)
        first, stop = (max(end - periods.start, 0) for end in (during.start, during.stop))
        if first < min(stop, len(periods)):
            place = f"{outage.market}: " if outage.market and len(case.markets) > 1 else ""
            kind = {"branch": "", "tie_line": "tie ", "dc_link": "link "}.get(outage.kind, "unit ")
            rows[f"{place}{kind}{outage.element}"][first:stop] = 1
    longest = sorted(rows, key=lambda name: -np.nansum(rows[name]))[: 2 * _MOST_ROWS]
    note = f"The {len(longest)} longest of {len(rows):,}." * (len(rows) > len(longest))
    return heat_map("Outages", case.horizon, {n: rows[n] for n in longest}, periods, _OUT, note)


def exports(readings: Readings) -> list[Picture]:
    moving = {name: mw for name, mw in readings.exports_mw.items() if np.nansum(abs(mw)) > 1e-6}
    return over_time("Net exports", "MW", readings.case.horizon, moving, readings.periods)


def series_of(case: Case) -> dict[str, SeriesKey]:
    """All that the case gives by the period as numbers, by name."""
    tables: dict[str, Any] = {
        "market": case.markets,
        "tie_line": case.tie_lines,
        "participant": case.participants,
    }
    keys = [one.key for one in case.series if one.field != "cost"]
    keys += [
        SeriesKey(kind, None, element.id, field)
        for kind, fields in PROFILES.items()
        for element in tables[kind]
        for field in fields
        if isinstance(getattr(element, field), tuple)
    ]
    return {f"{words(key.field)} of {element_text(*key[:3])}": key for key in keys}


def series_chart(case: Case, periods: range, name: str, key: SeriesKey) -> list[Picture]:
    values = case.values(key.kind, key.element, key.field, key.market)
    own = {key.element: values[periods.start : periods.stop]}
    return over_time(name, words(key.field), case.horizon, own, periods)


def history(network: Network, result: object, periods: range, of: Element) -> Iterator[Picture]:
    """One node or line over time."""
    case, cut = network.case, slice(periods.start, periods.stop)
    name = element_text(of.kind, None if of.kind == "market" else of.market, of.id)
    if of in network.line_at:
        readings = Readings(case, result, periods, [of])
        start, end = (network.nodes[at] for at in network.ends[network.line_at[of]])
        way = (start.market, end.market) if of.kind == "tie_line" else (start.id, end.id)
        ahead, back = np.where(readings.is_out, 0.0, readings.ratings_mw)[:, :, 0]
        flow = np.where(readings.is_out, 0.0, readings.flows_mw)[:, 0]
        series = {f"flow {way[0]} to {way[1]}": flow, "limit": ahead, "limit in reverse": -back}
        for picture in over_time(f"Flow on {name}", "MW", case.horizon, series, periods):
            for trace in picture.figure["data"]:
                if trace["name"] in ("limit", "limit in reverse"):
                    trace["line"] |= {"color": "#dc2626", "dash": "dot", "width": 1.5}
            yield picture
    elif of in network.nodes:
        readings, unit = Readings(case, result, periods, nodes=[of]), f"{case.currency}/MWh"
        price = {"price": readings.prices[:, 0]}
        yield from over_time(f"Price at {name}", unit, case.horizon, price, periods)
        if of.kind == "bus":
            node = network.node_at[of.market, of.id]
            power = {"load": case.values("bus", of.id, "load_mw", of.market)[cut]} | {
                f"generator {unit.id}": mw
                for unit, mw in readings.generation_mw.items()
                if network.generator_node[unit.market, unit.id] == node
            }
            yield from over_time(f"Power at {name}", "MW", case.horizon, power, periods)

"""Dispatch and routing by brute force, straight from a case's JSON, with none of Tieline's code.

Each period is one dense LP over all markets with the angles as variables. Under N-1 it holds a
further set of angles for each outage. A trade tries every path over the controllable tie lines.
"""

import copy
import math
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise

import networkx
import numpy as np
from scipy.optimize import linprog

TABLES = {"bus": "buses", "generator": "generators", "branch": "branches", "dc_link": "dc_links"}


def period_of(case, time, default):
    if time is None:
        return default
    since = datetime.fromisoformat(time) - datetime.fromisoformat(case["horizon"]["start"])
    return since / timedelta(minutes=case["horizon"]["period_minutes"])


def one_period(case, period):
    """Markets and tie lines by id, with that period's plain values and nothing that is out."""

    def plain(item):
        return {k: v[period] if isinstance(v, list) else v for k, v in item.items()}

    markets = {m["id"]: plain(m) for m in case["markets"]}
    ties = {t["id"]: plain(t) for t in case.get("tie_lines", [])}
    for market in markets.values():
        grid = copy.deepcopy(case["grids"][market["grid"]])
        market["base_mva"] = grid.get("base_mva", 100)
        market |= {t: {e["id"]: e for e in grid.get(t, [])} for t in TABLES.values()}

    def table(item):
        if item["kind"] in TABLES:
            return markets[item["market"]][TABLES[item["kind"]]]
        return markets if item["kind"] == "market" else ties

    for on_buses in (False, True):
        for series in case.get("series", []):
            at = period - int(period_of(case, series.get("start"), 0))
            if (series["kind"] == "bus") == on_buses and 0 <= at < len(series["values"]):
                element, value = table(series)[series["element"]], series["values"][at]
                if series["field"] == "cost_linear":
                    element["cost"]["linear"] = value
                else:
                    element[series["field"]] = value
        for market in [] if on_buses else markets.values():
            for bus in market["buses"].values():
                bus["load_mw"] = bus.get("load_mw", 0) * market.get("load_factor", 1)
    for outage in case.get("outages", []):
        start, end = (
            period_of(case, outage.get("start"), 0),
            period_of(case, outage.get("end"), 1e9),
        )
        if start < period + 1 and end > period:
            table(outage).pop(outage["element"], None)
    return markets, ties


def area_of(case):
    graph = networkx.Graph([(m["id"], m["id"]) for m in case["markets"]])
    ties = case.get("tie_lines", [])
    graph.add_edges_from((t["from_market"], t["to_market"]) for t in ties if "x_pu" in t)
    return {m: min(area) for area in networkx.connected_components(graph) for m in area}


def capacities(tie):
    both = tie.get("capacity_mw"), tie.get("reverse_capacity_mw", tie.get("capacity_mw"))
    return [math.inf if mw is None else mw for mw in both]


def ac_lines(markets, ties):
    """Name, ends, MW per radian, shift, limits either way, and the emergency limit."""
    for name, market in markets.items():
        for b in market["branches"].values():
            limit = math.inf if b.get("limit_mw") is None else b["limit_mw"]
            ends = (name, b["from_bus"]), (name, b["to_bus"])
            yield (name, b["id"]), *ends, *_physics(b, market), (limit, limit), _emergency(b)
    for t in ties.values():
        if "x_pu" in t:
            ends = (t["from_market"], t["from_bus"]), (t["to_market"], t["to_bus"])
            physics = _physics(t, markets[t["from_market"]])
            yield (None, t["id"]), *ends, *physics, capacities(t), _emergency(t)


def _physics(line, market):
    per_radian = market["base_mva"] / (line["x_pu"] * line.get("tap", 1))
    return per_radian, math.radians(line.get("shift_deg", 0))


def _emergency(line):
    return line.get("emergency_limit_mw")


def _pieces(cost):
    if "points" not in cost:
        return [(cost["linear"], cost.get("fixed", 0))]
    slopes = [((c1 - c0) / (p1 - p0), p0, c0) for (p0, c0), (p1, c1) in pairwise(cost["points"])]
    return [(slope, c0 - slope * p0) for slope, p0, c0 in slopes]


def _outages(case, lines):
    graph = networkx.MultiGraph([line[1:3] for line in lines])
    bridges = {frozenset(ends) for ends in networkx.bridges(graph)}
    named = case.get("contingencies")
    return [
        line[0]
        for line in (lines if case.get("security") == "n-1" else [])
        if frozenset(line[1:3]) not in bridges
        if named is None or line[0] in [(c.get("market"), c["element"]) for c in named]
    ]


def cost_per_hour(case, period, booked=None, *, coupled=False):
    """`booked` counts MW by ("load" or "floor", market, element) and ("export", market)."""
    booked, area = booked or Counter(), area_of(case)
    markets, ties = one_period(case, period)
    lines, bounds, equal, at_most = list(ac_lines(markets, ties)), {}, [], []
    fed = {(m, b): Counter() for m in markets for b in markets[m]["buses"]}
    sent = {m: Counter() for m in markets}
    for m, market in markets.items():
        for g, unit in market["generators"].items():
            low = max(unit.get("min_mw", 0), booked["floor", m, g] or -math.inf)
            if low > unit["max_mw"] + 1e-9:
                return math.inf
            bounds["p", m, g], bounds["cost", m, g] = (low, unit["max_mw"]), (None, None)
            fed[m, unit["bus"]]["p", m, g] += 1
            at_most += [
                ({("p", m, g): a, ("cost", m, g): -1}, -b) for a, b in _pieces(unit["cost"])
            ]
        for k, link in market["dc_links"].items():
            bounds["link", m, k] = link.get("min_mw", 0), link["max_mw"]
            fed[m, link["from_bus"]]["link", m, k] -= 1
            fed[m, link["to_bus"]]["link", m, k] += 1
    if any(mw and ("p", *key[1:]) not in bounds for key, mw in booked.items() if key[0] == "floor"):
        return math.inf
    for t in ties.values():
        start, end, key = t["from_market"], t["to_market"], ("tie", t["id"])
        if "x_pu" not in t and (coupled or area[start] == area[end]):
            bounds[key] = -capacities(t)[1], capacities(t)[0]
            fed[start, t["from_bus"]][key] -= 1
            fed[end, t["to_bus"]][key] += 1
            sent[start][key] += 1
            sent[end][key] -= 1
    for lost in [None, *_outages(case, lines)]:
        rows = {bus: Counter(row) for bus, row in fed.items()}
        for name, start, end, per_radian, shift, (ahead, back), emergency in lines:
            if name == lost:
                continue
            flow, angles = ("flow", lost, name), (("angle", lost, start), ("angle", lost, end))
            bounds[flow] = (-emergency, emergency) if lost and emergency else (-back, ahead)
            bounds |= dict.fromkeys(angles, (None, None))
            equal.append(({flow: -1 / per_radian, angles[0]: 1, angles[1]: -1}, shift))
            rows[start][flow] -= 1
            rows[end][flow] += 1
            if lost is None and name[0] is None:
                sent[start[0]][flow] += 1
                sent[end[0]][flow] -= 1
        for (m, b), row in rows.items():
            equal.append((row, markets[m]["buses"][b]["load_mw"] + booked["load", m, b]))
    for m, row in {} if coupled else sent.items():
        equal.append((row, markets[m].get("net_export_mw", 0) + booked["export", m]))
    column = {key: at for at, key in enumerate(bounds)}

    def dense(rows):
        matrix = np.zeros((len(rows), len(column)))
        for at, (row, _) in enumerate(rows):
            matrix[at, [column[key] for key in row]] = list(row.values())
        return matrix, [side for _, side in rows]

    costs = [key[0] == "cost" for key in bounds]
    found = linprog(costs, *dense(at_most), *dense(equal), bounds=list(bounds.values()))
    assert found.status in (0, 2), found.message
    return found.fun if found.status == 0 else math.inf


def own_flows(markets, ties, start, end):
    """The MW on each AC tie line for one MW sent between two buses."""
    lines = list(ac_lines(markets, ties))
    at = {bus: n for n, bus in enumerate((m, b) for m in markets for b in markets[m]["buses"])}
    ends, sent = np.zeros((len(lines), len(at))), np.zeros(len(at))
    for row, line in zip(ends, lines, strict=True):
        row[at[line[1]]], row[at[line[2]]] = 1, -1
    sent[at[start]] += 1
    sent[at[end]] -= 1
    flows = np.diag([line[3] for line in lines]) @ ends
    flows_mw = flows @ np.linalg.pinv(ends.T @ flows) @ sent
    return {line[0][1]: mw for line, mw in zip(lines, flows_mw, strict=True) if line[0][0] is None}


class Desk:
    """Books one trade after another."""

    def __init__(self, case):
        self.case, self.area = case, area_of(case)
        self.periods = range(case["horizon"]["periods"])
        self.booked = [Counter() for _ in self.periods]
        self.costs = [cost_per_hour(case, period) for period in self.periods]

    def _paths(self, here, there, seen):
        if here == there:
            yield []
            return
        for tie in self.case["tie_lines"]:
            ends = (tie["from_market"], tie["from_bus"]), (tie["to_market"], tie["to_bus"])
            for back, (start, end) in enumerate((ends, ends[::-1])):
                if self.area[start[0]] == here and (beyond := self.area[end[0]]) not in seen:
                    for rest in self._paths(beyond, there, {*seen, beyond}):
                        yield [(tie["id"], back, start, end), *rest]

    def _with(self, period, seller, buyer, path, mw):
        """The bookings with the trade, and its fees per MWh."""
        booked, (markets, ties) = Counter(self.booked[period]), one_period(self.case, period)
        stops = [(seller["market"], seller["bus"])]
        stops += [end for *_, start, finish in path for end in (start, finish)]
        stops.append((buyer["market"], buyer["bus"]))
        entering, fees = Counter(), 0.0
        for number, (start, end) in enumerate(zip(stops[::2], stops[1::2], strict=True)):
            if number == 0 and "generator" in seller:
                booked["floor", start[0], seller["generator"]] += mw
            else:
                booked["load", *start] -= mw
            booked["load", *end] += mw
            booked["export", start[0]] += mw
            booked["export", end[0]] -= mw
            entering[start[0]] += 1
            for name, share in own_flows(markets, ties, start, end).items():
                fees += abs(share) * ties[name].get("fee", 0)
                entering[ties[name]["to_market" if share > 0 else "from_market"]] += abs(share)
        for name, back, *_ in path:
            booked["tie", name, back] += mw
            if name not in ties or booked["tie", name, back] > capacities(ties[name])[back] + 1e-9:
                return booked, math.inf
            fees += ties[name].get("fee", 0)
        entering[seller["market"]] = entering[buyer["market"]] = 1
        return booked, fees + sum(
            n * markets[m].get("wheeling_fee", 0) for m, n in entering.items()
        )

    def book(self, trade):
        """Its cost on the cheapest route, or None if it is refused."""
        parties = {party["id"]: party for party in self.case["participants"]}
        seller, buyer = parties[trade["seller"]], parties[trade["buyer"]]
        first = int(period_of(self.case, trade.get("start"), 0))
        last = int(period_of(self.case, trade.get("end"), len(self.periods)))
        profile = trade.get("profile_mw") or [trade["mw"]] * (last - first)
        source, best = self.area[seller["market"]], (math.inf,)
        for path in self._paths(source, self.area[buyer["market"]], {source}):
            total, booked, costs = 0.0, list(self.booked), list(self.costs)
            for period, mw in enumerate(profile, first):
                if mw and total < math.inf:
                    booked[period], fees = self._with(period, seller, buyer, path, mw)
                    costs[period] = cost_per_hour(self.case, period, booked[period])
                    total += costs[period] - self.costs[period] + fees * mw
            best = min(best, (total, booked, costs), key=lambda one: one[0])
        if best[0] == math.inf:
            return None
        total, self.booked, self.costs = best
        return total * self.case["horizon"]["period_minutes"] / 60

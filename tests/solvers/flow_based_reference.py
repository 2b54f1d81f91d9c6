"""Schedules and transfer capacity on grids, from a case's JSON, with none of Tieline's code.

Each period is one LP with the angles as variables, and a further set of them for each outage.
A schedule has a variable for each seller, buyer and path over the controllable lines.
"""

import copy
from collections import Counter
from itertools import permutations

import networkx
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from .day_reference import (
    _outages,
    _pieces,
    ac_lines,
    area_of,
    capacities,
    one_period,
    own_flows,
)
from .scheduling_reference import at


class GridLp:
    """Traders add their variables to `fed` and `sold`; `solve` writes the physics round them."""

    def __init__(self, case, period):
        self.case, self.area = case, area_of(case)
        self.markets, self.ties = one_period(case, period)
        self.bounds, self.at_most, self.equal, self.fuel = {"one": (1, 1)}, [], [], {}
        self.fed = {(m, b): Counter() for m in self.markets for b in self.markets[m]["buses"]}
        self.sold = {m: Counter() for m in self.markets}
        for m, market in self.markets.items():
            for g, unit in market["generators"].items():
                self.bounds["p", m, g] = unit.get("min_mw", 0), unit["max_mw"]
                self.bounds["cost", m, g], self.fuel["cost", m, g] = (None, None), 1
                self.fed[m, unit["bus"]]["p", m, g] += 1
                for slope, fixed in _pieces(unit["cost"]):
                    self.at_most.append({("p", m, g): slope, ("cost", m, g): -1, "one": fixed})
            for k, link in market["dc_links"].items():
                self._link(("link", m, k), (m, link["from_bus"]), (m, link["to_bus"]))
                self.bounds["link", m, k] = link.get("min_mw", 0), link["max_mw"]
        for t in self.ties.values():
            if "x_pu" not in t and self.area[t["from_market"]] == self.area[t["to_market"]]:
                self._link(("tie", t["id"]), *ends_of(t))
                self.bounds["tie", t["id"]] = -capacities(t)[1], capacities(t)[0]

    def _link(self, key, start, end):
        self.move(key, {start: -1, end: 1})

    def move(self, key, fed_mw):
        for (market, bus), mw in fed_mw.items():
            self.fed[market, bus][key] += mw
            self.sold[market][key] += mw

    def key_of(self, market, sign=1):
        """By the generators' maximum output."""
        units, key = self.markets[market]["generators"].values(), Counter()
        for unit in units:
            key[market, unit["bus"]] += sign * unit["max_mw"] / sum(u["max_mw"] for u in units)
        return key

    def solve(self, costs, at_most=()):
        """The least cost and the variables by name, or None."""
        bounds, equal = dict(self.bounds), list(self.equal)
        lines = list(ac_lines(self.markets, self.ties))
        unsent = {m: Counter(row) for m, row in self.sold.items()}
        for lost in [None, *_outages(self.case, lines)]:
            rows = {bus: Counter(row) for bus, row in self.fed.items()}
            for name, start, end, per_radian, shift, (ahead, back), emergency in lines:
                if name == lost:
                    continue
                flow, a, b = ("flow", lost, name), ("angle", lost, start), ("angle", lost, end)
                bounds[flow] = (-emergency, emergency) if lost and emergency else (-back, ahead)
                bounds[a] = bounds[b] = None, None
                equal.append({flow: -1 / per_radian, a: 1, b: -1, "one": -shift})
                rows[start][flow] -= 1
                rows[end][flow] += 1
                if lost is None and name[0] is None:
                    unsent[start[0]][flow] -= 1
                    unsent[end[0]][flow] += 1
            for (m, bus), row in rows.items():
                row["one"] -= self.markets[m]["buses"][bus]["load_mw"]
            equal += rows.values()
        for m, row in unsent.items():
            row["one"] += self.markets[m].get("net_export_mw", 0)
        column = {key: number for number, key in enumerate(bounds)}

        def matrix(rows):
            cells = [(r, column[k], v) for r, row in enumerate(rows) for k, v in row.items()]
            r, c, v = zip(*cells, strict=True)
            return sparse.csr_array((v, (r, c)), (len(rows), len(column))), np.zeros(len(rows))

        found = linprog(
            [costs.get(key, 0) for key in bounds],
            *matrix([*self.at_most, *at_most]),
            *matrix([*equal, *unsent.values()]),
            bounds=list(bounds.values()),
        )
        assert found.status in (0, 2), found.message
        return None if found.status else (found.fun, dict(zip(bounds, found.x, strict=True)))


def ends_of(tie):
    return (tie["from_market"], tie["from_bus"]), (tie["to_market"], tie["to_bus"])


def _paths(lp, here, there, order):
    """Over controllable lines, to areas that come later in the order."""
    if here == there:
        yield []
    for tie in lp.ties.values():
        for back, (start, end) in enumerate((ends_of(tie), ends_of(tie)[::-1])):
            if lp.area[start[0]] == here and order.index(lp.area[end[0]]) > order.index(here):
                for rest in _paths(lp, lp.area[end[0]], there, order):
                    yield [(tie, back, start, end), *rest]


def _fees(lp, stops, path):
    """Per MWh. Each stop is a place's shares by bus."""
    entering, fees = Counter(), sum(tie.get("fee", 0) for tie, *_ in path)
    for start, end in zip(stops[::2], stops[1::2], strict=True):
        entering[next(iter(start))[0]] += 1
        flows = Counter()
        for place, sign in ((start, 1), (end, -1)):
            for bus, share in place.items():
                flows.update({t: sign * share * mw for t, mw in lp.to_first[bus].items()})
        for name, share in flows.items():
            fees += abs(share) * lp.ties[name].get("fee", 0)
            entering[lp.ties[name]["to_market" if share > 0 else "from_market"]] += abs(share)
    entering[next(iter(stops[0]))[0]] = entering[next(iter(stops[-1]))[0]] = 1
    return fees + sum(n * lp.markets[m].get("wheeling_fee", 0) for m, n in entering.items())


def _schedule_in_order(base, period, order, set_points):
    lp, parties = copy.deepcopy(base), base.case["participants"]
    costs, used = {}, {}

    def place(party):
        return (
            {(party["market"], party["bus"]): 1} if "bus" in party else lp.key_of(party["market"])
        )

    for seller in (p for p in parties if "capacity_mw" in p):
        unit = "p", seller["market"], seller.get("generator")
        if unit[2] and unit not in lp.bounds:
            continue
        for buyer in (p for p in parties if "demand_mw" in p):
            areas = lp.area[seller["market"]], lp.area[buyer["market"]]
            for path in _paths(lp, *areas, order):
                lp.bounds[key := ("trade", len(costs))] = 0, None
                stops = [place(seller), *({e: 1} for step in path for e in step[2:]), place(buyer)]
                costs[key] = seller["cost"]["linear"] + _fees(lp, stops, path)
                for number, stop in enumerate(stops):
                    if number or unit[2] is None:
                        lp.move(key, {bus: mw * (-1) ** number for bus, mw in stop.items()})
                    else:
                        lp.sold[seller["market"]][key] += 1
                        used.setdefault(("floor", unit, 0), {})[key] = 1
                limits = [(t["id"], back, capacities(t)[back]) for t, back, *_ in path]
                limits.append((seller["id"], "sells", at(seller["capacity_mw"], period)))
                limits.append((buyer["id"], "buys", at(buyer["demand_mw"], period)))
                for limit in limits:
                    used.setdefault(limit, {})[key] = 1
    for (kind, which, most), row in used.items():
        lp.at_most.append(row | ({which: -1} if kind == "floor" else {"one": -most}))
    for unit, mw in set_points.items():
        lp.equal.append(used.get(("floor", unit, 0), {}) | {unit: -1, "one": mw})
    served = dict.fromkeys(costs, -1)
    least = lp.solve(served)[0]
    return round(least, 6), lp.solve(costs, [served | {"one": -least - 1e-9}])[0]


def best_schedule(case, period, *, redispatch):
    """The most MW served and their least cost per hour, over every order of the areas."""
    lp = GridLp(case, period)
    joined = {m for m, area in lp.area.items() if list(lp.area.values()).count(area) > 1}
    dispatch = lp.solve(lp.fuel)[1]
    set_points = {
        key: mw
        for key, mw in dispatch.items()
        if key[0] == "p" and key[1] in joined and not redispatch
    }
    lp.to_first = {
        bus: own_flows(lp.markets, lp.ties, bus, (lp.area[bus[0]], "1")) for bus in lp.fed
    }
    orders = permutations(sorted(set(lp.area.values())))
    least, cost = min(_schedule_in_order(lp, period, order, set_points) for order in orders)
    return -least, cost


def is_whole(case):
    """Whether no outage parts a synchronous area."""
    for period in range(case["horizon"]["periods"]):
        lines = ac_lines(*one_period(case, period))
        parts = networkx.number_connected_components(networkx.Graph([k[1:3] for k in lines]))
        if parts != len(set(area_of(case).values())):
            return False
    return True


def most_exchange(case, period, exporter, importer):
    """From one market's shift key to another's."""
    lp = GridLp(case, period)
    lp.bounds["more"] = 0, None
    lp.move("more", lp.key_of(exporter))
    lp.move("more", lp.key_of(importer, -1))
    if lp.area[exporter] != lp.area[importer]:
        lp.equal.append(crossing := {"more": -1})
        for tie in lp.ties.values():
            for back, (start, end) in enumerate((ends_of(tie), ends_of(tie)[::-1])):
                if (start[0], end[0]) == (exporter, importer):
                    lp.bounds[key := ("line", tie["id"])] = 0, capacities(tie)[back]
                    lp.move(key, {start: -1, end: 1})
                    crossing[key] = 1
    return -lp.solve({"more": -1})[0]

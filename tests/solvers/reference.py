"""A slow, plain dispatch and brute-force routing on documents. It shares no code with the product.

Angles and flows are all variables, piecewise costs are epigraphs, and Clarabel solves it.
"""

import math
from collections import Counter

import clarabel
import numpy as np
from scipy import sparse


def dispatch_cost(grid, load_factor=1.0, loads=(), floors=(), limits=True):
    """The least cost per hour, or infinity when the grid cannot be dispatched."""
    loads, floors = dict(loads), dict(floors)
    columns, equal, at_most, linear, quadratic, constant = {}, [], [], {}, {}, 0.0
    balance = {bus["id"]: Counter() for bus in grid["buses"]}
    drawn = {
        bus["id"]: bus.get("load_mw", 0) * load_factor
        + bus.get("shunt_mw", 0)
        + loads.get(bus["id"], 0)
        for bus in grid["buses"]
    }

    def var(*name):
        return columns.setdefault(name, len(columns))

    def between(terms, low, high):
        if high is not None:
            at_most.append((terms, high))
        if low is not None:
            at_most.append(({column: -value for column, value in terms.items()}, -low))

    for unit in grid["generators"]:
        if not unit.get("in_service", True):
            continue
        output, cost = var("output", unit["id"]), unit["cost"]
        balance[unit["bus"]][output] += 1
        least = max(unit.get("min_mw", 0), floors.get(unit["id"], -math.inf))
        between({output: 1}, least, unit["max_mw"])
        if points := cost.get("points"):
            linear[var("cost", unit["id"])] = 1
            for (p0, c0), (p1, c1) in zip(points, points[1:]):  # noqa: B905, RUF007
                slope = (c1 - c0) / (p1 - p0)
                at_most.append(({output: slope, var("cost", unit["id"]): -1}, slope * p0 - c0))
        else:
            linear[output], quadratic[output] = cost.get("linear", 0), cost.get("quadratic", 0)
            constant += cost.get("fixed", 0)
    for branch in grid["branches"]:
        if not branch.get("in_service", True):
            continue
        flow = var("flow", branch["id"])
        balance[branch["from_bus"]][flow] -= 1
        balance[branch["to_bus"]][flow] += 1
        degrees = {var("angle", branch["from_bus"]): 1, var("angle", branch["to_bus"]): -1}
        per_mw = math.degrees(branch["x_pu"] * branch.get("tap", 1) / grid.get("base_mva", 100))
        equal.append(({**degrees, flow: -per_mw}, branch.get("shift_deg", 0)))
        if limits:
            if branch.get("limit_mw") is not None:
                between({flow: 1}, -branch["limit_mw"], branch["limit_mw"])
            between(degrees, branch.get("angle_min_deg"), branch.get("angle_max_deg"))
    for link in grid.get("dc_links", ()):
        flow = var("link", link["id"])
        balance[link["from_bus"]][flow] -= 1
        balance[link["to_bus"]][flow] += 1 - link.get("loss_factor", 0)
        drawn[link["to_bus"]] += link.get("loss_mw", 0)
        between({flow: 1}, link.get("min_mw", 0), link["max_mw"])
    equal += [(balance[bus], drawn[bus]) for bus in balance]

    def dense(terms):
        row = np.zeros(len(columns))
        row[list(terms)] = list(terms.values())
        return row

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(np.diag(2 * dense(quadratic))),
        dense(linear),
        sparse.csc_matrix(np.array([dense(terms) for terms, _ in equal + at_most])),
        np.array([bound for _, bound in equal + at_most], dtype=float),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(at_most))],
        settings,
    ).solve()
    if "PrimalInfeasible" in str(found.status):
        return math.inf
    assert "Solved" in str(found.status), found.status
    return found.obj_val + constant


def at(profile, period):
    return profile[period] if isinstance(profile, list) else profile


class BruteForce:
    """Prices every route. A route is a list of (tie line, from end, to end)."""

    def __init__(self, case):
        self.case = case
        self.markets = {market["id"]: market for market in case["markets"]}
        self.parties = {party["id"]: party for party in case["participants"]}
        self.hours = case["horizon"]["period_minutes"] / 60
        self.booked = Counter()
        self.solved = {}

    def routes(self, trade):
        def walk(market, seen):
            if market == self.parties[trade["buyer"]]["market"]:
                yield []
                return
            for tie in self.case["tie_lines"]:
                for near, far in (("from", "to"), ("to", "from")):
                    ahead = tie[f"{far}_market"]
                    if tie[f"{near}_market"] == market and ahead not in seen:
                        for rest in walk(ahead, seen | {ahead}):
                            yield [(tie, near, far), *rest]

        source = self.parties[trade["seller"]]["market"]
        return list(walk(source, {source}))

    def generation(self, market, period, held, limits=True):
        if "grid" not in self.markets[market]:
            return 0.0
        own = [(key[2:], mw) for key, mw in sorted(held.items()) if key[:2] == (market, period)]
        key = (market, period, tuple(own), limits)
        if key not in self.solved:
            self.solved[key] = dispatch_cost(
                self.case["grids"][self.markets[market]["grid"]],
                at(self.markets[market].get("load_factor", 1), period),
                [(name, mw) for (kind, name), mw in own if kind == "load"],
                [(name, mw) for (kind, name), mw in own if kind == "floor"],
                limits,
            )
        return self.solved[key]

    def after(self, trade, periods, route, mw):
        held = Counter(self.booked)
        seller, buyer = self.parties[trade["seller"]], self.parties[trade["buyer"]]
        for period in periods:
            if "generator" in seller:
                held[seller["market"], period, "floor", seller["generator"]] += mw
            else:
                held[seller["market"], period, "load", seller.get("bus", "")] -= mw
            held[buyer["market"], period, "load", buyer.get("bus", "")] += mw
            for tie, near, far in route:
                held[tie[f"{near}_market"], period, "load", tie.get(f"{near}_bus", "")] += mw
                held[tie[f"{far}_market"], period, "load", tie.get(f"{far}_bus", "")] -= mw
                held[tie["id"], period, "tie", near] += mw
        return held

    def cost(self, trade, periods, route, mw):
        held, source = (
            self.after(trade, periods, route, mw),
            self.parties[trade["seller"]]["market"],
        )
        total = 0.0
        for period in periods:
            for tie, near, _ in route:
                capacity = tie.get("capacity_mw")
                if near == "to":
                    capacity = tie.get("reverse_capacity_mw", capacity)
                used = held[tie["id"], period, "tie", near]
                if capacity is not None and used > at(capacity, period) + 1e-9:
                    return math.inf
                total += tie["fee"] * mw
            for market in [source] + [tie[f"{far}_market"] for tie, _, far in route]:
                before, after = (self.generation(market, period, s) for s in (self.booked, held))
                if math.inf in (before, after):
                    return math.inf
                total += after - before + self.markets[market]["wheeling_fee"] * mw
            if "energy_price" in trade:
                before, after = (
                    self.generation(source, period, s, False) for s in (self.booked, held)
                )
                total += trade["energy_price"] * mw - (after - before)
        return total * self.hours

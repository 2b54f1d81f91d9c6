"""The trading model written out pair by pair for Clarabel. It shares no code with the plugin."""

import itertools
import math

import clarabel
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def profile(value, periods):
    return np.broadcast_to(np.array(value, dtype=float), periods)


def generation_cost(party, mw):
    cost = party.get("cost", {})
    if "points" in cost:
        return max(c + slope * (mw - p) for p, c, slope in _pieces(cost["points"]))
    return cost.get("quadratic", 0) * mw**2 + cost.get("linear", 0) * mw + cost.get("fixed", 0)


def _pieces(points):
    return [(p, c, (d - c) / (q - p)) for (p, c), (q, d) in itertools.pairwise(points)]


def layout(case, market):
    """Its participants, r / base_mva between them (infinite across islands), and who is fed."""
    parties = [p for p in case["participants"] if p["market"] == market["id"]]
    if not market.get("grid"):
        return parties, np.zeros((len(parties), len(parties))), [True] * len(parties)
    grid = case["grids"][market["grid"]]
    live = [b for b in grid["branches"] if b.get("in_service", True)]
    shorts = nx.Graph([(b["from_bus"], b["to_bus"]) for b in live if not b["r_pu"]])
    shorts.add_nodes_from(bus["id"] for bus in grid["buses"])
    place = {bus: k for k, group in enumerate(nx.connected_components(shorts)) for bus in group}
    graph = nx.MultiGraph()
    graph.add_nodes_from(sorted(set(place.values())))
    for b in live:
        if place[b["from_bus"]] != place[b["to_bus"]]:
            graph.add_edge(place[b["from_bus"]], place[b["to_bus"]], weight=1 / b["r_pu"])
    inverse = np.linalg.pinv(nx.laplacian_matrix(graph).toarray().astype(float), 1e-13, True)
    island = {node: k for k, group in enumerate(nx.connected_components(graph)) for node in group}
    at = [place[p["bus"]] for p in parties]
    own, where = inverse.diagonal()[at], np.array([island[node] for node in at])
    r = (own[:, None] + own - 2 * inverse[np.ix_(at, at)]).clip(0) / grid["base_mva"]
    fed = {island[place[bus["id"]]] for bus in grid["buses"] if bus.get("reference")}
    return parties, np.where(where[:, None] == where, r, np.inf), [k in fed for k in where]


def loss_prices(market, periods):
    return abs(profile(market.get("loss_price", market.get("tariff", 0)), periods))


class _Qp:
    def __init__(self):
        self.linear, self.square, self.equal, self.at_most = [], [], [], []

    def variable(self, low, high, linear=0.0, square=0.0):
        k = len(self.linear)
        self.linear.append(linear)
        self.square.append(square)
        if low is not None and low == high:
            self.equal.append(({k: 1}, low))
        else:
            self.at_most += [({k: s}, s * b) for s, b in ((-1, low), (1, high)) if b is not None]
        return k

    def solve(self):
        rows = self.equal + self.at_most
        r, c, v = zip(
            *[(i, k, x) for i, (row, _) in enumerate(rows) for k, x in row.items()], strict=True
        )
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        matrix = sparse.csc_matrix((v, (r, c)), shape=(len(rows), len(self.linear)), dtype=float)
        limits, split = np.array([b for _, b in rows], dtype=float), len(self.equal)
        found = clarabel.DefaultSolver(
            sparse.diags(2.0 * np.array(self.square), format="csc"),
            np.array(self.linear, dtype=float),
            matrix,
            limits,
            [clarabel.ZeroConeT(split), clarabel.NonnegativeConeT(len(self.at_most))],
            settings,
        ).solve()
        # Clarabel does not always notice equations that contradict each other.
        if "Solved" not in str(found.status):
            parts = matrix[split:], limits[split:], matrix[:split], limits[:split]
            if linprog(np.zeros(len(self.linear)), *parts, bounds=(None, None)).status == 2:
                return None
        assert "Solved" in str(found.status), found.status
        return found


def central_cost(case, *, peers=True, dso=True, charging=None, by_period=None):
    """The convex optimum, or None. `charging[id][period]` holds a battery to one direction.

    `by_period` has a case for each period, from which its feeder and its costs are taken.
    """
    periods, hours = case["horizon"]["periods"], case["horizon"]["period_minutes"] / 60
    qp, fixed = _Qp(), 0.0
    for market in case["markets"]:
        parties = layout(case, market)[0]
        layouts = [layout(one, market) for one in by_period or [case]] * (
            1 if by_period else periods
        )
        balance = [[{} for _ in range(periods)] for _ in parties]
        for k, (party, rows) in enumerate(zip(parties, balance, strict=True)):
            costs = [own[k].get("cost", {}) for own, _, _ in layouts]
            fixed += _generator(qp, party, costs, rows, hours)
            if "storage" in party:
                _battery(qp, party["storage"], rows, hours, (charging or {}).get(party["id"]))
            for key, sign in (("tariff", 1), ("feed_in_tariff", -1)):
                for t, price in enumerate(profile(market[key], periods) if key in market else ()):
                    if dso and layouts[t][2][k]:
                        rows[t][qp.variable(0, None, sign * price * hours)] = sign
            qp.equal += zip(rows, profile(party.get("demand_mw", 0), periods), strict=True)
        for t, loss_price in enumerate(loss_prices(market, periods)):
            r = layouts[t][1]
            for i, j in itertools.permutations(range(len(parties)), 2):
                if peers and r[i, j] < np.inf:
                    k = qp.variable(0, None, square=loss_price * r[i, j] * hours)
                    balance[i][t][k], balance[j][t][k] = 1, -1
    found = qp.solve()
    return found and found.obj_val + fixed


def _generator(qp, party, costs, rows, hours):
    capacities = profile(party.get("capacity_mw", 0), len(rows))
    for row, most, cost in zip(rows, capacities, costs, strict=True):
        rates = cost.get("linear", 0) * hours, cost.get("quadratic", 0) * hours
        output = qp.variable(min(party.get("min_mw", 0), most), most, *rates)
        row[output] = 1
        if "points" in cost:
            paid = qp.variable(None, None, hours)
            for p, c, slope in _pieces(cost["points"]):
                qp.at_most.append(({output: slope, paid: -1}, slope * p - c))
    return costs[0].get("fixed", 0) * hours * len(rows)


def _battery(qp, storage, rows, hours, charging):
    root, start = math.sqrt(storage.get("efficiency", 1)), storage.get("initial_mwh", 0)
    level = qp.variable(start, start)
    for t, row in enumerate(rows):
        into = qp.variable(0, storage["power_mw"] * (charging is None or charging[t]))
        out = qp.variable(0, storage["power_mw"] * (charging is None or not charging[t]))
        after = qp.variable(start if t == len(rows) - 1 else 0, storage["energy_mwh"])
        qp.equal.append(({after: 1, level: -1, into: -root * hours, out: hours / root}, 0))
        row[into], row[out], level = -1, 1, after

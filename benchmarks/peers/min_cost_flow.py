"""Scheduling as one minimum-cost flow a period, in whole cents and hundredths of a MW."""

from typing import Any

import networkx as nx
import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from ..harness import NotConverged, Work


class _Network:
    """Each seller is an arc from one further node, the source. Demand is per period and node."""

    def __init__(self, case: dict[str, Any]) -> None:
        at = {market["id"]: position for position, market in enumerate(case["markets"])}
        wheeling = [market["wheeling_fee"] for market in case["markets"]]
        demand_mw = np.zeros((case["horizon"]["periods"], len(at) + 1))
        arcs = []
        for tie in case["tie_lines"]:
            ends = at[tie["from_market"]], at[tie["to_market"]]
            for tail, head in (ends, ends[::-1]):
                arcs.append((tail, head, tie["capacity_mw"], tie["fee"] + wheeling[head]))
        for party in case["participants"]:
            home = at[party["market"]]
            demand_mw[:, home] += party.get("demand_mw", 0)
            if "capacity_mw" in party:
                price = party["cost"]["linear"] + wheeling[home]
                arcs.append((len(at), home, party["capacity_mw"], price))
        self.arcs = np.rint(np.array(arcs) * [1, 1, 100, 100]).astype(np.int64)
        self.demands = np.rint(100 * demand_mw).astype(np.int64)
        self.demands[:, -1] = -self.demands.sum(axis=1)


def networkx(case: dict[str, Any], periods: list[int]) -> Work:
    network, graph = _Network(case), nx.DiGraph()
    for tail, head, capacity, cost in network.arcs.tolist():
        graph.add_edge(tail, head, capacity=capacity, weight=cost)

    def cost(period: int) -> float:
        nx.set_node_attributes(graph, dict(enumerate(network.demands[period].tolist())), "demand")
        return nx.network_simplex(graph)[0] / 100**2

    return Work(lambda: [cost(period) for period in periods])


def ortools(case: dict[str, Any]) -> Work:
    network = _Network(case)

    def run() -> list[float]:
        solver, costs = SimpleMinCostFlow(), []
        arcs = solver.add_arcs_with_capacity_and_unit_cost(*network.arcs.T)
        for demand in network.demands:
            solver.set_nodes_supplies(np.arange(len(demand)), -demand)
            if solver.solve() != solver.OPTIMAL:
                raise NotConverged
            costs.append(solver.flows(arcs) @ network.arcs[:, 3] / 100**2)
        return costs

    return Work(run)

"""Splits a flow into deliveries by path.

Many splits fit one flow. This one gives the cheapest power in each market to its own buyers
first and then to its cheapest arc, which is the order in which the paper's agents get it.
"""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from .system import Delivery, Flow, Graph, units

# Cost per MWh so far, seller, arcs so far, amount.
_Parcel = tuple[float, int, tuple[int, ...], int]
# Stands for a market's own buyers among its arcs.
_KEPT = -1


def split(graph: Graph, flow: Flow) -> list[Delivery]:
    head, arc_cost = graph.head.tolist(), graph.arc_cost.tolist()
    used = np.flatnonzero(flow.carried_mw)
    used = used[np.argsort(graph.arc_cost[used], kind="stable")]
    leaving: list[dict[int, int]] = [{} for _ in range(graph.size)]
    for arc, market, amount in zip(
        used.tolist(), graph.tail[used].tolist(), units(flow.carried_mw[used]), strict=True
    ):
        if amount:
            leaving[market][arc] = amount
    held: list[list[_Parcel]] = [[] for _ in range(graph.size)]
    entered = [0] * graph.size
    offers = zip(graph.seller_node.tolist(), graph.seller_cost.tolist(), strict=True)
    for seller, ((market, cost), amount) in enumerate(
        zip(offers, units(flow.sold_mw), strict=True)
    ):
        if amount:
            held[market].append((cost, seller, (), amount))
            entered[market] += amount

    deliveries: list[Delivery] = []
    for market in _downstream(leaving, head):
        parcels, outlets, amount = held[market], leaving[market], 0
        parcels.sort(reverse=True)
        for arc, wanted in ((_KEPT, entered[market] - sum(outlets.values())), *outlets.items()):
            while wanted > 0 and (amount or parcels):
                if not amount:
                    cost, seller, arcs, amount = parcels.pop()
                share = min(amount, wanted)
                amount, wanted = amount - share, wanted - share
                if arc == _KEPT:
                    deliveries.append(Delivery(seller, arcs, share))
                else:
                    held[head[arc]].append((cost + arc_cost[arc], seller, (*arcs, arc), share))
                    entered[head[arc]] += share
    return deliveries


def _downstream(leaving: list[dict[int, int]], head: list[int]) -> list[int]:
    """The markets in the order of the flow. Removes flow that circles on a loop with no fees."""
    while len(order := _upstream_first(leaving, head)) < len(leaving):
        after = {market: [head[arc] for arc in arcs] for market, arcs in enumerate(leaving)}
        try:
            TopologicalSorter(after).prepare()
        except CycleError as error:
            loop = [
                (start, next(arc for arc in leaving[start] if head[arc] == end))
                for end, start in pairwise(error.args[1])
            ]
        circling = min(leaving[market][arc] for market, arc in loop)
        for market, arc in loop:
            leaving[market][arc] -= circling
            if not leaving[market][arc]:
                del leaving[market][arc]
    return order


def _upstream_first(leaving: list[dict[int, int]], head: list[int]) -> list[int]:
    """Leaves out the markets on or behind a loop. Several times quicker than `graphlib`."""
    feeding = [0] * len(leaving)
    for arcs in leaving:
        for arc in arcs:
            feeding[head[arc]] += 1
    order = [market for market, count in enumerate(feeding) if not count]
    for market in order:
        for arc in leaving[market]:
            feeding[head[arc]] -= 1
            if not feeding[head[arc]]:
                order.append(head[arc])
    return order

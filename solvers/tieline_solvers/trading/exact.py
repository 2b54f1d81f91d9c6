"""The optimum of an island, found centrally."""

from dataclasses import replace

import numpy as np

from ..errors import SolverFailure
from ..model.fields import Floats
from ..plugin import Run
from .horizon import HorizonProgram, free_exchanges
from .interior import interior_optimum
from .island import Clearing, Island
from .microgrid import Plan
from .newton import node_prices
from .offers import Offers, side_by_side

# PIQP is the quicker on a small feeder. On a larger one it is the reserve, while it fits in memory.
_MOST_NODES_FOR_PIQP = 20
MOST_CELLS_FOR_PIQP = 10_000_000


def optimum(island: Island, directions: Floats, run: Run) -> Clearing:
    """For an island that is known to be feasible with these directions of its batteries."""
    microgrids, terms = island.microgrids, island.terms
    if island.stretches:
        return _across_outages(island, directions, run)
    if island.has_storage:
        prices, plans = _over_horizon(island, directions, run)
        # Clearing again round the batteries removes the interior-point method's traces of trade.
        loads_mw = [grid.load_mw(plan) for grid, plan in zip(microgrids, plans, strict=True)]
        _, supplies = _period_by_period(island, np.array(loads_mw), run)
        plans = [replace(plan, supply_mw=mw) for plan, mw in zip(plans, supplies, strict=True)]
    else:
        demand_mw = np.array([grid.demand_mw for grid in microgrids])
        prices, supplies = _period_by_period(island, demand_mw, run)
        plans = [Plan.without_battery(mw) for mw in supplies]
    bound = sum(
        grid.least_cost(prices[terms.feeder.node[row]], plans[row].stored_value, directions[row])
        for row, grid in enumerate(microgrids)
    )
    return Clearing(plans, terms.posted(prices), bound - terms.arbitrage(prices))


def _over_horizon(island: Island, directions: Floats, run: Run) -> tuple[Floats, list[Plan]]:
    feeder, loss_price = island.terms.feeder, island.terms.loss_price
    nodes, found = len(feeder.members), None
    if nodes > _MOST_NODES_FOR_PIQP:
        horizon = HorizonProgram(island, feeder.node, np.zeros((nodes, 0)))
        found = interior_optimum(island, horizon, directions, run)
    if found is None and nodes**2 * island.periods <= MOST_CELLS_FOR_PIQP:
        stiffness, patterns = feeder.modes
        horizon = HorizonProgram(island, feeder.node, patterns)
        program = horizon.program(np.outer(1 / stiffness, loss_price), run)
        found = program.solve(*horizon.bounds(directions))
    if found is None:
        raise SolverFailure(
            'the batteries\' program did not converge; try the method "subgradient"'
        )
    prices = horizon.prices(found)
    return np.where(loss_price > 0, prices, prices[0]), list(horizon.plans(found))


def _across_outages(island: Island, directions: Floats, run: Run) -> Clearing:
    """One program plans the batteries, and each stretch then clears round them."""
    exchanges, slopes = [], []
    for _, _, own in island.stretches:
        feeder, (stiffness, patterns) = own.terms.feeder, own.terms.feeder.modes
        free = free_exchanges(feeder.node)
        exchanges.append(np.hstack([(patterns / feeder.members[:, None])[feeder.node], free]))
        per_loss_price = np.append(1 / stiffness, np.zeros(free.shape[1]))
        slopes.append(np.outer(per_loss_price, own.terms.loss_price).ravel())
    horizon = HorizonProgram.by_stretch(island, exchanges)
    found = horizon.program(np.concatenate(slopes), run).solve(*horizon.bounds(directions))
    if found is None:
        raise SolverFailure("the batteries' program did not converge")
    prices, plans = horizon.prices(found).copy(), list(horizon.plans(found))
    posted, bound = prices.copy(), 0.0
    for rows, span, own in island.stretches:
        loads_mw = np.array([island.microgrids[row].load_mw(plans[row])[span] for row in rows])
        for row, supply_mw in zip(rows, _period_by_period(own, loads_mw, run)[1], strict=True):
            plans[row].supply_mw[span] = supply_mw
        feeder = own.terms.feeder
        by_node = feeder.by_node(prices[rows, span]) / feeder.members[:, None]
        by_node = np.where(own.terms.loss_price > 0, by_node, by_node[0])
        prices[rows, span], posted[rows, span] = by_node[feeder.node], own.terms.posted(by_node)
        bound -= own.terms.arbitrage(by_node)
    for row, microgrid in enumerate(island.microgrids):
        bound += microgrid.least_cost(prices[row], plans[row].stored_value, directions[row])
    return Clearing(plans, posted, bound)


def _period_by_period(island: Island, load_mw: Floats, run: Run) -> tuple[Floats, list[Floats]]:
    """Prices per node and period, and each microgrid's supply."""
    feeder, loss_price = island.terms.feeder, island.terms.loss_price
    offers = side_by_side([grid.offers for grid in island.microgrids])
    counts = [grid.offers.price.shape[1] for grid in island.microgrids]
    level, supply_mw = offers.clear(load_mw.sum(axis=0))
    prices = np.tile(level, (len(feeder.members), 1))
    if len(prices) > 1:
        node, node_load_mw = np.repeat(feeder.node, counts), feeder.by_node(load_mw)
        solved: dict[bytes, tuple[Floats, Floats]] = {}
        for period in np.flatnonzero(loss_price):
            one, load = Offers(*(part[period] for part in offers)), node_load_mw[:, period]
            key = np.concatenate([*one, load, [loss_price[period]]]).tobytes()
            if key not in solved:
                laplacian = feeder.laplacian / loss_price[period]
                start = level[period], supply_mw[period]
                solved[key] = node_prices(one, node, load, laplacian, start, run)
            prices[:, period], supply_mw[period] = solved[key]
    return prices, np.split(supply_mw, np.cumsum(counts)[:-1], axis=1)

"""What the areas exchange before any trade.

An area seldom balances on its own, so it keeps the exchange that it has in the whole grid. Inside
a synchronous area that is each market's net export. Elsewhere `load` reservations put the flow of
each crossing at its two ends, and a tie reservation takes the capacity that the flow uses.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ...model import Case, Market
from ...model.areas import alone
from ...model.fields import Floats
from ...model.reservation import MW_DECIMALS
from ...network.checks import dispatch_problems
from ...network.opf import Opf
from ...network.state import GridState, grid_states
from ...plugin import Run
from ..grid_file import Item
from .crossings import Crossing, arriving_mw

Flows = dict[Crossing, float]
"""Of the crossings that are in service in a period, from their `from_bus`."""


def base_flows(
    case: Case, market: Market, crossings: Sequence[Crossing]
) -> tuple[list[Flows], str]:
    """For each period, and in words where they come from."""
    states = grid_states(case, alone(case, market))
    opf = None if any(dispatch_problems(case)) else Opf(Run())
    known: dict[GridState, Flows] = {}
    source = "the cheapest dispatch of the whole grid"
    for state in dict.fromkeys(states):
        if point := opf and opf.solve(state):
            flows_mw, links_mw = point.flows_mw, point.link_flows_mw
        else:
            flows_mw, links_mw = _flows_as_saved(state)
            cause = "where no dispatch is feasible" if opf else "as costs are missing"
            source = f"a power flow of the generators' saved outputs {cause}"
        by_kind = {
            "branch": dict(zip(state.network.branch_ids, flows_mw.tolist(), strict=True)),
            "dc_link": dict(zip(state.network.dc_link_ids, links_mw.tolist(), strict=True)),
        }
        known[state] = {
            crossing: round(mw, MW_DECIMALS)
            for crossing in crossings
            if (mw := by_kind[crossing.kind].get(crossing.edge.id)) is not None
        }
    return [known[state] for state in states], source


def _flows_as_saved(state: GridState) -> tuple[Floats, Floats]:
    """Each DC link carries as little as it may, and a slack balances each island."""
    network, supply = state.network, state.inputs.supply
    net_mw, at = -state.drawn_mw(), network.bus_position
    np.add.at(net_mw, network.generator_bus, [unit.output_mw for unit in network.generators])
    links_mw = np.minimum(np.maximum(supply.link_min_mw, 0.0), supply.link_max_mw)
    for link, mw in zip(network.dc_links, links_mw.tolist(), strict=True):
        net_mw[at[link.from_bus]] -= mw
        net_mw[at[link.to_bus]] += arriving_mw(link, mw)
    slack = network.island_root.copy()
    references = [position for position, bus in enumerate(network.buses) if bus.reference]
    for position in (*network.generator_bus[np.argsort(network.max_mw)], *references[::-1]):
        slack[network.island[position]] = position
    net_mw[slack] -= np.bincount(network.island, net_mw)
    return network.flows(net_mw), links_mw


def net_exports_mw(
    flows: list[Flows], scheduled: Collection[Crossing]
) -> dict[str, float | list[float]]:
    """By market: a number if it is the same in every period."""
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(len(flows)))
    for crossing in scheduled:
        mw = np.array([now.get(crossing, 0.0) for now in flows])
        totals[crossing.from_market] += mw
        totals[crossing.to_market] -= mw
    rounded = {name: (mw.round(MW_DECIMALS) + 0.0).tolist() for name, mw in totals.items()}
    return {name: mw if len(set(mw)) > 1 else mw[0] for name, mw in rounded.items()}


def reservations(flows: Flows, scheduled: Collection[Crossing]) -> Iterator[Item]:
    """Of one period. A scheduled crossing carries its own flow, and leaves only its losses."""
    drawn_mw: dict[tuple[str, str], float] = defaultdict(float)
    for crossing, mw in flows.items():
        booked_mw = 0.0 if crossing in scheduled else mw
        lost_mw = mw - arriving_mw(crossing.edge, mw)
        drawn_mw[crossing.from_market, crossing.edge.from_bus] += booked_mw
        drawn_mw[crossing.to_market, crossing.edge.to_bus] += lost_mw - booked_mw
        if booked_mw:
            kind = "tie_forward" if mw > 0 else "tie_reverse"
            yield {"kind": kind, "element": crossing.id, "mw": abs(mw)}
    for (market, bus), total_mw in drawn_mw.items():
        if mw := round(total_mw, MW_DECIMALS):
            yield {"kind": "load", "market": market, "element": bus, "mw": mw}

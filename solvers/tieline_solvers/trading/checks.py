"""What `trading` cannot use in a case, and what it leaves out."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Case, Grid, Market, Participant, per_period
from ..model.grid_index import index_grid
from ..model.listing import list_names
from ..network.dc import dc_network
from .island import bus_positions, members, substations
from .options import TradingOptions


def list_periods(periods: Sequence[int], most: int = 8) -> str:
    """Rising periods as text, such as "periods 0-3, 7"."""
    runs = [list(run) for _, run in groupby(enumerate(periods), lambda item: item[1] - item[0])]
    texts = [f"{run[0][1]}-{run[-1][1]}" if run[1:] else str(run[0][1]) for run in runs]
    rest = sum(map(len, runs[most:]))
    listed = ", ".join(texts[:most]) + (f" and {rest} more" if rest else "")
    return f"period{'s' * (len(periods) > 1)} {listed}"


def problems(case: Case, options: TradingOptions) -> Iterator[Problem]:
    if not case.participants:
        yield Problem(("participants",), "there are none, so there is nobody to trade")
    grids = {market.id: case.grid_of(market) for market in case.markets}
    for position, party in enumerate(case.participants):
        for problem in _participant_problems(party, grids[party.market]):
            yield Problem(("participants", position, *problem.path), problem.message)
    for name in dict.fromkeys(market.grid for _, market, _ in members(case) if market.grid):
        for problem in _grid_problems(case.grids[name]):
            yield Problem(("grids", name, *problem.path), problem.message)
    for position, market, parties in members(case):
        for problem in _tariff_problems(case, market, parties, options):
            yield Problem(("markets", position, *problem.path), problem.message)


def _participant_problems(party: Participant, grid: Grid | None) -> Iterator[Problem]:
    if party.min_mw and party.min_mw > (most_mw := np.max(party.capacity_mw)):
        yield Problem(("min_mw",), f"{party.min_mw:g} is above capacity_mw ({most_mw:g})")
    if grid is not None:
        index = index_grid(grid)
        if (bus := index.bus_of(party)) is None:
            yield Problem(("bus",), f'is required, because market "{party.market}" has a grid')
        elif not grid.buses[index.bus_position[bus]].in_service:
            message = f'bus "{bus}" is out of service; to island a microgrid, open its branches'
            yield Problem(("bus",), message)


def _grid_problems(grid: Grid) -> Iterator[Problem]:
    try:
        live = {branch.id for branch in dc_network(grid).branches if branch.r_pu < 0}
    except InvalidCase as error:
        yield from error.problems
        return
    for position, branch in enumerate(grid.branches):
        if branch.id in live:
            message = "must not be negative, because delivery is charged by resistance"
            yield Problem(("branches", position, "r_pu"), message)


def _tariff_problems(
    case: Case, market: Market, parties: list[Participant], options: TradingOptions
) -> Iterator[Problem]:
    if market.tariff is None:
        grid = case.grid_of(market)
        delivers = grid and options.peers and parties[1:] and any(b.r_pu for b in grid.branches)
        if options.dso:
            message = (
                "is missing: give the operator's price per MWh, or set the option dso to false"
            )
            yield Problem(("tariff",), message)
        elif delivers and market.loss_price is None:
            message = "is missing, and there is no tariff to stand in for it; 0 makes delivery free"
            yield Problem(("loss_price",), message)
    elif options.dso and market.feed_in_tariff is not None:
        tariff = per_period(market.tariff, case.horizon.periods)
        feed_in = per_period(market.feed_in_tariff, case.horizon.periods)
        if above := np.flatnonzero(feed_in > tariff).tolist():
            yield Problem(
                ("feed_in_tariff",),
                f"is above the tariff in {list_periods(above)} ({feed_in[above[0]]:g} against "
                f"{tariff[above[0]]:g}), so buying to sell back would earn without limit",
            )


def omissions(case: Case, options: TradingOptions) -> Iterator[str]:
    """Warnings for the parts of a case that do not count as a user might expect."""
    if case.tie_lines:
        yield "Tie lines are left out: microgrids trade within their own market."
    if case.transactions:
        yield "The case's transactions are left out."
    if case.reservations:
        yield "Reservations do not limit trading; booked loads count in the check for overloads."
    parties = case.participants
    notes = {
        "Generation is taken as free where there is no cost": [
            p.id for p in parties if p.cost is None and np.any(p.capacity_mw)
        ],
        "The minimum output falls to the capacity in periods where that is lower": [
            p.id for p in parties if p.min_mw and p.min_mw > np.min(p.capacity_mw)
        ],
        "Only capacity_mw, cost and demand_mw count, not an owned generator or load": [
            p.id for p in parties if p.generator or p.owns_load
        ],
    }
    yield from (f"{note}: {list_names(names)}." for note, names in notes.items() if names)
    for _, market, own in members(case):
        if market.wheeling_fee:
            yield f'The wheeling fee of market "{market.id}" is not charged on trades within it.'
        if (grid := case.grid_of(market)) is None:
            if market.loss_price:
                yield f'Market "{market.id}" has no grid, so its loss_price is not used.'
            continue
        network = dc_network(grid)
        if network.generators or network.load_mw.any():
            yield (
                f'The loads and generators of the grid in market "{market.id}" do not trade; '
                "they count only in the check for overloads."
            )
        if network.dc_links:
            yield f'The DC links in market "{market.id}" are left out.'
        fed, at = substations(network, grid), network.island[bus_positions(grid, own)]
        cut = [party.id for party, island in zip(own, at, strict=True) if island not in fed]
        if cut and options.dso:
            yield (
                f'Cut off from the operator of market "{market.id}", with no path to the '
                f"reference bus: {list_names(cut)}."
            )

"""What `trading` cannot use in a case, and what it leaves out."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Case, Grid, Market, Participant
from ..model.grid_index import index_grid
from ..model.listing import list_names
from ..model.offers import lacks_price
from ..model.open_profiles import open_min_mw
from ..model.period_lists import during
from ..model.reservation import RESOLUTION_MW
from ..network.dc import dc_network
from .exact import MOST_CELLS_FOR_PIQP
from .island import given_prices, loss_prices
from .options import TradingOptions
from .topology import (
    bus_positions,
    groups,
    has_battery,
    members,
    substations,
    switchings,
    tied_by_batteries,
)


def problems(case: Case, options: TradingOptions) -> Iterator[Problem]:
    yield from (faults := list(_field_problems(case, options)))
    if not faults:
        for _, market, parties in members(case):
            yield from _outage_problems(case, market, parties, options)


def _field_problems(case: Case, options: TradingOptions) -> Iterator[Problem]:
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


def _outage_problems(
    case: Case, market: Market, parties: list[Participant], options: TradingOptions
) -> Iterator[Problem]:
    """A battery ties the periods before and after an outage together."""
    horizon = case.horizon
    spans = {
        position: outage.periods(horizon)
        for position, outage in enumerate(case.outages)
        if (outage.kind, outage.market) == ("branch", market.id)
    }
    try:
        found = groups(case, market, parties, options.peers) if spans else []
    except InvalidCase as error:
        yield Problem(("outages",), f'in market "{market.id}", {error.problems[0].message}')
        return
    for family in tied_by_batteries(found) if found else ():
        tied = {party.id: party for group in family for party in group.parties}
        if len(family) == 1 or len(tied) == 1:
            continue
        if options.method != "exact":
            reason = 'a negotiation with batteries keeps to one feeder; use the method "exact", or'
        elif len(tied) ** 2 * horizon.periods > MOST_CELLS_FOR_PIQP:
            reason = f"{len(tied):,} microgrids with batteries are too many to plan across that;"
        else:
            continue
        edge = min(group.span.stop for group in family)
        yield Problem(
            ("outages", next(at for at, s in spans.items() if edge in (s.start, s.stop))),
            f"changes the feeder of {list_names([n for n, p in tied.items() if has_battery(p)])} "
            f"{horizon.when(edge)}, and {reason} solve the windows before and after it apart",
        )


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
    tariff, feed_in = (given_prices(case, market, key) for key in ("tariff", "feed_in_tariff"))

    def missing(gaps: list[int]) -> str:
        return "is missing" + f" {during(case.horizon, gaps)}" * (len(gaps) < len(tariff))

    grid = case.grid_of(market)
    delivers = grid and options.peers and parties[1:] and any(b.r_pu for b in grid.branches)
    if options.dso and (gaps := np.flatnonzero(np.isnan(tariff)).tolist()):
        advice = "give the operator's price per MWh, or set the option dso to false"
        yield Problem(("tariff",), f"{missing(gaps)}: {advice}")
    elif delivers and (gaps := np.flatnonzero(np.isnan(loss_prices(case, market))).tolist()):
        reason = "there is no tariff to stand in for it; 0 makes delivery free"
        yield Problem(("loss_price",), f"{missing(gaps)}, and {reason}")
    if options.dso and (above := np.flatnonzero(feed_in > tariff).tolist()):
        yield Problem(
            ("feed_in_tariff",),
            f"is above the tariff {during(case.horizon, above)} ({feed_in[above[0]]:g} against "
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
            p.id for p in parties if lacks_price(case, p)
        ],
        "The minimum output falls to the capacity in periods where that is lower": [
            p.id
            for p in parties
            if p.min_mw
            and (
                open_min_mw(p, case.horizon.periods) > np.array(p.capacity_mw) + RESOLUTION_MW
            ).any()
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
        has_load_series = any((one.kind, one.market) == ("bus", market.id) for one in case.series)
        if network.generators or network.load_mw.any() or has_load_series:
            yield (
                f'The loads and generators of the grid in market "{market.id}" do not trade; '
                "they count only in the check for overloads."
            )
        if network.dc_links:
            yield f'The DC links in market "{market.id}" are left out.'
        if options.dso:
            yield from _cut_off(case, market, grid, own)


def _cut_off(case: Case, market: Market, grid: Grid, parties: list[Participant]) -> Iterator[str]:
    periods_of: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for span, lost in switchings(case, market):
        network = dc_network(grid, lost)
        fed, at = substations(network, grid), network.island[bus_positions(grid, parties)]
        if cut := tuple(p.id for p, island in zip(parties, at, strict=True) if island not in fed):
            periods_of[cut] += span
    for cut, periods in periods_of.items():
        when = f" {during(case.horizon, periods)}" * (len(periods) < case.horizon.periods)
        yield (
            f'Cut off from the operator of market "{market.id}"{when}, with no path to the '
            f"reference bus: {list_names(cut)}."
        )

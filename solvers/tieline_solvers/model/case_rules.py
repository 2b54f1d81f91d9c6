"""What makes the parts of a case agree with each other."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..errors import Path, Problem
from .area_rules import ac_tie_problems, schedule_problems
from .case import Case, Participant, Transaction
from .grid_index import index_grid
from .grid_rules import grid_problems
from .islands import island_problems, stranding_problems
from .reservation import SMALLEST_BOOKING_MW, TIE_KINDS, Reservation
from .rules import cost_problems, disorder, duplicate_ids, unknown
from .series import CASE_TABLES, PROFILES
from .series_rules import clash_problems, contingency_problems, outage_problems, series_problems


class CaseRules:
    """Checks a case, or transactions and reservations that are meant for it."""

    def __init__(self, case: Case) -> None:
        self.case = case
        # Of two with one id the first counts, so that the duplicate is the only complaint.
        self.markets = {market.id: market for market in reversed(case.markets)}
        self.participants = {party.id: party for party in reversed(case.participants)}

    def problems(self, damaged: Iterable[Path] = ()) -> Iterator[Problem]:
        """Every fault. `damaged` holds the paths of fields already found unusable."""
        case, damaged = self.case, list(damaged)
        sound = set(case.grids) - {
            path[1] for path in damaged if path[:1] == ("grids",) and path[1:]
        }
        faults = list(self._part_problems(sound))
        yield from faults
        # The rules that follow series through time, or join grids, need sound parts.
        unsound = {path[0] for path in (*damaged, *(fault.path for fault in faults)) if path}
        is_whole = not unsound - {"name", "description", "currency", "transactions"}
        yield from island_problems(case, sound, is_joinable=is_whole)
        if is_whole:
            yield from (clashes := list(clash_problems(case)))
            if not clashes:
                yield from schedule_problems(case)
                yield from stranding_problems(case)

    def _part_problems(self, sound: set[str]) -> Iterator[Problem]:
        """Takes the grids that have faults out of `sound`."""
        case = self.case
        for name, grid in case.grids.items():
            for problem in grid_problems(grid):
                sound.discard(name)
                yield Problem(("grids", name, *problem.path), problem.message)
        for kind, table in CASE_TABLES.items():
            yield from duplicate_ids(getattr(case, table), (table,))
            yield from self._profiles(table, PROFILES[kind])
        for position, market in enumerate(case.markets):
            if market.grid is not None and market.grid not in case.grids:
                yield unknown("grid", market.grid, case.grids, ("markets", position, "grid"))
        yield from self._tie_lines()
        yield from self._participants()
        yield from self.transaction_problems(case.transactions, ("transactions",))
        yield from self.reservation_problems(case.reservations, ("reservations",))
        yield from self._positions()
        yield from series_problems(case)
        yield from outage_problems(case)
        yield from contingency_problems(case)

    def transaction_problems(self, requests: Sequence[Transaction], at: Path) -> Iterator[Problem]:
        yield from duplicate_ids(requests, at)
        for position, request in enumerate(requests):
            path = (*at, position)
            for side in ("seller", "buyer"):
                yield from self._trader(getattr(request, side), (*path, side))
            if request.seller is not None and request.seller == request.buyer:
                yield Problem((*path, "buyer"), f'"{request.buyer}" is also the seller')
            yield from self._times(request, path)

    def reservation_problems(self, held: Sequence[Reservation], at: Path) -> Iterator[Problem]:
        ties = {tie.id: tie for tie in self.case.tie_lines}
        periods = self.case.horizon.periods
        for position, item in enumerate(held):
            path = (*at, position)
            if periods and (item.period or 0) >= periods:
                yield Problem((*path, "period"), f"the last period is {periods - 1}")
            if item.kind is None or item.element is None:
                continue
            if item.kind not in ("load", "export", "purchase") and (item.mw or 0) < 0:
                yield Problem((*path, "mw"), "only a load, a purchase or an export can be negative")
            if item.kind in TIE_KINDS:
                if item.element not in ties:
                    yield unknown("tie line", item.element, ties, (*path, "element"))
                elif ties[item.element].is_ac:
                    message = f'"{item.element}" is an AC line, whose flow cannot be reserved'
                    yield Problem((*path, "element"), message)
                if item.market is not None:
                    yield Problem((*path, "market"), "must be left out for a tie line")
            elif item.market is None:
                yield Problem((*path, "market"), "is required for a bus, a generator or an export")
            elif item.kind == "export":
                yield from self._market(item.market, (*path, "market"))
                if item.element != item.market:
                    yield Problem((*path, "element"), "must be the market's id for an export")
            else:
                yield from self._market(item.market, (*path, "market"))
                noun = "bus" if item.kind in ("load", "purchase") else "generator"
                yield from self._element(noun, item.element, item.market, (*path, "element"))

    def _positions(self) -> Iterator[Problem]:
        periods = self.case.horizon.periods
        for table, key in (("positions", "participant"), ("takings", "seller")):
            for position, item in enumerate(getattr(self.case, table)):
                path = (table, position)
                if periods and (item.period or 0) >= periods:
                    yield Problem((*path, "period"), f"the last period is {periods - 1}")
                if (name := getattr(item, key)) is not None and name not in self.participants:
                    yield unknown("participant", name, self.participants, (*path, key))
                yield from self._market(getattr(item, "market", None), (*path, "market"))

    def _profiles(self, table: str, keys: Sequence[str]) -> Iterator[Problem]:
        periods = self.case.horizon.periods
        for position, item in enumerate(getattr(self.case, table)):
            for key in keys:
                profile = getattr(item, key)
                if periods and isinstance(profile, tuple | list) and len(profile) != periods:
                    yield Problem(
                        (table, position, key),
                        f"has {len(profile)} values, but the horizon has {periods} period"
                        f"{'s' * (periods != 1)}; give one number, or one per period",
                    )

    def _market(self, market: str | None, path: Path) -> Iterator[Problem]:
        if market is not None and market not in self.markets:
            yield unknown("market", market, self.markets, path)

    def _element(self, noun: str, name: str | None, market: str, path: Path) -> Iterator[Problem]:
        """Checks that a bus or generator exists in a market's grid."""
        if name is None or market not in self.markets:
            return
        if self.markets[market].grid is None:
            yield Problem(path, f'unknown {noun} "{name}": market "{market}" has no grid')
        elif (grid := self.case.grid_of(self.markets[market])) and grid.buses:
            index = index_grid(grid)
            known: dict[str, Any] = index.bus_position if noun == "bus" else index.generators
            if name not in known:
                yield unknown(noun, name, known, path, f' in the grid of market "{market}"')

    def _tie_lines(self) -> Iterator[Problem]:
        for position, tie in enumerate(self.case.tie_lines):
            path = ("tie_lines", position)
            ends = (("from", tie.from_market, tie.from_bus), ("to", tie.to_market, tie.to_bus))
            for end, market, bus in ends:
                yield from self._market(market, (*path, f"{end}_market"))
                yield from self._element("bus", bus, market, (*path, f"{end}_bus"))
                if bus is None and market in self.markets and self.markets[market].grid:
                    message = f'is required, because market "{market}" has a grid'
                    yield Problem((*path, f"{end}_bus"), message)
            if tie.from_market is not None and tie.from_market == tie.to_market:
                yield Problem((*path, "to_market"), f'both ends are in market "{tie.to_market}"')
            yield from ac_tie_problems(self.case, tie, path)

    def _participants(self) -> Iterator[Problem]:
        owners: dict[tuple[str, str, str], int] = {}
        for position, party in enumerate(self.case.participants):
            path = ("participants", position)
            yield from self._market(party.market, (*path, "market"))
            yield from self._element("bus", party.bus, party.market, (*path, "bus"))
            yield from cost_problems(party.cost, (*path, "cost"))
            if party.storage is not None:
                yield from disorder(party.storage, "initial_mwh", "energy_mwh", (*path, "storage"))
            if party.generator is not None:
                yield from self._own_generator(party, path)
            if party.owns_load and party.bus is None:
                yield Problem((*path, "owns_load"), "needs the bus whose load it owns")
            for key, owned in (("generator", party.generator), ("owns_load", party.bus)):
                if getattr(party, key) and owned is not None:
                    first = owners.setdefault((key, party.market, owned), position)
                    if first != position:
                        owner = self.case.participants[first].id
                        yield Problem((*path, key), f'"{owned}" already belongs to "{owner}"')

    def _own_generator(self, party: Participant, path: Path) -> Iterator[Problem]:
        yield from self._element("generator", party.generator, party.market, (*path, "generator"))
        market = self.markets.get(party.market)
        if market and party.bus and (grid := self.case.grid_of(market)):
            index = index_grid(grid)
            own = index.generators.get(party.generator or "")
            if own and own.bus != party.bus and {own.bus, party.bus} <= index.bus_position.keys():
                yield Problem((*path, "bus"), f'its generator "{own.id}" is at bus "{own.bus}"')

    def _trader(self, name: str | None, path: Path) -> Iterator[Problem]:
        if name is None:
            return
        party = self.participants.get(name)
        if party is None:
            yield unknown("participant", name, self.participants, path)
        elif not (party.bus or party.generator):
            market = self.markets.get(party.market)
            if market and market.grid:
                yield Problem(path, f'"{name}" has no bus in the grid of market "{market.id}"')

    def _times(self, request: Transaction, path: Path) -> Iterator[Problem]:
        horizon = self.case.horizon
        if not horizon.is_usable:
            return
        yield from (faults := list(horizon.span_problems(request.start, request.end, path)))
        if not (profile := request.profile_mw):
            return
        periods = horizon.span(request.start, request.end)
        if not faults and len(profile) != len(periods):
            start, end = map(horizon.period_text, (periods.start, periods.stop))
            message = f"has {len(profile)} values, but {start} to {end} needs {len(periods)}"
            yield Problem((*path, "profile_mw"), message)
        if max(profile) < SMALLEST_BOOKING_MW:
            yield Problem((*path, "profile_mw"), "moves no power in any period")
        elif request.mw not in (None, max(profile)):
            yield Problem((*path, "mw"), "give either mw or profile_mw; with both, mw is the peak")

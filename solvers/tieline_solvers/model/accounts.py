"""The names of the accounts that charges move money between."""

from collections.abc import Container, Iterable

from .case import Case
from .grid_index import index_grid


def participant_account(participant: str) -> str:
    return f"participant:{participant}"


def market_account(market: str) -> str:
    return f"market:{market}"


def tie_line_account(tie_line: str) -> str:
    return f"tie_line:{tie_line}"


class Accounts:
    """The accounts of one case. `name in accounts` tells whether a name is one of them."""

    def __init__(self, case: Case) -> None:
        self._grids = {market.id: case.grid_of(market) for market in case.markets}
        self._named = {
            *(participant_account(party.id) for party in case.participants),
            *(market_account(market.id) for market in case.markets),
            *(tie_line_account(tie.id) for tie in case.tie_lines),
        }
        self._owners: dict[str, str] = {}
        for party in case.participants:
            account = participant_account(party.id)
            if party.generator is not None:
                self._owners[f"generator:{party.market}/{party.generator}"] = account
            if party.owns_load:
                self._owners[f"load:{party.market}/{party.bus}"] = account

    def generator(self, market: str, generator: str) -> str:
        """Its owner's account, or else its own."""
        own = f"generator:{market}/{generator}"
        return self._owners.get(own, own)

    def load(self, market: str, bus: str) -> str:
        """The account of the load at a bus: its owner's, or else its own."""
        own = f"load:{market}/{bus}"
        return self._owners.get(own, own)

    def loads(self, market: str, buses: Iterable[str]) -> list[str]:
        """`load` for each bus."""
        own = list(map(f"load:{market}/".__add__, buses))
        return list(map(self._owners.get, own, own)) if self._owners else own

    def __contains__(self, account: str) -> bool:
        return not self.unknown([account])

    def unknown(self, names: Iterable[str]) -> set[str]:
        """Those that are not accounts of the case."""
        found, last = set(), None
        elements: Container[str] = ()
        for name in names:
            start, _, element = name.partition("/")
            if start != last:
                last, elements = start, self._elements_after(start)
            if element not in elements:
                found.add(name)
        return found - self._named

    def _elements_after(self, start: str) -> Container[str]:
        """The ids that may follow the start of a name, such as `load:north`."""
        kind, _, market = start.partition(":")
        if (grid := self._grids.get(market)) is None or kind not in ("generator", "load"):
            return ()
        return index_grid(grid).bus_position if kind == "load" else index_grid(grid).generators

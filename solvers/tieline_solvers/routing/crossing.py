"""What one leg is for one seller and buyer, whatever they trade and when."""

from collections.abc import Mapping

from ..model import Case, Participant, tie_line_account
from ..model.grid_index import index_grid
from ..network.dc import DcNetwork
from .borders import END, START, Borders, Leg
from .fees import Fee, fees_in
from .transfer import Transfer


def bus_of(case: Case, borders: Borders, party: Participant) -> str:
    """Empty in a market with no grid."""
    area = borders.area_of[party.market]
    grid = case.grid_of(area.markets[area.market_ids.index(party.market)])
    return (grid and index_grid(grid).bus_of(party)) or ""


class Crossing:
    def __init__(
        self, case: Case, borders: Borders, leg: Leg, seller: Participant, buyer: Participant
    ) -> None:
        self._arc_in = None if leg.entry == START else borders.arcs[leg.entry]
        self._arc_out = None if leg.exit == END else borders.arcs[leg.exit]
        self._seller, self._buyer = seller, buyer
        self.entry = self._arc_in.to_market if self._arc_in else seller.market
        """The market in which the leg enters its area."""
        self.exit = self._arc_out.from_market if self._arc_out else buyer.market
        self.area = borders.area_of[self.entry]
        self.transfer: Transfer | None = None
        """What the leg does to its area's dispatch; None in a market with no grid."""
        if any(market.grid for market in self.area.markets):
            exit_bus = self._arc_out.from_bus if self._arc_out else bus_of(case, borders, buyer)
            self.transfer = self._transfer(self.area.name_of(self.exit, exit_bus or ""))
        self._network: DcNetwork | None = None
        self._shares: dict[str, float] = {}
        self._fees = self._fees_for(self._shares)

    def _transfer(self, end: str) -> Transfer:
        seller, arc_in = self._seller, self._arc_in
        purchases = [(end, 1.0)] * (self._arc_out is None and self._buyer.owns_load)
        if arc_in is None and seller.generator is not None:
            generator = self.area.name_of(self.entry, seller.generator)
            return Transfer(self.entry, None, self.exit, end, generator, tuple(purchases))
        start = self.area.name_of(self.entry, (arc_in.to_bus if arc_in else seller.bus) or "")
        purchases += [(start, -1.0)] * (arc_in is None and seller.owns_load)
        return Transfer(self.entry, start, self.exit, end, None, tuple(purchases))

    def _fees_for(self, shares: Mapping[str, float]) -> list[Fee]:
        fees = fees_in(self.area, shares, self.entry, (self._seller.market, self._buyer.market))
        if self._arc_out:
            tie = self._arc_out.tie
            fees.append(Fee("tie_fee", self.exit, tie_line_account(tie.id), 1.0, tie.fee))
        return [fee for fee in fees if fee.per_mwh]

    def on(self, network: DcNetwork | None) -> tuple[Mapping[str, float], list[Fee]]:
        """The shares of its own flow on the tie lines inside its area, and the fees that are due.

        Only a joined area needs its network. The answer for the last one is kept.
        """
        if network and self.transfer and network is not self._network:
            self._shares = self.transfer.tie_shares(network)
            self._network, self._fees = network, self._fees_for(self._shares)
        return self._shares, self._fees

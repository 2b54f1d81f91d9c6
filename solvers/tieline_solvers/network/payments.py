"""What a market's loads pay and its generators earn for energy."""

from collections import defaultdict
from collections.abc import Iterator

from ..model import Accounts, Case, Charge, market_account
from ..model.fields import Floats
from .dc import DcNetwork


class EnergyPayments:
    """Booked transactions are left out: their buyers have already paid for them."""

    def __init__(self, case: Case) -> None:
        self._accounts = Accounts(case)
        self._hours = case.horizon.period_hours
        self._paid_mw: dict[tuple[str | None, int, str], float] = defaultdict(float)
        for held in case.reservations:
            if held.kind == "direct_sale":
                self._paid_mw[held.market, held.period, held.element] += held.mw

    def of_loads(
        self, market: str, period: int, network: DcNetwork, load_factor: float, prices: Floats
    ) -> Iterator[Charge]:
        """`prices` holds one price per bus."""
        energy_mwh = (network.load_mw * load_factor + network.shunt_mw) * self._hours
        for bus, mwh, price in zip(
            network.buses, energy_mwh.tolist(), prices.tolist(), strict=True
        ):
            if mwh:
                payer = self._accounts.load(market, bus.id)
                yield _energy(payer, market_account(market), market, period, mwh, price)

    def to_generators(
        self, market: str, period: int, network: DcNetwork, output_mw: Floats, prices: Floats
    ) -> Iterator[Charge]:
        """`prices` holds one price per bus."""
        at_generators = prices[network.generator_bus].tolist()
        for unit, mw, price in zip(
            network.generators, output_mw.tolist(), at_generators, strict=True
        ):
            unpaid_mw = mw - self._paid_mw.get((market, period, unit.id), 0.0)
            if abs(unpaid_mw) > 1e-7:
                payee = self._accounts.generator(market, unit.id)
                mwh = unpaid_mw * self._hours
                yield _energy(market_account(market), payee, market, period, mwh, price)


def _energy(payer: str, payee: str, market: str, period: int, mwh: float, price: float) -> Charge:
    return Charge(
        payer=payer,
        payee=payee,
        market=market,
        kind="energy",
        period=period,
        mwh=mwh,
        amount=mwh * price,
    )

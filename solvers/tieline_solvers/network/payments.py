"""What a market's loads pay and its generators earn for energy."""

from collections import defaultdict

import numpy as np

from ..model import Accounts, Case, Charge, market_account
from ..model.bulk import many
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
    ) -> list[Charge]:
        """`prices` holds one price per bus."""
        energy_mwh = (network.load_mw * load_factor + network.shunt_mw) * self._hours
        due = np.flatnonzero(energy_mwh)
        payers = [self._accounts.load(market, network.bus_ids[bus]) for bus in due.tolist()]
        return _energy(payers, market_account(market), market, period, energy_mwh[due], prices[due])

    def to_generators(
        self, market: str, period: int, network: DcNetwork, output_mw: Floats, prices: Floats
    ) -> list[Charge]:
        """`prices` holds one price per bus."""
        units = list(network.generator_position)
        unpaid_mw = output_mw - [self._paid_mw.get((market, period, unit), 0.0) for unit in units]
        due = np.flatnonzero(abs(unpaid_mw) > 1e-7)
        payees = [self._accounts.generator(market, units[unit]) for unit in due.tolist()]
        mwh, at_units = unpaid_mw[due] * self._hours, prices[network.generator_bus[due]]
        return _energy(market_account(market), payees, market, period, mwh, at_units)


def _energy(
    payer: str | list[str],
    payee: str | list[str],
    market: str,
    period: int,
    mwh: Floats,
    prices: Floats,
) -> list[Charge]:
    return many(
        Charge,
        payer=payer,
        payee=payee,
        market=market,
        kind="energy",
        period=period,
        mwh=mwh.tolist(),
        amount=(mwh * prices).tolist(),
    )

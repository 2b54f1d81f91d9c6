"""What a market's loads pay and its generators earn for energy."""

import functools
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ..model import Accounts, Case, Charge, market_account
from ..model.columns import Rows, objects
from ..model.fields import Floats
from ..optimize.tolerances import NEGLIGIBLE_MW
from .dc import DcNetwork
from .inputs import PeriodInputs

_Names = NDArray[np.object_]


class EnergyPayments:
    """Adds them to `charges`. Booked transactions are left out: their buyers have paid."""

    def __init__(self, case: Case) -> None:
        self.charges = Rows(Charge)
        accounts, self._hours = Accounts(case), case.horizon.period_hours
        self._paid_mw: dict[tuple[str | None, int], list[tuple[str, float]]] = defaultdict(list)
        for held in case.reservations:
            if held.kind == "direct_sale":
                self._paid_mw[held.market, held.period].append((held.element, held.mw))

        @functools.lru_cache(maxsize=16)
        def load_accounts(market: str, network: DcNetwork) -> _Names:
            return objects(accounts.load(market, bus) for bus in network.bus_ids)

        @functools.lru_cache(maxsize=16)
        def generator_accounts(market: str, network: DcNetwork) -> _Names:
            return objects(accounts.generator(market, unit) for unit in network.generator_ids)

        self.load_accounts, self.generator_accounts = load_accounts, generator_accounts

    def bill(
        self, market: str, period: int, inputs: PeriodInputs, output_mw: Floats, prices: Floats
    ) -> None:
        """`prices` holds one price per bus."""
        network, pool = inputs.network, market_account(market)
        add = functools.partial(self.charges.add, market=market, kind="energy", period=period)
        due = np.flatnonzero(mwh := inputs.demand_mw * self._hours)
        payers = self.load_accounts(market, network)[due]
        add(payer=payers, payee=pool, mwh=mwh[due], amount=(mwh * prices)[due])

        paid_mw = np.zeros(len(output_mw))
        for unit, mw in self._paid_mw.get((market, period), ()):
            if unit in network.generator_position:
                paid_mw[network.generator_position[unit]] += mw
        due = np.flatnonzero(abs(output_mw - paid_mw) > NEGLIGIBLE_MW)
        mwh = (output_mw - paid_mw)[due] * self._hours
        payees = self.generator_accounts(market, network)[due]
        add(payer=pool, payee=payees, mwh=mwh, amount=mwh * prices[network.generator_bus[due]])

"""What a market's loads pay and its generators earn for energy."""

import functools
from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from ..model import Accounts, Case, Charge, market_account
from ..model.columns import Rows, objects
from ..model.fields import Floats
from ..optimize.tolerances import NEGLIGIBLE_MW
from .dc import DcNetwork
from .inputs import PeriodInputs
from .parts import market_part

_Names = NDArray[np.object_]


class EnergyPayments:
    """Adds them to `charges`. Booked transactions are left out: their buyers have paid."""

    def __init__(self, case: Case) -> None:
        self.charges = Rows(Charge)
        accounts, self._hours = Accounts(case), case.horizon.period_hours
        self._paid_mw: dict[tuple[str | None, int], Counter[str]] = defaultdict(Counter)
        for held in case.reservations:
            if held.kind == "direct_sale":
                self._paid_mw[held.market, held.period].update({held.element: held.mw})

        @functools.lru_cache(maxsize=16)
        def load_accounts(market: str, network: DcNetwork) -> _Names:
            return objects(
                accounts.load(market, bus) for bus in market_part(network, market).buses.ids
            )

        @functools.lru_cache(maxsize=16)
        def generator_accounts(market: str, network: DcNetwork) -> _Names:
            return objects(
                accounts.generator(market, unit)
                for unit in market_part(network, market).generators.ids
            )

        self.load_accounts, self.generator_accounts = load_accounts, generator_accounts

    def bill(
        self, market: str, period: int, inputs: PeriodInputs, output_mw: Floats, prices: Floats
    ) -> None:
        """The arrays are those of the whole area: an output per generator, a price per bus."""
        network, pool = inputs.network, market_account(market)
        part = market_part(network, market)
        add = functools.partial(self.charges.add, market=market, kind="energy", period=period)
        due = np.flatnonzero(mwh := inputs.demand_mw[part.buses.at] * self._hours)
        payers = self.load_accounts(market, network)[due]
        add(payer=payers, payee=pool, mwh=mwh[due], amount=(mwh * prices[part.buses.at])[due])

        unpaid_mw = output_mw[part.generators.at]
        if paid_mw := self._paid_mw.get((market, period)):
            unpaid_mw = unpaid_mw - [paid_mw.get(unit, 0.0) for unit in part.generators.ids]
        due = np.flatnonzero(abs(unpaid_mw) > NEGLIGIBLE_MW)
        mwh, buses = unpaid_mw[due] * self._hours, network.generator_bus[part.generators.at][due]
        payees = self.generator_accounts(market, network)[due]
        add(payer=pool, payee=payees, mwh=mwh, amount=mwh * prices[buses])

"""What a market's loads pay and its generators earn for the energy that no trade covers."""

import functools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..model import Accounts, Case, Charge, market_account, participant_account
from ..model.columns import Rows, objects
from ..model.fields import Floats
from ..model.listing import list_names
from ..optimize.tolerances import NEGLIGIBLE_MW
from .dc import DcNetwork
from .parts import market_part
from .state import GridState

_Names = NDArray[np.object_]
NOISE = 1e-5
"""A smaller amount of money comes from the solvers' tolerances."""


class LoadShares:
    """Adds charges that fall on a market's loads, each by its MWh."""

    def __init__(self, case: Case, charges: Rows[Charge]) -> None:
        self._case, self._charges, accounts = case, charges, Accounts(case)
        self._unshared: dict[str, dict[int, float]] = defaultdict(dict)

        @functools.lru_cache(maxsize=16)
        def load_accounts(market: str, network: DcNetwork) -> _Names:
            return objects(accounts.loads(market, market_part(network, market).buses.ids))

        self.accounts = load_accounts

    @functools.cached_property
    def _bought_mwh(self) -> dict[tuple[str, int], dict[str, float]]:
        home = {party.id: party.market for party in self._case.participants}
        found: dict[tuple[str, int], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for one in self._case.positions:
            payer = participant_account(one.participant)
            found[home[one.participant], one.period][payer] += one.bought_mwh - one.sold_mwh
        return found

    def _consumers(
        self, market: str, period: int, state: GridState | None
    ) -> tuple[_Names, Floats]:
        """The grid's loads, whoever supplies them; with none, those who have bought there."""
        if state is not None:
            own = market_part(state.network, market).buses.at
            mwh = state.inputs.demand_mw[own].clip(0) * self._case.horizon.period_hours
            if mwh.any():
                return self.accounts(market, state.network), mwh
        bought_mwh = self._bought_mwh[market, period]
        return objects(bought_mwh), np.array(list(bought_mwh.values())).clip(0)

    def add(
        self, market: str, period: int, state: GridState | None, kind: str, cost: float
    ) -> None:
        """A negative cost is paid out to them."""
        if abs(cost) <= NOISE:
            return
        payers, mwh = self._consumers(market, period, state)
        if not len(due := np.flatnonzero(mwh)):
            # Uplift is all that the market lacks, so it includes what was not shared before.
            earlier = self._unshared[market].get(period, 0.0) * (kind != "uplift")
            self._unshared[market][period] = earlier + cost
            return
        self._charges.add(
            payer=payers[due],
            payee=market_account(market),
            market=market,
            kind=kind,
            period=period,
            mwh=mwh[due],
            amount=cost * mwh[due] / float(mwh.sum()),
        )

    def warnings(self) -> Iterator[str]:
        for market, costs in self._unshared.items():
            cost = sum(costs.values())
            yield (
                f'Market "{market}" bears {cost:.2f} itself, in periods when it has no load and '
                "no buyer to share that."
            )


class EnergyPayments:
    """Adds them to `charges`. What is sold or bought already is neither paid nor billed again."""

    def __init__(self, case: Case) -> None:
        self.charges, self._case = Rows(Charge), case
        self.loads, accounts = LoadShares(case, self.charges), Accounts(case)

        @functools.lru_cache(maxsize=16)
        def generator_accounts(market: str, network: DcNetwork) -> _Names:
            units = market_part(network, market).generators.ids
            return objects(accounts.generator(market, unit) for unit in units)

        self.generator_accounts = generator_accounts

    def bill(
        self, market: str, period: int, state: GridState, output_mw: Floats, prices: Floats
    ) -> None:
        """The arrays are those of the whole area: an output per generator, a price per bus."""
        network, pool, hours = (
            state.network,
            market_account(market),
            self._case.horizon.period_hours,
        )
        part = market_part(network, market)
        add = functools.partial(self.charges.add, market=market, kind="energy", period=period)
        due = np.flatnonzero(mwh := state.open_demand_mw()[part.buses.at] * hours)
        payers = self.loads.accounts(market, network)[due]
        add(payer=payers, payee=pool, mwh=mwh[due], amount=(mwh * prices[part.buses.at])[due])

        unsold_mw = (output_mw - state.sold_mw())[part.generators.at]
        due = np.flatnonzero(abs(unsold_mw) > NEGLIGIBLE_MW)
        mwh, buses = unsold_mw[due] * hours, network.generator_bus[part.generators.at][due]
        payees = self.generator_accounts(market, network)[due]
        add(payer=pool, payee=payees, mwh=mwh, amount=mwh * prices[buses])

    def pass_on_sales(self) -> None:
        """Gives each seller what its market has collected for its sales with no price."""
        sales = [one for one in self._case.takings if one.seller and (one.amount or one.mwh)]
        self.charges.add(
            payer=[market_account(one.market) for one in sales],
            payee=[participant_account(one.seller or "") for one in sales],
            market=[one.market for one in sales],
            kind="sale",
            period=[one.period for one in sales],
            mwh=[one.mwh for one in sales],
            amount=[one.amount for one in sales],
        )

    def warnings(self) -> Iterator[str]:
        yield from self.loads.warnings()
        unpriced_mw: dict[tuple[str | None, int], float] = defaultdict(float)
        for held in self._case.reservations:
            if held.kind in ("floor", "direct_sale"):
                unpriced_mw[held.market, held.period] += held.mw * (
                    1 if held.kind == "floor" else -1
                )
        known = {(one.market, one.period) for one in self._case.takings if one.seller}
        unknown = (at[0] or "" for at, mw in unpriced_mw.items() if mw > NOISE and at not in known)
        if markets := list(dict.fromkeys(unknown)):
            yield (
                f"Generators in market {list_names(markets)} have sold output with no price, and "
                "the case has no takings to pass on for it. apply_result adds those of a routing."
            )

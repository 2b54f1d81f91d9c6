"""The `imbalance` plugin."""

import functools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Case, Charge, Participant, market_account, participant_account
from ..model.areas import synchronous_areas
from ..model.columns import Rows, defer
from ..model.fields import Floats
from ..model.listing import list_names
from ..model.positions import GRID_LOAD, IMBALANCE, net_sold_mw
from ..network.checks import dispatch_problems
from ..network.opf import Opf
from ..network.payments import LoadShares
from ..network.places import place_of
from ..network.pricing import with_least_prices
from ..network.state import GridState, grid_states
from ..plugin import Options, Run, Solver
from .result import Deviation, ImbalanceResult


class Imbalance(Solver[Options, ImbalanceResult]):
    """Bills each participant for the difference between its meter and its position."""

    name = "imbalance"
    version = "1"
    result_model = ImbalanceResult
    delivery = IMBALANCE
    reads_series = True

    def check(self, case: Case, options: Options) -> Iterator[Problem]:
        if not any(_readings(case)):
            yield Problem(("participants",), "none has a metered_mw for any of these periods")
        needs_dispatch = False
        for position, party, metered_mw in _readings(case):
            prices = case.values("market", party.market, "imbalance_price")
            if len(unpriced := np.flatnonzero(np.isnan(prices) & ~np.isnan(metered_mw))):
                needs_dispatch |= (has_bus := _bus_of(case, party) is not None)
                if not has_bus:
                    yield Problem(
                        ("participants", position, "metered_mw"),
                        f"has no price {case.horizon.when(unpriced[0])}: give its market an "
                        "imbalance_price, or the participant a bus in a grid",
                    )
        if needs_dispatch:
            yield from dispatch_problems(case)

    def solve(self, case: Case, options: Options, run: Run) -> ImbalanceResult:
        result, hours, grids = ImbalanceResult(), case.horizon.period_hours, _Grids(case, run)
        net_mw = net_sold_mw(case, IMBALANCE)
        charges = Rows(Charge)
        paid_out: dict[tuple[str, int], float] = defaultdict(float)
        for position, party, metered_mw in _readings(case):
            run.progress(position, len(case.participants), party.id)
            periods = np.flatnonzero(~np.isnan(metered_mw))
            prices = case.values("market", party.market, "imbalance_price")[periods]
            for at in np.flatnonzero(np.isnan(prices)):
                prices[at] = grids.nodal_price(position, int(periods[at]))
            metered_mwh, position_mwh = (
                metered_mw[periods] * hours,
                net_mw[party.id][periods] * hours,
            )
            mwh = (metered_mwh - position_mwh).round(6) + 0.0
            columns = (periods, metered_mwh, position_mwh.round(9), mwh, prices.round(8))
            names = list(Deviation.model_fields)[1:]
            for row in zip(*(column.tolist() for column in columns), strict=True):
                result.deviations.append(
                    Deviation(participant=party.id, **dict(zip(names, row, strict=True)))
                )
            due = np.flatnonzero(mwh)
            charges.add(
                payer=market_account(party.market),
                payee=participant_account(party.id),
                market=party.market,
                kind="imbalance",
                period=periods[due],
                mwh=mwh[due],
                amount=(mwh * prices)[due],
            )
            for period, amount in zip(periods.tolist(), (mwh * prices).tolist(), strict=True):
                paid_out[party.market, period] += amount
        loads = LoadShares(case, charges)
        for (market, period), amount in paid_out.items():
            loads.add(market, period, grids.state(market, period), "uplift", amount)
        result.total_cost = sum(paid_out.values())
        result.warnings += [*loads.warnings(), *_undispatched(case)]
        return defer(result, charges=charges)


def _readings(case: Case) -> Iterator[tuple[int, Participant, Floats]]:
    for position, party in enumerate(case.participants):
        if party.metered_mw is not None:
            metered_mw = case.values("participant", party.id, "metered_mw")
            if not np.isnan(metered_mw).all():
                yield position, party, metered_mw


def _bus_of(case: Case, party: Participant) -> str | None:
    return place_of(case, party, selling=False).bus


def _undispatched(case: Case) -> Iterator[str]:
    owners = [party.id for _, party, _ in _readings(case) if party.generator or party.owns_load]
    if owners and all(one.delivery != GRID_LOAD for one in case.positions):
        yield (
            "No position comes from a dispatch, so all that these make or draw beyond their "
            f"trades counts as imbalance: {list_names(owners)}. Settle the dispatch first."
        )


class _Grids:
    """Dispatches only the periods whose nodal prices are needed."""

    def __init__(self, case: Case, run: Run) -> None:
        self._case, opf = case, Opf(run)
        self._area = {m: area for area in synchronous_areas(case) for m in area.market_ids}
        self._states = functools.cache(functools.partial(grid_states, case))

        @functools.cache
        def prices(state: GridState) -> Floats | None:
            point = opf.solve(state)
            return None if point is None else with_least_prices(state, point, run).prices

        self._prices = prices

    def state(self, market: str, period: int) -> GridState | None:
        return self._states(self._area[market])[period] if market in self._area else None

    def nodal_price(self, position: int, period: int) -> float:
        party = self._case.participants[position]
        area = self._area[party.market]
        state = self._states(area)[period]
        network, prices = state.network, self._prices(state)
        bus = network.bus_position.get(area.name_of(party.market, _bus_of(self._case, party) or ""))
        if prices is None or bus is None or network.island[bus] not in state.inputs.supply.islands:
            message = (
                f"has no nodal price {self._case.horizon.when(period)}, because its bus cannot be "
                f'dispatched then; give market "{party.market}" an imbalance_price'
            )
            raise InvalidCase([Problem(("participants", position, "metered_mw"), message)])
        return float(prices[bus])

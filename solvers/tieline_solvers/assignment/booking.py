"""Enters one period's award in the result: who serves whom, who owes what, who is left."""

from collections import defaultdict

import numpy as np

from ..model import Case, Charge, Limit, Reservation, market_account
from ..model.columns import Rows, defer, objects, rows_of
from ..network.holdings import Holdings
from ..network.places import Place, place_of
from .pool import NOBODY, Award, PoolPeriod
from .result import AssignmentResult, Match, Unassigned, UnassignedReason


class Deals:
    """Gathers the assignments and their charges, as columns."""

    def __init__(self) -> None:
        self.assignments, self.charges = Rows(Match), Rows(Charge)

    def add(self, offers: PoolPeriod, award: Award, period: int) -> None:
        pool, served = offers.pool, np.flatnonzero(award.producer != NOBODY)
        consumer, producer = offers.consumers[served], offers.producers[award.producer[served]]
        mw = offers.demand_mw[served]
        mwh = mw * pool.hours
        distance = np.hypot(*(pool.consumer_at[consumer] - pool.producer_at[producer]).T)
        energy = (mwh * pool.asking_price[period, producer]).round(9)
        delivery = (mwh * pool.distance_price * distance).round(9)
        self.assignments.add(
            consumer=pool.consumer_ids[consumer],
            producer=pool.producer_ids[producer],
            period=period,
            mw=mw,
            cost=(energy + delivery).round(9) + 0.0,
            price=None if award.prices is None else (award.prices[served].round(8) + 0.0).tolist(),
        )
        payer = pool.consumer_accounts[consumer].repeat(2)
        payee = pool.producer_accounts[producer].repeat(2)
        payee[1::2] = market_account(pool.market)
        amount = np.column_stack([energy, delivery]).ravel()
        due = np.flatnonzero((amount != 0) & (payer != payee))
        self.charges.add(
            payer=payer[due],
            payee=payee[due],
            market=pool.market,
            kind=objects(["energy", "delivery"])[due % 2],
            period=period,
            mwh=mwh[due // 2],
            amount=amount[due],
        )


def record_unassigned(
    result: AssignmentResult, offers: PoolPeriod, award: Award, period: int
) -> None:
    pool, served = offers.pool, np.flatnonzero(award.producer != NOBODY)
    left_mw = pool.demand_mw[period].copy()
    left_mw[offers.consumers[served]] = 0
    largest_mw = float(pool.capacity_mw[period].max(initial=0))
    for position in np.flatnonzero(left_mw):
        name, mw = pool.consumers[position].id, float(left_mw[position])
        reason: UnassignedReason = "producers_taken"
        if mw > largest_mw:
            reason = "too_large" if largest_mw else "no_producer"
        limit_mw = largest_mw if mw > largest_mw else 0.0
        result.unassigned.append(Unassigned(consumer=name, period=period, mw=mw, reason=reason))
        result.limits.append(
            Limit(
                kind="consumer",
                id=name,
                market=pool.market,
                period=period,
                limit_mw=limit_mw,
                excess_mw=round(mw - limit_mw, 9),
            )
        )


def reserve(case: Case, result: AssignmentResult, holdings: Holdings) -> None:
    """Enters what the assignments hold on the grids, and the limits that this breaks."""
    parties = {party.id: party for party in case.participants if party.market in holdings.area_of}
    fed_mw: dict[int, list[tuple[Place, float]]] = defaultdict(list)
    for match in rows_of(result, "assignments") if parties else ():
        if match.producer in parties:
            fed_mw[match.period] += [
                (place_of(case, parties[match.producer], selling=True), match.mw),
                (place_of(case, parties[match.consumer], selling=False), -match.mw),
            ]
    reservations = Rows(Reservation)
    for period in sorted(fed_mw):
        holdings.hold(period, fed_mw[period], reservations)
    defer(result, reservations=reservations)
    result.overloads = holdings.overloads

"""Enters one period's award in the result: who serves whom, who owes what, who is left."""

import math
from collections import defaultdict

import numpy as np

from ..model import Case, Charge, Limit, Reservation, market_account, participant_account
from ..model.columns import Rows, defer
from ..network.holdings import Holdings
from ..network.places import Place, place_of
from .pool import NOBODY, Award, PoolPeriod
from .result import AssignmentResult, Match, Unassigned, UnassignedReason


def record(result: AssignmentResult, offers: PoolPeriod, award: Award, period: int) -> None:
    pool, served = offers.pool, np.flatnonzero(award.producer != NOBODY)
    prices = None if award.prices is None else (award.prices.round(8) + 0.0).tolist()
    for row in served.tolist():
        consumer = pool.consumers[offers.consumers[row]]
        position = offers.producers[award.producer[row]]
        producer, mw = pool.producers[position], float(offers.demand_mw[row])
        mwh = mw * pool.hours
        distance = math.dist(consumer.location or (0, 0), producer.location or (0, 0))
        energy = round(mwh * float(pool.asking_price[period, position]), 9)
        delivery = round(mwh * pool.distance_price * distance, 9)
        result.assignments.append(
            Match(
                consumer=consumer.id,
                producer=producer.id,
                period=period,
                mw=mw,
                cost=round(energy + delivery, 9) + 0.0,
                price=None if prices is None else prices[row],
            )
        )
        payer = participant_account(consumer.id)
        for kind, payee, amount in (
            ("energy", participant_account(producer.id), energy),
            ("delivery", market_account(pool.market), delivery),
        ):
            if amount and payee != payer:
                result.charges.append(
                    Charge(
                        payer=payer,
                        payee=payee,
                        market=pool.market,
                        kind=kind,
                        period=period,
                        mwh=mwh,
                        amount=amount,
                    )
                )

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
    for match in result.assignments if parties else ():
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

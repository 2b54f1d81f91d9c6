"""Turns a chosen route into charges and reservations, and enters it in the book."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model import Charge, Reservation, market_account, participant_account
from ..model.columns import Rows, objects
from ..model.reservation import MW_DECIMALS
from .borders import END, START, Leg
from .fees import main_path
from .request import Request
from .transit import Redispatch

_SOLVER_NOISE = 5e-7


class _Item(NamedTuple):
    """One charge, due in each of some periods."""

    kind: str
    market: str
    payee: str
    mwh: float
    amount: float
    periods: list[int]


def _items(request: Request, leg: Leg, one: Redispatch) -> Iterator[_Item]:
    hours, entry = request.hours, request.markets_of(leg)[0]
    mwh, agreed_price = one.mw * hours, request.transaction.energy_price
    rises = [
        ("congestion", *pair)
        for pair in zip(request.area_of(leg).market_ids, one.congestion, strict=True)
    ]
    if leg.entry == START and agreed_price is not None:
        seller = participant_account(request.seller.id)
        yield _Item("energy", entry, seller, mwh, agreed_price * mwh, one.periods)
    else:
        rises.insert(0, ("energy", entry, one.energy))
    for kind, market, per_hour in rises:
        if abs(per_hour * hours) >= _SOLVER_NOISE:
            yield _Item(kind, market, market_account(market), mwh, per_hour * hours, one.periods)
    for kind, market, payee, share, per_mwh in request.fees(leg, one.periods[0]):
        yield _Item(kind, market, payee, share * mwh, per_mwh * share * mwh, one.periods)


def charges_of(request: Request, route: list[Leg], name: str) -> Rows[Charge]:
    alike = [(leg, one) for leg in route for one in request.redispatch(leg) or ()]
    items = [item for pair in alike for item in _items(request, *pair) if item.amount]
    counts, charges = [len(item.periods) for item in items], Rows(Charge)
    if items:
        kinds, markets, payees, mwh, amounts, periods = zip(*items, strict=True)
        charges.add(
            payer=participant_account(request.buyer.id),
            payee=objects(payees).repeat(counts),
            market=objects(markets).repeat(counts),
            kind=objects(kinds).repeat(counts),
            period=np.concatenate(periods),
            mwh=np.repeat(mwh, counts),
            amount=np.repeat([round(amount, 9) for amount in amounts], counts),
            transaction=name,
        )
    return charges


def _held(request: Request, leg: Leg) -> Iterator[tuple[str, str | None, str, float]]:
    """Kind, market and element of each reservation, and its MW per MW of the transaction."""
    if transfer := request.crossing(leg).transfer:
        area, booked = request.area_of(leg), transfer.bookings(1.0)
        yield from (("load", *area.locate(bus), sign) for bus, sign in booked.loads_mw)
        for generator, sign in booked.floors_mw:
            yield "floor", *area.locate(generator), sign
            if request.transaction.energy_price is not None:
                yield "direct_sale", *area.locate(generator), sign
        yield from (("purchase", *area.locate(bus), sign) for bus, sign in booked.purchases_mw)
        yield from (("export", market, market, sign) for market, sign in booked.exports_mw)
    if leg.exit != END:
        arc = request.arcs[leg.exit]
        yield "tie_reverse" if arc.reverse else "tie_forward", None, arc.tie.id, 1.0


def reservations_of(request: Request, route: list[Leg], name: str) -> Rows[Reservation]:
    reservations, periods = Rows(Reservation), np.array(list(request.moved_mw))
    mw = np.array([round(mw, MW_DECIMALS) for mw in request.moved_mw.values()])
    if held := [one for leg in route for one in _held(request, leg)]:
        kinds, markets, elements, signs = zip(*held, strict=True)
        reservations.add(
            kind=objects(kinds).repeat(len(mw)),
            market=objects(markets).repeat(len(mw)),
            element=objects(elements).repeat(len(mw)),
            period=np.tile(periods, len(held)),
            mw=np.outer(signs, mw).ravel(),
            transaction=name,
        )
    return reservations


def path_of(request: Request, route: list[Leg]) -> tuple[list[str], list[str], dict[str, float]]:
    """The markets and tie lines that carry most, and the flow on every tie line, at the peak."""
    markets, ties, flows_mw = [], [], dict[str, float]()
    peak, peak_mw = request.span[int(request.profile_mw.argmax())], request.transaction.mw
    for leg in route:
        shares = dict(request.tie_shares(leg, peak))
        inside = main_path(request.area_of(leg), shares, *request.markets_of(leg))
        markets += inside[0]
        ties += inside[1]
        if leg.exit != END:
            arc = request.arcs[leg.exit]
            ties.append(arc.tie.id)
            shares[arc.tie.id] = -1.0 if arc.reverse else 1.0
        flows_mw |= {tie: round(share * peak_mw, 8) for tie, share in shares.items()}
    return markets, ties, flows_mw


def enter(request: Request, route: list[Leg]) -> None:
    for party, sign in ((request.seller, 1), (request.buyer, -1)):
        net_mw = request.book.backing.net_sold_mw[party.id]
        net_mw[request.span.start : request.span.stop] += sign * request.profile_mw
    for leg in route:
        for one in request.redispatch(leg) or ():
            if one.after is not None:
                states = request.book.states[request.area_of(leg).id]
                for period in one.periods:
                    states[period] = one.after
        if leg.exit != END:
            free_mw = request.free_mw[leg.exit]
            free_mw[:] = (free_mw - request.profile_mw.round(MW_DECIMALS)).round(MW_DECIMALS)

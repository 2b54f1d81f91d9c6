"""Turns a chosen route into charges and reservations, and enters it in the book."""

from collections.abc import Iterator

from ..model import Charge, Reservation, market_account, participant_account, tie_line_account
from ..model.reservation import MW_DECIMALS, ReservationKind
from .borders import END, START, Leg
from .request import Request

_SOLVER_NOISE = 5e-7


def charges_of(request: Request, route: list[Leg], name: str) -> Iterator[Charge]:
    buyer, mwh = participant_account(request.buyer.id), request.mw * request.hours
    agreed_price = request.transaction.energy_price
    for leg in route:
        market = request.market_of(leg)
        own = market_account(market)
        for increase in request.increases(leg) or ():
            owed = [
                ("energy", own, increase.energy * request.hours),
                ("congestion", own, increase.congestion * request.hours),
                ("wheeling", own, request.book.markets[market].wheeling_fee * mwh),
            ]
            if leg.entry == START and agreed_price is not None:
                owed[0] = ("energy", participant_account(request.seller.id), agreed_price * mwh)
            if leg.exit != END:
                tie = request.arcs[leg.exit].tie
                owed.append(("tie_fee", tie_line_account(tie.id), tie.fee * mwh))
            for kind, payee, amount in owed:
                if (
                    abs(amount) < _SOLVER_NOISE
                    and kind in ("energy", "congestion")
                    and payee == own
                ):
                    continue
                for period in increase.periods if amount else ():
                    yield Charge(
                        payer=buyer,
                        payee=payee,
                        market=market,
                        kind=kind,
                        period=period,
                        mwh=mwh,
                        amount=round(amount, 9),
                        transaction=name,
                    )


def reservations_of(request: Request, route: list[Leg], name: str) -> Iterator[Reservation]:
    held: list[tuple[ReservationKind, str | None, str, float]] = []
    mw = round(request.mw, MW_DECIMALS)
    for leg in route:
        market = request.market_of(leg)
        if transfer := request.transfer(leg):
            held += [("load", market, bus, load_mw) for bus, load_mw in transfer.loads_mw(mw)]
            if transfer.generator is not None:
                held.append(("floor", market, transfer.generator, mw))
                if request.transaction.energy_price is not None:
                    held.append(("direct_sale", market, transfer.generator, mw))
        if leg.exit != END:
            arc = request.arcs[leg.exit]
            held.append(("tie_reverse" if arc.reverse else "tie_forward", None, arc.tie.id, mw))
    for kind, where, element, held_mw in held:
        for period in request.span:
            yield Reservation(
                kind=kind,
                market=where,
                element=element,
                period=period,
                mw=held_mw,
                transaction=name,
            )


def enter(request: Request, route: list[Leg]) -> None:
    book, span = request.book, request.span
    for leg in route:
        if transfer := request.transfer(leg):
            states = book.states[request.market_of(leg)]
            for increase in request.increases(leg) or ():
                changed = transfer.applied(states[increase.periods[0]], request.mw)
                for period in increase.periods:
                    states[period] = changed
        if leg.exit != END:
            free_mw = book.free_mw[leg.exit, span.start : span.stop]
            free_mw[:] = (free_mw - round(request.mw, MW_DECIMALS)).round(MW_DECIMALS)

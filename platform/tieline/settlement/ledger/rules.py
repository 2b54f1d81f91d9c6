"""The rules Once and Neutral, as checks of what stands for one delivery."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from django.db.models import Sum

from tieline.cases import positions, reservations, snapshots
from tieline.cases.models import Case, Holder
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline_solvers.host import ENERGY_KINDS, grid_loads_mw, money_text
from tieline_solvers.model import Accounts, Participant, market_account, participant_account

from ..models import Posting
from . import differences
from .postings import Selection

# A dispatch leaves out what is below its solver's tolerance.
_SAME_MWH = 1e-3
_BETWEEN_MARKETS = ("exchange", "rent_share")
_NOBODY = "it has no load and no buyer to share that"


class Breach(NamedTuple):
    period: int
    text: str
    excuse: str = ""


class _Line(NamedTuple):
    kind: str
    counterparty: str
    mwh: float
    minor: int


class Books:
    """What stands for a delivery in some periods in a row, and the case that it was for."""

    def __init__(self, case: Case, job: Job, delivery: str, periods: range) -> None:
        self.case, self.job, self.periods = case, job, periods
        self.state = snapshots.capture(case, periods=periods, delivery=delivery)
        self.document, self.hours = self.state.document, case.horizon.period_hours
        self.lines: dict[tuple[str, int], list[_Line]] = defaultdict(list)
        """By account and period. Income and energy that is sold are positive."""
        for line, figures in differences.posted(case, delivery, periods).items():
            self.lines[line[1], line[4]].append(_Line(line[3], line[0], *figures))
        self.earlier: dict[tuple[str, int], np.ndarray[Any, Any]] = defaultdict(lambda: np.zeros(2))
        """The MWh that each participant has bought and sold in the stages before."""
        for one in self.state.positions:
            self.earlier[one.participant, one.period] += (one.bought_mwh, one.sold_mwh)

    def sold_mwh(self, account: str, period: int) -> float:
        """Net, by this delivery."""
        return math.fsum(one.mwh for one in self.lines[account, period] if one.kind in ENERGY_KINDS)

    def mwh(self, party: Participant, field: str) -> dict[int, float]:
        values = self.document.values("participant", party.id, field) * self.hours
        return dict(zip(self.periods, values.tolist(), strict=True))

    def money(self, minor: float) -> str:
        return money_text(round(minor), self.case.currency)

    def rounding_minor(self, market: str, period: int) -> int:
        """Each charge may be off by one unit, and a line holds at most two."""
        return 2 * len(self.lines[market_account(market), period]) + 1

    @cached_property
    def loads_mw(self) -> dict[tuple[str, int], dict[str, tuple[float, float]]]:
        found = grid_loads_mw(self.document)
        return {(market, self.periods[period]): buses for market, period, buses in found}

    @cached_property
    def reports(self) -> dict[tuple[str, int], dict[str, Any]]:
        """Each market's periods in a result of `dispatch` or `congestion`."""
        result = results.load(self.job).without("charges", "reservations").within(self.periods)
        markets = result.data()["markets"] if self.job.solver in ("dispatch", "congestion") else {}
        return {(m, one["period"]): one for m, part in markets.items() for one in part["periods"]}

    @cached_property
    def _buying(self) -> set[tuple[str, int]]:
        home = {party.id: party.market for party in self.document.participants}
        return {(home[at[0]], at[1]) for at, mwh in self.earlier.items() if mwh[0] > mwh[1]}

    def excuse(self, market: str, period: int) -> str:
        has_load = any(mw > 0 for mw, _ in self.loads_mw.get((market, period), {}).values())
        return "" if has_load or (market, period) in self._buying else _NOBODY


def demand_once(books: Books) -> Iterator[Breach]:
    """Demand and capacity that bookings have taken are not traded again."""
    for party in books.document.participants:
        storage_mwh = party.storage.power_mw * books.hours if party.storage else 0.0
        for field, sign, verb in (("demand_mw", -1, "buys"), ("capacity_mw", 1, "sells")):
            for period, own_mwh in books.mwh(party, field).items():
                bought_mwh, sold_mwh = books.earlier.get((party.id, period), (0.0, 0.0))
                booked_mwh = sign * (sold_mwh - bought_mwh)
                open_mwh = max(own_mwh - booked_mwh, 0.0) + storage_mwh
                mwh = sign * books.sold_mwh(participant_account(party.id), period)
                if booked_mwh > 0 and mwh > open_mwh + _SAME_MWH:
                    text = f"{verb} {mwh:.6g} MWh, but its bookings leave {open_mwh:.6g} open"
                    yield Breach(period, f'Once: "{party.id}" {text}')


def dispatch_once(books: Books) -> Iterator[Breach]:
    """Each account is paid for its output and billed for its load, less what it has traded."""
    accounts, skipped = Accounts(books.document), _beyond_positions(books)
    for (market, period), report in books.reports.items():
        due_mwh: dict[str, float] = defaultdict(float)
        for unit, mw in (report.get("generation_mw") or report.get("final_mw") or {}).items():
            due_mwh[accounts.generator(market, unit)] += mw * books.hours
        buses = books.loads_mw[market, period]
        for bus, (demand_mw, _) in buses.items():
            due_mwh[accounts.load(market, bus)] -= demand_mw * books.hours
        for party in (one for one in books.document.participants if one.market == market):
            account = participant_account(party.id)
            bought_mwh, sold_mwh = books.earlier.get((party.id, period), (0.0, 0.0))
            if party.generator:
                due_mwh[account] -= sold_mwh
            if party.owns_load and party.bus in buses:
                kept_mwh = bought_mwh - (0.0 if party.generator else sold_mwh)
                due_mwh[account] += max(min(kept_mwh, buses[party.bus][1] * books.hours), 0.0)
        for account, mwh in due_mwh.items():
            posted_mwh = books.sold_mwh(account, period)
            if abs(posted_mwh - mwh) > _SAME_MWH and account not in skipped:
                yield Breach(
                    period,
                    f"Once: {account} is settled for {posted_mwh:.6g} MWh, but {mwh + 0.0:.6g} of "
                    "its output less its load are open",
                )


def _beyond_positions(books: Books) -> set[str]:
    """The accounts whose positions do not tell what is left of their output and load.

    A document may hold its own sales, and some participants supply themselves.
    """
    accounts, parties = Accounts(books.document), books.document.participants
    own = reservations.held_by(books.case, Holder.DOCUMENT, [""], books.periods)
    found = {
        (accounts.generator if kind == "floor" else accounts.load)(market, element)
        for kind, market, element in {place[1:] for place in own}
        if kind in ("floor", "purchase")
    }
    opening = positions.opening_participants(books.case, books.periods)
    traded = {one.participant for one in books.state.positions if one.delivery}
    for party in parties:
        has_both = all(any(books.mwh(party, key).values()) for key in ("demand_mw", "capacity_mw"))
        if party.id in opening or (party.id in traded and (has_both or party.storage)):
            found.add(participant_account(party.id))
    return found


def _collected(books: Books, kind: str) -> Counter[tuple[str, int]]:
    """What each market holds from bookings, by the ledger and by the case's opening takings."""
    rows = Posting.objects.filter(
        case=books.case,
        market__in=[market.id for market in books.document.markets],
        kind=kind,
        account__startswith=market_account(""),
    ).exclude(entry__transaction="")
    window = books.document.horizon
    postings = Selection.of(rows, books.case.horizon).during(window.start, window.end)
    sums = postings.singles.values_list("market", "period").annotate(Sum("amount_minor"))
    held = Counter({(market, period): int(minor) for market, period, minor in sums})
    for row, bundle in postings.bundled():
        for _, period, minor, _ in bundle.postings():
            held[row.market, period] += minor
    for one in positions.takings(books.case, books.periods, only_opening=True):
        if bool(one.seller) == (kind == "energy"):
            held[one.market, one.period] += round(one.amount / float(books.money(1)))
    return held


def sales_passed_on(books: Books) -> Iterator[Breach]:
    """A market keeps nothing of what it collected for sellers."""
    held = _collected(books, "energy")
    for market in books.document.markets:
        for period in books.periods:
            lines = books.lines[market_account(market.id), period]
            sales = [one.minor for one in lines if one.kind == "sale"]
            if abs(held[market.id, period] + sum(sales)) > len(sales):
                taken, given = map(books.money, (held[market.id, period], -sum(sales)))
                text = f"has collected {taken} for sales with no price, and passed on {given}"
                yield Breach(period, f'Neutral: market "{market.id}" {text}')


def fees_and_rent(books: Books) -> Iterator[Breach]:
    """Beside its fees a market holds no less than nothing, and no more than rent can be."""
    congestion = _collected(books, "congestion")
    prices: dict[tuple[str | None, int], list[float]] = defaultdict(list)
    for (market, period), report in books.reports.items():
        own = (report.get("prices") or report.get("island_prices") or {}).values()
        known = [price for price in own if price is not None]
        for key in (market, None):
            prices[key, period] += [min(known), max(known)] if known else []
    for market in (one.id for one in books.document.markets):
        for period in books.periods:
            lines = [
                one for one in books.lines[market_account(market), period] if one.kind != "sale"
            ]
            held = congestion[market, period] + sum(one.minor for one in lines)
            exchanges = any(one.kind in _BETWEEN_MARKETS for one in lines)
            ends = prices[None if exchanges else market, period] or [0.0]
            # Rent comes from differences in price, and from losses at a price below zero.
            spread = max(ends) - min(ends) + max(-min(ends), 0.0)
            mwh = sum(abs(one.mwh) for one in lines if one.kind in ("energy", "exchange"))
            most = max(congestion[market, period], 0) + spread * mwh / float(books.money(1))
            if held < -(rounding := books.rounding_minor(market, period)):
                text = f"is {books.money(-held)} short of its fees"
            elif held > most + rounding:
                text = f"holds {books.money(held)} beside its fees, but its rent is at most "
                text += books.money(most)
            else:
                continue
            yield Breach(period, f'Neutral: market "{market}" {text}', books.excuse(market, period))


def meters_once(books: Books) -> Iterator[Breach]:
    """With its imbalance, each participant is settled for just what its meter shows."""
    for party in (one for one in books.document.participants if one.metered_mw is not None):
        for period, metered_mwh in books.mwh(party, "metered_mw").items():
            bought_mwh, sold_mwh = books.earlier.get((party.id, period), (0.0, 0.0))
            mwh = sold_mwh - bought_mwh + books.sold_mwh(participant_account(party.id), period)
            if abs(mwh - metered_mwh) > _SAME_MWH:
                text = f"is settled for {mwh:.6g} MWh, but its meter shows {metered_mwh:.6g}"
                yield Breach(period, f'Once: "{party.id}" {text}')


def imbalance_passed_on(books: Books) -> Iterator[Breach]:
    for market in (one.id for one in books.document.markets):
        for period in books.periods:
            held = sum(one.minor for one in books.lines[market_account(market), period])
            if abs(held) > books.rounding_minor(market, period):
                text = f'Neutral: market "{market}" is left with {books.money(held)} of imbalance'
                yield Breach(period, text, books.excuse(market, period))

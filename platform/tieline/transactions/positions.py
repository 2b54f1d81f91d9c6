"""Enters what bookings and their reductions trade and pay in the case's running totals."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache

from tieline.cases import positions
from tieline.cases.models import Case
from tieline.cases.positions import Changes, Row
from tieline.settlement.ledger.services import Due
from tieline_solvers.host import MW_DECIMALS, money_text
from tieline_solvers.model import market_account

from .models import Cut, Transaction


def enter_bookings(
    case: Case, rows: Sequence[Transaction], dues: Mapping[str, Sequence[Due]]
) -> None:
    """Of the rows that have dues, which are the confirmed ones. Hold the case's lock."""
    positions.enter(case, (_booked(case, row, dues[row.key]) for row in rows if row.key in dues))


def _booked(case: Case, row: Transaction, dues: Sequence[Due]) -> Changes:
    rises = (Cut(period, 0.0, mw) for period, mw in row.booked_mw(case.horizon).items())
    return changes_of(case, row, rises, dues)


def changes_of(case: Case, row: Transaction, cuts: Iterable[Cut], dues: Sequence[Due]) -> Changes:
    """What it adds to the totals when a transaction goes from one MW to another, at these dues."""
    return Changes.of(_positions(case, row, cuts), _takings(case, row, dues))


def _positions(case: Case, row: Transaction, cuts: Iterable[Cut]) -> Iterator[Row]:
    mwh_of = cache(lambda mw: round(mw * (case.period_minutes / 60), MW_DECIMALS))
    for period, before_mw, after_mw in cuts:
        mwh = mwh_of(after_mw) - mwh_of(before_mw)
        yield period, row.seller, "", 0.0, mwh
        yield period, row.buyer, "", mwh, 0.0


def _takings(case: Case, row: Transaction, dues: Sequence[Due]) -> Iterator[Row]:
    """As posted, so that a market passes on just what it holds."""
    amount_of = cache(lambda minor: float(money_text(minor, case.currency)))
    for charge, minor in dues:
        is_sale = charge.kind == "energy"
        if (is_sale or charge.kind == "congestion") and charge.payee == market_account(
            charge.market
        ):
            seller, mwh = (row.seller, charge.mwh) if is_sale else ("", 0.0)
            yield charge.period, charge.market, seller, amount_of(minor), mwh

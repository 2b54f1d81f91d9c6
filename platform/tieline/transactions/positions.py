"""Enters what bookings and their reductions trade and pay in the case's running totals."""

from collections.abc import Iterator, Mapping, Sequence

from tieline.cases import positions
from tieline.cases.models import Case
from tieline.settlement.ledger.services import Due
from tieline_solvers.host import MW_DECIMALS, money_text
from tieline_solvers.model import Position, Taking, market_account

from .models import Cut, Transaction


def enter_bookings(
    case: Case, rows: Sequence[Transaction], dues: Mapping[str, Sequence[Due]]
) -> None:
    """Of the rows that have dues, which are the confirmed ones. Hold the case's lock."""
    held: list[Position] = []
    taken: list[Taking] = []
    for row in (row for row in rows if row.key in dues):
        changes = (Cut(period, 0.0, mw) for period, mw in row.booked_mw(case.horizon).items())
        held += [one for change in changes for one in positions_of(case, row, change)]
        taken += _takings(case, row, dues[row.key])
    positions.add(case, held, taken)


def enter_reduction(case: Case, row: Transaction, cuts: Sequence[Cut], dues: Sequence[Due]) -> None:
    held = [one for cut in cuts for one in positions_of(case, row, cut)]
    positions.add(case, held, list(_takings(case, row, dues)))


def positions_of(case: Case, row: Transaction, change: Cut) -> Iterator[Position]:
    """What it adds to both sides when a transaction goes from one MW to another."""
    hours, period = case.period_minutes / 60, change.period
    before, after = (round(mw * hours, MW_DECIMALS) for mw in change[1:])
    if mwh := after - before:
        yield Position(participant=row.seller, period=period, sold_mwh=mwh)
        yield Position(participant=row.buyer, period=period, bought_mwh=mwh)


def _takings(case: Case, row: Transaction, dues: Sequence[Due]) -> Iterator[Taking]:
    """As posted, so that a market passes on just what it holds."""
    for charge, minor in dues:
        is_sale = charge.kind == "energy"
        if charge.payee == market_account(charge.market) and (
            is_sale or charge.kind == "congestion"
        ):
            yield Taking.model_construct(
                market=charge.market,
                period=charge.period,
                amount=float(money_text(minor, case.currency)),
                seller=row.seller if is_sale else None,
                mwh=charge.mwh if is_sale else 0.0,
            )

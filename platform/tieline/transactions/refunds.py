"""What a buyer gets back when its booking is reduced. The service and the audit both ask here.

What was paid for the MWh is reversed, and a curtailment ends there. A cancellation adds the
difference from what it saves today.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from tieline.settlement.ledger.services import BareCharge, Due, rounded
from tieline_solvers.host import Saving, money_text
from tieline_solvers.model import market_account, participant_account

from .models import Cut, Transaction
from .rounding import NOISE_MINOR, in_minor, whole_due

FEES = ("wheeling", "tie_fee")


def as_paid(
    paid: Sequence[Due], cuts: Sequence[Cut], *, with_fees: bool = True
) -> list[BareCharge]:
    """Each payee gives back as much of what it got for a period as is cut of that period's MWh.

    A negative fee is always paid back, or booking and cancelling would earn it.
    """
    lost = {cut.period: 1 - cut.kept_mw / cut.booked_mw for cut in cuts}
    return [
        BareCharge._make((*charge[:5], -share * charge.mwh, -share * charge.amount))
        for charge, minor in paid
        if (share := lost.get(charge.period))
        and (with_fees or charge.kind not in FEES or minor < 0)
    ]


def differences(
    row: Transaction,
    booked: Iterable[BareCharge],
    savings: Mapping[int, Saving | None],
    *,
    capped: bool,
) -> list[Due]:
    """What the buyer owes beside the reversal of `booked`, the charges for the MWh it gives up.

    Markets are owed the difference in congestion. That in energy is the seller's, since its
    market has passed on, or will, what it collected for each sale.
    """
    paid: dict[int, dict[tuple[str, str], float]] = defaultdict(lambda: defaultdict(float))
    for charge in booked:
        paid[charge.period][charge.kind, charge.market] += charge.amount
    congestion: list[BareCharge] = []
    energy: list[BareCharge] = []
    for period, saving in sorted(savings.items()):
        if saving is None:
            continue
        own = list(_congestion(row, period, paid[period], saving))
        if not capped or math.fsum(charge.amount for charge in own) >= 0:
            congestion += own
        if row.energy_price is None:
            market, seller = row.outcome["route"][0], participant_account(row.seller)
            amount = paid[period]["energy", market] - saving.energy
            energy.append(_charge(row, seller, market, "energy", period, amount))
    currency = row.case.currency
    dues = [*_rounded_up(congestion, currency), *rounded(energy, currency)]
    return [whole_due(charge, minor, currency) for charge, minor in dues if minor]


def _congestion(
    row: Transaction, period: int, paid: Mapping[tuple[str, str], float], saving: Saving
) -> Iterator[BareCharge]:
    for market in sorted({*saving.congestion, *(at for kind, at in paid if kind == "congestion")}):
        amount = paid.get(("congestion", market), 0.0) - saving.congestion.get(market, 0.0)
        yield _charge(row, market_account(market), market, "congestion", period, amount)


def _charge(
    row: Transaction, payee: str, market: str, kind: str, period: int, amount: float
) -> BareCharge:
    return BareCharge(participant_account(row.buyer), payee, market, kind, period, 0.0, amount)


def _rounded_up(charges: Sequence[BareCharge], currency: str) -> list[Due]:
    """The total goes against the buyer, so that no cycle of cancellations gains by rounding."""
    dues = rounded(charges, currency)
    short = [in_minor(charge.amount, currency) - minor for charge, minor in dues]
    if math.fsum(short) > NOISE_MINOR:
        at = short.index(max(short))
        dues[at] = Due(dues[at].charge, dues[at].minor + 1)
    return dues


def standing_dues(incomes: Iterable[Any], currency: str) -> list[Due]:
    """The net of a transaction's postings so far, given those on the payees' side."""
    sums: dict[tuple[Any, ...], tuple[float, int]] = {}
    for row in incomes:
        line = (row.counterparty, row.account, row.market, row.kind, row.period)
        mwh, minor = sums.get(line, (0.0, 0))
        sums[line] = (mwh + row.mwh, minor + row.amount_minor)
    amount_of = cache(lambda minor: float(money_text(minor, currency)))
    return [
        Due(BareCharge._make((*line, mwh, amount_of(minor))), minor)
        for line, (mwh, minor) in sums.items()
    ]

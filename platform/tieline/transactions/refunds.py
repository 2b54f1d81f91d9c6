"""What a buyer gets back when its booking is reduced. The service and the audit both ask here."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from tieline.settlement.ledger.services import Due, rounded
from tieline_solvers import Charge
from tieline_solvers.host import money_text

from .models import Cut, Reason

# Gets what stands for a transaction, and gives the charges to add. A refund is negative.
RefundRule = Callable[[Sequence[Due], Sequence[Cut]], list[Charge]]


def as_paid(paid: Sequence[Due], cuts: Sequence[Cut]) -> list[Charge]:
    """Each payee gives back as much of what it got for a period as is cut of that period's MWh."""
    lost = {cut.period: 1 - cut.kept_mw / cut.booked_mw for cut in cuts}
    return [
        charge.model_copy(update={"mwh": -share * charge.mwh, "amount": -share * charge.amount})
        for charge, _ in paid
        if (share := lost.get(charge.period))
    ]


RULES: dict[str, RefundRule] = {Reason.CANCELLED: as_paid, Reason.CURTAILED: as_paid}


def refund_dues(paid: Sequence[Due], cuts: Sequence[Cut], reason: str, currency: str) -> list[Due]:
    return rounded(RULES[reason](paid, cuts), currency)


def standing_dues(incomes: Iterable[Any], transaction: str, currency: str) -> list[Due]:
    """The net of a transaction's postings so far, given those on the payees' side."""
    sums: dict[tuple[Any, ...], tuple[float, int]] = {}
    for row in incomes:
        line = (row.counterparty, row.account, row.market, row.kind, row.period)
        mwh, minor = sums.get(line, (0.0, 0))
        sums[line] = (mwh + row.mwh, minor + row.amount_minor)
    names = ("payer", "payee", "market", "kind", "period")
    return [
        Due(
            Charge(
                **dict(zip(names, line, strict=True)),
                mwh=mwh,
                amount=float(money_text(minor, currency)),
                transaction=transaction,
            ),
            minor,
        )
        for line, (mwh, minor) in sums.items()
    ]

"""Adds what a result takes to its case, as the platform does when it books or settles."""

from collections import defaultdict
from collections.abc import Iterable

from .model import Case, Charge, Result, Taking, market_account
from .model.columns import rows_of
from .registry import registry


def apply_result(case: Case, result: Result) -> Case:
    """The case with the result's reservations and positions, on which later solves build.

    The transactions that a result has decided leave the case, and their markets' takings enter it.
    """
    plugin = registry().get(result.solver)
    update: dict[str, object] = {
        "reservations": (*case.reservations, *result.reservations),
        "positions": (*case.positions, *plugin.positions(case, result)),
    }
    if plugin.routes_transactions:
        sellers = dict(
            zip(case.transaction_ids(), (t.seller for t in case.transactions), strict=True)
        )
        found = takings_of(rows_of(result, "charges"), sellers)
        update |= {"transactions": (), "takings": (*case.takings, *found)}
    return case.model_copy(update=update)


def takings_of(charges: Iterable[Charge], sellers: dict[str, str]) -> list[Taking]:
    """From the charges of bookings. `sellers` names the seller of each transaction."""
    sums: dict[tuple[str, int, str | None], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for charge in charges:
        if charge.payee == market_account(charge.market) and charge.kind in (
            "energy",
            "congestion",
        ):
            seller = sellers[charge.transaction or ""] if charge.kind == "energy" else None
            total = sums[charge.market, charge.period, seller]
            total[0] += charge.amount
            total[1] += charge.mwh if seller else 0.0
    return [
        Taking(market=market, period=period, seller=seller, amount=amount, mwh=mwh)
        for (market, period, seller), (amount, mwh) in sums.items()
    ]

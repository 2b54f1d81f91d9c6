"""Adds what a result takes to its case, as the platform does when it books or settles."""

from collections import defaultdict
from collections.abc import Iterable

from .model import Case, Charge, Result, Taking, Transaction, market_account
from .model.columns import rows_of
from .registry import registry


def apply_result(case: Case, result: Result) -> Case:
    """The case with the result's reservations and positions, on which later solves build.

    The transactions that a result has decided leave the case, and their markets' takings enter it.
    """
    plugin = registry().get(result.solver)
    if result.status == "stopped" and not isinstance(result, plugin.result_model):
        # The run was stopped before the solver had anything to give.
        return case
    update: dict[str, object] = {
        "reservations": (*case.reservations, *result.reservations),
        "positions": (*case.positions, *plugin.positions(case, result)),
    }
    if plugin.routes_transactions:
        asked = dict(zip(case.transaction_ids(), case.transactions, strict=True))
        found = _takings(rows_of(result, "charges"), {name: t.seller for name, t in asked.items()})
        update |= {"transactions": _undecided(asked, result), "takings": (*case.takings, *found)}
    return case.model_copy(update=update)


def _undecided(asked: dict[str, Transaction], result: Result) -> tuple[Transaction, ...]:
    """A stopped result has decided only the first, which it lists. The rest keep their names."""
    if result.status != "stopped":
        return ()
    rest = list(asked.items())[len(getattr(result, "transactions", ())) :]
    return tuple(one.model_copy(update={"id": name}) for name, one in rest)


def _takings(charges: Iterable[Charge], sellers: dict[str, str]) -> list[Taking]:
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

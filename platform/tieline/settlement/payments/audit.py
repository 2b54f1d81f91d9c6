"""Checks the payments that came from bank statements against the transfers behind them."""

from collections import defaultdict
from collections.abc import Iterator

from tieline.cases.models import Case
from tieline_solvers.host import money_text

from ..models import BankMatch


def bank_mismatches(case: Case) -> Iterator[str]:
    rows = BankMatch.objects.filter(payment__position__statement__case=case)
    transfers: dict[object, list[BankMatch]] = defaultdict(list)
    first: dict[tuple[object, ...], BankMatch] = {}
    for row in rows.select_related("payment__position").order_by("pk"):
        transfers[row.transfer].append(row)
        payment = row.payment
        key = (payment.position_id, payment.paid_on, row.transfer_minor, row.account)
        twin = first.setdefault((*key, row.bank_reference), row)
        if row.bank_reference and twin is not row:
            yield f"{payment}: it records the same bank transfer as {twin.payment}"
    for shares in transfers.values():
        paid = sum(row.payment.amount_minor * row.payment.position.direction for row in shares)
        for moved in sorted({row.transfer_minor for row in shares} - {paid}):
            bank, books = (money_text(minor, case.currency) for minor in (moved, paid))
            yield f"{shares[0].payment}: its bank transfer is {bank}, but {books} is recorded"

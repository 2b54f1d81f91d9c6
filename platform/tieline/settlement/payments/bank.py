"""Shows how a bank statement matches the amounts due, and records those matches."""

import uuid

from django.db.transaction import atomic

from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.views import find
from tieline.cases.locking import lock
from tieline.cases.models import Case, Market
from tieline_solvers.host import BankStatement

from ..models import BankMatch
from .bank_schemas import BankMatches
from .matching import match_transfers
from .services import store_payment


def preview_matches(
    case: Case, market: str, statement: BankStatement, *, receipt: PendingReceipt = NO_RECEIPT
) -> BankMatches:
    find(Market.objects.filter(case=case), "market", key=market)
    matches = match_transfers(case, market, statement)
    with atomic():
        receipt.complete("")
    return BankMatches.of(matches, statement, case.currency, recorded=False)


def record_matches(
    case: Case,
    market: str,
    statement: BankStatement,
    fingerprint: str,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
) -> BankMatches:
    """Records all the matches of a preview, or none. Raises `Conflict` if they have changed."""
    with atomic():
        # Matched under the lock, so that two uploads cannot both find a transfer new.
        case = lock(case.pk)
        find(Market.objects.filter(case=case), "market", key=market)
        matches = match_transfers(case, market, statement)
        planned = BankMatches.of(matches, statement, case.currency, recorded=False)
        if planned.fingerprint != fingerprint:
            raise Conflict(
                "matches_changed",
                "These are no longer the matches: the file is another, or payments have been "
                "recorded since. Look at them again.",
            )
        for match in matches:
            transfer = uuid.uuid4()
            for share in match.shares:
                BankMatch.objects.create(
                    payment=store_payment(case, share.payment),
                    transfer=transfer,
                    transfer_minor=match.minor,
                    form=statement.form,
                    account=match.transfer.account,
                    bank_reference=match.transfer.bank_reference,
                )
        receipt.complete("")
    return BankMatches.of(matches, statement, case.currency, recorded=True)

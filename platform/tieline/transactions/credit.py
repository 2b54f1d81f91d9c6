"""Credit limits in a live market: the most that a participant may owe, billed or not."""

from collections import Counter
from collections.abc import Collection, Iterable

from django.db.models import Q, Sum

from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline.settlement.ledger.services import Due
from tieline.settlement.models import Payment, Posting
from tieline_solvers.host import money_text
from tieline_solvers.model import Participant, participant_account


class CreditLines:
    """Of some participants, as the ledger stands. Hold the case's lock while it is in use."""

    def __init__(self, case: Case, participants: Collection[str]) -> None:
        definition, self._currency = load_definition(case.definition_id), case.currency
        self._limited = {
            participant_account(party.id): party
            for party in definition.participants
            if definition.rules and party.credit_limit is not None and party.id in participants
        }
        self._owed_minor = {account: owed_minor(case, account) for account in self._limited}

    def draw(self, dues: Iterable[Due]) -> tuple[Participant, str] | None:
        """Counts the dues in, or else tells whose limit they would pass, and how.

        What lowers a debt always goes through, also one that is above its limit.
        """
        rise: Counter[str] = Counter()
        for charge, minor in dues if self._limited else ():
            rise[charge.payer] += minor
            rise[charge.payee] -= minor
        for account, party in self._limited.items():
            owed = money_text(self._owed_minor[account] + rise[account], self._currency)
            if rise[account] > 0 and float(owed) > (party.credit_limit or 0.0):
                limit = f"its credit_limit ({party.credit_limit:.15g})"
                return party, f'"{party.id}" would owe {owed}, which is above {limit}.'
        for account in self._limited:
            self._owed_minor[account] += rise[account]
        return None


def owed_minor(case: Case, account: str) -> int:
    """Net over all markets, after the payments that are recorded. Negative if it is owed money."""
    postings = Posting.objects.filter(case=case, account=account)
    payments = Payment.objects.filter(
        position__statement__case=case, position__counterparty=account
    )
    its_own = Q(position__net_minor__lt=0)
    paid = payments.aggregate(
        sent=Sum("amount_minor", filter=its_own, default=0),
        received=Sum("amount_minor", filter=~its_own, default=0),
    )
    earned = postings.aggregate(minor=Sum("amount_minor", default=0))["minor"]
    return int(paid["received"] - paid["sent"] - earned)

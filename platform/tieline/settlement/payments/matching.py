"""Matches a bank statement's transfers to amounts due. It writes nothing."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, Literal

from tieline.cases.models import Case
from tieline_solvers.host import BankStatement, Transfer, money_text
from tieline_solvers.model import currency_decimals

from ..ledger.services import LARGEST_ENTRY_MINOR
from ..models import BankMatch, Payment
from ..references import quoted_in
from .services import dues

Reason = Literal[
    "pending",
    "other_currency",
    "batch",
    "bad_amount",
    "no_reference",
    "unknown_reference",
    "several_references",
    "possible_duplicate",
    "nothing_to_reverse",
    "exceeds_paid",
]
# How far apart two records may date one transfer: by its value date, or by a person's guess.
_DATE_SLACK = timedelta(days=7)


@dataclass
class Share:
    """What a transfer pays on one amount due."""

    due: Any
    """A row of `dues()`."""
    payment: Payment
    """Unsaved until the match is recorded."""
    open_minor: int
    """What stays open after it."""


@dataclass
class Match:
    """A transfer has new `shares`, or was `recorded_as` payments, or is left over for a reason."""

    transfer: Transfer
    minor: int = 0
    shares: list[Share] = field(default_factory=list)
    recorded_as: list[Payment] = field(default_factory=list)
    reason: Reason | None = None
    detail: str = ""


class _LeftOver(Exception):
    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason, self.detail = reason, detail


@dataclass
class _Record:
    """A transfer that the books already have: from a bank statement, or typed in by hand."""

    payments: list[Payment]
    minor: int
    day: date
    source: BankMatch | None
    is_taken: bool = False
    """A transfer of this file has been found to be this one."""


class _Matcher:
    def __init__(self, case: Case, market: str, statement: BankStatement) -> None:
        self.currency, self.form = case.currency, statement.form
        self.payments: dict[int, list[Payment]] = defaultdict(list)
        self.records: dict[tuple[int, int], list[_Record]] = defaultdict(list)
        """By position and the transfer's amount."""
        self.seen: dict[tuple[object, ...], Transfer] = {}
        quoted = {pk for one in statement.transfers for pk in quoted_in(one.text).values() if pk}
        own = dues().filter(statement__case=case, statement__market=market, pk__in=quoted)
        self.dues: dict[int, Any] = {due.pk: due for due in own}
        from_bank: dict[object, _Record] = {}
        rows = Payment.objects.filter(position__in=list(self.dues)).select_related("bank_match")
        for payment in rows.order_by("pk"):
            self._remember(payment, from_bank)
        stored = [payment for each in self.payments.values() for payment in each]
        reversed_ids = {payment.reverses_id for payment in stored}
        self.undone = {id(p) for p in stored if p.reverses_id or p.pk in reversed_ids}
        """Reversals and what they undo, by identity, since planned payments have no id yet."""

    def _remember(self, payment: Payment, from_bank: dict[object, _Record]) -> None:
        self.payments[payment.position_id].append(payment)
        source = getattr(payment, "bank_match", None)
        minor = payment.amount_minor * self.dues[payment.position_id].direction
        record = _Record([], source.transfer_minor if source else minor, payment.paid_on, source)
        if source:
            record = from_bank.setdefault(source.transfer, record)
        record.payments.append(payment)
        self.records[payment.position_id, record.minor].append(record)

    def identify(self, match: Match) -> list[Any]:
        """Sets the amount, and gives the dues that the transfer quotes."""
        transfer = match.transfer
        if transfer.booked_on is None:
            raise _LeftOver("pending", "The bank has not booked it.")
        if transfer.currency not in (None, self.currency):
            raise _LeftOver("other_currency", f"The case's currency is {self.currency}.")
        if transfer.is_unsplit_batch:
            raise _LeftOver("batch", "It is a batch whose parts are missing or do not add up.")
        minor: Decimal = transfer.amount.scaleb(currency_decimals(self.currency))
        if not 0 < abs(minor) <= LARGEST_ENTRY_MINOR or minor != int(minor):
            unit = f"{money_text(1, self.currency)} {self.currency}"
            raise _LeftOver("bad_amount", f"It is zero, too large, or finer than {unit}.")
        match.minor = int(minor)
        if not (quoted := quoted_in(transfer.text)):
            raise _LeftOver("no_reference", "It quotes no payment reference.")
        for reference, pk in quoted.items():
            if pk not in self.dues:
                fault = "is mistyped" if pk is None else "is no amount due of this market"
                raise _LeftOver("unknown_reference", f"{reference} {fault}.")
        return [self.dues[pk] for pk in quoted.values() if pk]

    def _free_records(self, match: Match, quoted: list[Any]) -> Iterator[_Record]:
        records = (record for due in quoted for record in self.records[due.pk, match.minor])
        return (record for record in records if not record.is_taken)

    def _is_another(self, transfer: Transfer, source: BankMatch) -> bool:
        """Whether the bank itself tells the two apart. Its formats need not agree on references."""
        pairs = (transfer.bank_reference, source.bank_reference), (transfer.account, source.account)
        return source.form == self.form and any(a and b and a != b for a, b in pairs)

    def find_recorded(self, match: Match, quoted: list[Any], *, by_reference: bool) -> None:
        transfer = match.transfer
        for record in self._free_records(match, quoted):
            source = record.source
            if not source or record.day != transfer.booked_on or self._is_another(transfer, source):
                continue
            if not by_reference or source.bank_reference == transfer.bank_reference:
                record.is_taken, match.recorded_as = True, record.payments
                return

    def refuse_repeat(self, match: Match, quoted: list[Any]) -> None:
        one = match.transfer
        key = (one.account, one.bank_reference, one.booked_on, match.minor, *quoted)
        if one.bank_reference and (first := self.seen.setdefault(key, one)) is not one:
            raise _LeftOver("possible_duplicate", f"It repeats {first.place}.")

    def _refuse_lookalike(self, match: Match, quoted: list[Any], day: date) -> None:
        transfer = match.transfer
        for record in self._free_records(match, quoted):
            if source := record.source:
                same = transfer.bank_reference and transfer.bank_reference == source.bank_reference
                is_near = abs(record.day - day) <= _DATE_SLACK
                is_alike = same or (is_near and not self._is_another(transfer, source))
            else:
                is_alike = record.day >= day - _DATE_SLACK
            if is_alike:
                record.is_taken = True
                raise _LeftOver(
                    "possible_duplicate",
                    f"Payment {record.payments[0].pk} of {record.day} has the same amount. "
                    "If this is another, record it by hand.",
                )

    def allot(self, match: Match, quoted: list[Any], day: date) -> None:
        self._refuse_lookalike(match, quoted, day)
        if match.transfer.is_reversal:
            planned = self._reversals(match, quoted, day)
        elif len(quoted) == 1:
            planned = [(quoted[0], match.minor * quoted[0].direction, None)]
        elif match.minor == sum(due.open_minor * due.direction for due in quoted):
            planned = [(due, due.open_minor, None) for due in quoted if due.open_minor]
        else:
            raise _LeftOver("several_references", "It is not the sum of what is open on them.")
        for due, minor, _ in planned:
            paid = abs(due.net_minor) - due.open_minor
            if paid + minor < 0:
                told = f"It takes back more than the {money_text(paid, self.currency)} paid."
                raise _LeftOver("exceeds_paid", told)
            if minor - due.open_minor > LARGEST_ENTRY_MINOR:
                raise _LeftOver("bad_amount", "The payments would be too large for the ledger.")
        for due, minor, undone in planned:
            payment = Payment(position=due, amount_minor=minor, paid_on=day, reverses=undone)
            payment.reference = undone.reference if undone else self._new_reference(match, due)
            due.open_minor -= minor
            self.payments[due.pk].append(payment)
            if undone:
                self.undone |= {id(payment), id(undone)}
            match.shares.append(Share(due, payment, due.open_minor))

    def _reversals(
        self, match: Match, quoted: list[Any], day: date
    ) -> list[tuple[Any, int, Payment | None]]:
        """Undoes the latest payment on each due, if together they are the amount."""
        planned: list[tuple[Any, int, Payment | None]] = []
        for due in quoted:
            standing = [
                one
                for one in self.payments[due.pk]
                if id(one) not in self.undone
                and one.paid_on <= day
                and (len(quoted) > 1 or one.amount_minor * due.direction == -match.minor)
            ]
            planned += [(due, -one.amount_minor, one) for one in standing[-1:]]
        if sum(minor * due.direction for due, minor, _ in planned) != match.minor:
            raise _LeftOver("nothing_to_reverse", "No payment of this amount stands.")
        return planned

    def _new_reference(self, match: Match, due: Any) -> str:
        first = match.transfer.bank_reference or f"bank statement {match.transfer.booked_on}"
        taken = {payment.reference for payment in self.payments[due.pk]}
        numbered = (f"{first} #{n}" if n > 1 else first for n in range(1, len(taken) + 2))
        return next(reference for reference in numbered if reference not in taken)


def match_transfers(case: Case, market: str, statement: BankStatement) -> list[Match]:
    """In the order in which to record them: by day, and payments before what takes them back."""
    matcher, matches = _Matcher(case, market, statement), list(map(Match, statement.transfers))
    quoted: dict[int, list[Any]] = {}
    for match in matches:
        try:
            own = matcher.identify(match)
            matcher.refuse_repeat(match, own)
            quoted[id(match)] = own
        except _LeftOver as left:
            match.reason, match.detail = left.reason, left.detail

    def order(match: Match) -> tuple[date, bool, bool]:
        takes_back = all(match.minor * due.direction < 0 for due in quoted.get(id(match), ()))
        return match.transfer.booked_on or date.max, match.transfer.is_reversal, takes_back

    def undecided() -> Iterator[Match]:
        return (match for match in matches if not (match.reason or match.recorded_as))

    matches.sort(key=order)
    # The surest pairs first, so that a lookalike cannot take another transfer's record.
    for by_reference in (True, False):
        for match in undecided():
            matcher.find_recorded(match, quoted[id(match)], by_reference=by_reference)
    for match in undecided():
        try:
            matcher.allot(match, quoted[id(match)], order(match)[0])
        except _LeftOver as left:
            match.reason, match.detail = left.reason, left.detail
    return matches

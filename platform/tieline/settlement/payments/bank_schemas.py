"""A bank statement's matches as the API and the admin show them."""

import hashlib
import json
from datetime import date
from decimal import Decimal

from pydantic import Field

from tieline.api.money import Money
from tieline_solvers import Output
from tieline_solvers.host import BankStatement, ReadingOptions, money_text
from tieline_solvers.model import currency_decimals

from ..references import payment_reference
from .matching import Match, Reason, Share

_SHOWN_LETTERS = 500


class BankUpload(ReadingOptions):
    """The fields of a form beside its `file`."""

    confirm: str | None = Field(None, pattern=r"^[0-9a-f]{64}$")
    """The `fingerprint` of the matches that you saw, to record them. Without it, nothing is."""


class _BankTransfer(Output):
    place: str
    """Where it stands in the file."""
    booked_on: date | None
    amount: Money
    """Positive into the market's account."""
    currency: str
    party: str
    text: str
    bank_reference: str


class MatchedPayment(Output):
    id: int | None
    """Null until it is recorded."""
    statement: int
    counterparty: str
    payment_reference: str
    amount: Money
    """Positive pays what is due; negative takes some back."""
    is_reversal: bool
    open: Money
    """What stays open after it."""

    @classmethod
    def of(cls, share: Share, currency: str) -> "MatchedPayment":
        return cls(
            id=share.payment.pk,
            statement=share.due.statement.number,
            counterparty=share.due.counterparty,
            payment_reference=payment_reference(share.due.pk),
            amount=money_text(share.payment.amount_minor, currency),
            is_reversal=share.payment.reverses is not None,
            open=money_text(share.open_minor, currency),
        )


class MatchedTransfer(_BankTransfer):
    payments: list[MatchedPayment]


class KnownTransfer(_BankTransfer):
    payment_ids: list[int]


class LeftOverTransfer(_BankTransfer):
    reason: Reason
    detail: str


class BankMatches(Output):
    """Each transfer of the file is in one of the three lists."""

    recorded: bool
    """False for a preview."""
    fingerprint: str
    """Send it as `confirm`, with the same file, to record `matched`."""
    matched: list[MatchedTransfer]
    already_recorded: list[KnownTransfer]
    left_over: list[LeftOverTransfer]
    warnings: list[str]

    @classmethod
    def of(
        cls, matches: list[Match], statement: BankStatement, currency: str, *, recorded: bool
    ) -> "BankMatches":
        matched, known, left = [], [], []
        for match in matches:
            one = match.transfer
            amount, unit = one.amount, Decimal(1).scaleb(-currency_decimals(currency))
            if one.currency in (None, currency) and amount == amount.quantize(unit):
                amount = amount.quantize(unit)
            told = one.model_dump(include=set(_BankTransfer.model_fields)) | {
                "amount": f"{amount:f}",
                "currency": one.currency or currency,
                "text": one.text[:_SHOWN_LETTERS],
            }
            if match.reason:
                left.append(LeftOverTransfer(**told, reason=match.reason, detail=match.detail))
            elif match.recorded_as:
                known.append(KnownTransfer(**told, payment_ids=[p.pk for p in match.recorded_as]))
            else:
                shares = [MatchedPayment.of(share, currency) for share in match.shares]
                matched.append(MatchedTransfer(**told, payments=shares))
        warnings = list(statement.warnings)
        if any(one.currency is None for one in statement.transfers):
            warnings.append(
                f"Amounts for which the file names no currency were read as {currency}."
            )
        without_ids = {"payments": {"__all__": {"id"}}}
        plan = json.dumps([one.model_dump(mode="json", exclude=without_ids) for one in matched])
        return cls(
            recorded=recorded,
            fingerprint=hashlib.sha256(plan.encode()).hexdigest(),
            matched=matched,
            already_recorded=known,
            left_over=left,
            warnings=warnings,
        )

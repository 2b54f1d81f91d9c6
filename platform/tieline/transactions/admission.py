"""What a live market adds to a routed request: credit limits, and the fee that rounding is due."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from tieline.cases.gates import rules_of
from tieline.cases.models import Case
from tieline.queries import insert
from tieline.settlement.ledger.audit import entry_mismatches
from tieline.settlement.ledger.services import BareCharge, Due
from tieline_solvers import Limit
from tieline_solvers.host import money_text
from tieline_solvers.model import market_account

from .credit import CreditLines
from .models import RoundingGain, Terms, Transaction
from .rounding import in_minor, whole_due
from .routing import PricedDecision, amounts_of
from .schemas import Decision

# Beyond these, a share of a minor unit is the noise of floating point.
_FLOAT_DECIMALS = 7


class Admission:
    """Takes the routed requests of some participants in order. Hold the case's lock."""

    def __init__(self, case: Case, participants: Collection[str]) -> None:
        self._case, self._is_live = case, rules_of(case) is not None
        self._credit = CreditLines(case, participants)
        self._gains: dict[str, float] = {}
        if self._is_live:
            gains = RoundingGain.objects.filter(case=case, participant__in=participants)
            self._gains.update(gains.values_list("participant", "minor"))

    def decide(self, row: Terms, routed: PricedDecision) -> PricedDecision:
        """The decision that stands. It may refuse what routing has confirmed."""
        if not self._is_live or routed.outcome["refusal"]:
            return routed
        currency = self._case.currency
        gain = self._gains.get(row.buyer, 0.0) + _gain_minor(routed.dues, currency)
        fee_minor = math.floor(gain)
        dues = [
            *routed.dues,
            *rounding_fee([due.charge for due in routed.dues], fee_minor, currency),
        ]
        amounts = amounts_of(dues, currency)
        if row.max_cost is not None and float(amounts["total_cost"]) > row.max_cost:
            cost = f"would cost {amounts['total_cost']}, with {money_text(fee_minor, currency)}"
            reason = (
                f"The route {cost} for rounding, which is above max_cost ({row.max_cost:.15g})."
            )
            return _refused(Decision(refusal="max_cost", reason=reason))
        if over := self._credit.draw(dues):
            party, reason = over
            limit = Limit(kind="credit", id=party.id, market=party.market, excess_mw=row.mw)
            return _refused(Decision(refusal="credit", reason=reason, limits=[limit]))
        self._gains[row.buyer] = gain - fee_minor
        return PricedDecision(routed.outcome | amounts, dues, routed.reservations, fee_minor)

    def save(self) -> None:
        """Once what it has confirmed is booked."""
        gains = [
            RoundingGain(case=self._case, participant=p, minor=m) for p, m in self._gains.items()
        ]
        insert(gains, unique=["case", "participant"], overwrite=["minor"])


def _refused(decision: Decision) -> PricedDecision:
    return PricedDecision(decision.model_dump(mode="json"), [], {})


def _gain_minor(dues: Sequence[Due], currency: str) -> float:
    """What rounding spares the buyer. Energy goes to the seller, which may be the same trader.

    A loss does not count against it, since cancelling the trade would bring that back.
    """
    spared = math.fsum(
        in_minor(c.amount, currency) - minor for c, minor in dues if c.kind != "energy"
    )
    return max(round(spared, _FLOAT_DECIMALS), 0.0)


def rounding_fee(charges: Sequence[BareCharge], minor: int, currency: str) -> list[Due]:
    """It goes with a trade's charges as a wheeling fee, so a trader cannot cancel it."""
    if not minor:
        return []
    first = next(charge for charge in charges if charge.kind != "energy")
    fee = first._replace(payee=market_account(first.market), kind="wheeling", mwh=0.0)
    return [whole_due(fee, minor, currency)]


def is_refused_by_rules(row: Transaction) -> bool:
    """For the audit: whether it has a refusal that may overrule routing."""
    return (row.outcome or {}).get("refusal") in ("credit", "max_cost")


def booking_mismatches(
    case: Case, row: Transaction, charges: Sequence[BareCharge], postings: Sequence[Any]
) -> Iterator[str]:
    """For the audit: a booking's entry holds its job's charges, and then its rounding fee."""
    fee = rounding_fee(charges, row.rounding_fee_minor, case.currency)
    return entry_mismatches(case, [*charges, *(due.charge for due in fee)], postings)

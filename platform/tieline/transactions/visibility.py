"""Which transactions a key may see, and how much of each."""

from collections.abc import Iterable
from typing import Any

from django.db.models import Q, QuerySet

from tieline.api.name_sets import contains_any
from tieline.api.rules import Scope
from tieline.cases.models import Case
from tieline.cases.visibility import without_foreign_outage

from .models import Terms, Transaction
from .refusals import PLAIN_REASONS, discreet_refusal
from .requests import markets_of, tie_ends


def transactions_for(scope: Scope, case: Case) -> QuerySet[Transaction]:
    rows = Transaction.objects.filter(scope.cases(), case=case)
    if scope.is_operator:
        return rows
    if scope.market is not None:
        return rows.filter(contains_any("markets", [scope.market]))
    return rows.filter(Q(seller__in=scope.participants) | Q(buyer__in=scope.participants))


def withheld(row: Terms, scope: Scope) -> dict[str, Any]:
    """The fields to show in place of the stored ones.

    The buyer sees all that it pays. A seller or a market sees only what is owed to it or in it.
    """
    if scope.is_operator:
        return {}
    outcome = row.outcome or {}
    refusal, shown = outcome.get("refusal"), discreet_refusal(row, scope)
    if outcome.get("warnings") and not _may_know_the_sellers_position(row, scope):
        shown["warnings"] = []
    if refusal == "failed":
        shown["reason"] = PLAIN_REASONS[refusal]
    if scope.acts_for(row.buyer):
        return shown
    shown |= dict.fromkeys(("max_cost", "total_cost", "breakdown"))
    if refusal == "max_cost":
        shown["reason"] = PLAIN_REASONS[refusal]
    shown["owed"] = own_lines(outcome.get("owed", ()), scope)
    if scope.market is None:
        return shown
    if refusal in PLAIN_REASONS:
        shown["reason"] = PLAIN_REASONS[refusal]
    # The agreed price is in the books of the seller's market alone.
    if outcome.get("route", [])[:1] != [scope.market]:
        shown["energy_price"] = None
    if flows_mw := outcome.get("tie_flows_mw"):
        ends = tie_ends(row.case.definition_id)
        shown["tie_flows_mw"] = {
            t: mw for t, mw in flows_mw.items() if scope.market in ends.get(t, ())
        }
    limits = [one for one in shown.get("limits", ()) if one["market"] == scope.market]
    return shown | {"limits": [without_foreign_outage(one, scope.market) for one in limits]}


def _may_know_the_sellers_position(row: Terms, scope: Scope) -> bool:
    """A seller has agreed to a transaction, but never hears of a quote."""
    if scope.market is not None:
        return markets_of(row.case.definition_id).get(row.seller) == scope.market
    return isinstance(row, Transaction) or scope.acts_for(row.seller)


def own_lines(lines: Iterable[dict[str, Any]], scope: Scope) -> list[dict[str, Any]]:
    """The amounts that are a trader's own, or in a market's books."""
    if scope.market is None:
        return [line for line in lines if line["payee"] in scope.accounts]
    return [line for line in lines if line["market"] == scope.market]

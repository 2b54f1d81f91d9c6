"""Which of a case's parts a key may see."""

from typing import Any

from django.db.models import QuerySet

from tieline.api.rules import Role, Scope

from .models import PARTS, Case
from .snapshots import load_definition

# The fields that say which market a part is in.
_MARKET_FIELDS = {
    "markets": ("id",),
    "tie_lines": ("from_market", "to_market"),
    "participants": ("market",),
}


def parts_for(scope: Scope, case: Case, table: str) -> QuerySet[Any]:
    """Markets and tie lines are open to traders, who pay their fees. Participants hold bids."""
    rows: QuerySet[Any] = PARTS[table].objects.filter(scope.cases(), case=case)
    if scope.role == Role.MARKET:
        # From the definition, since SQLite's JSON look-ups read an id such as "1" as a number.
        own = [
            part.id
            for part in getattr(load_definition(case.definition_id), table)
            if any(getattr(part, field) == scope.market for field in _MARKET_FIELDS[table])
        ]
        return rows.filter(key__in=own)
    if scope.role == Role.TRADER and table == "participants":
        return rows.filter(key__in=scope.participants)
    return rows


def without_foreign_outage(limit: dict[str, Any], market: str) -> dict[str, Any]:
    """A limit as a market's operator sees it, who does not know the branches of others."""
    return limit if limit.get("outage_market") in (None, market) else limit | {"outage": None}

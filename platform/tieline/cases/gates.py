"""Gate closure: from when on a live market's periods are open to traders."""

from datetime import datetime, timedelta

from django.utils import timezone

from tieline.api.errors import Conflict
from tieline_solvers.model import Rules

from .models import Case
from .snapshots import load_definition


def rules_of(case: Case) -> Rules | None:
    """None for a study."""
    return load_definition(case.definition_id).rules


def first_open_period(case: Case, now: datetime | None = None) -> int:
    """The first period whose gate is still open. It may lie beyond the horizon.

    A gate is closed from `gate_closure_minutes` before its period starts. A study's never close.
    """
    if (rules := rules_of(case)) is None:
        return 0
    lead = timedelta(minutes=rules.gate_closure_minutes)
    return max(case.horizon.period_at((now or timezone.now()) + lead) + 1, 0)


def require_open(case: Case, period: int, now: datetime | None = None) -> None:
    """Raises `gate_closed` unless the gate of this period, and so of all later ones, is open."""
    if period < (first := first_open_period(case, now)):
        closed, open_from = map(case.horizon.period_text, (period, first))
        raise Conflict(
            "gate_closed",
            f"The gate has closed for the period at {closed}. It is open from {open_from} on.",
        )

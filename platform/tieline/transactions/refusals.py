"""How much of a refusal a key may see, since what would have fitted tells what others have sold."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tieline.api.errors import Conflict
from tieline.api.rules import Scope
from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline_solvers.model import Participant

from .models import Terms

PLAIN_REASONS = {
    "max_cost": "The route would cost more than the buyer allows.",
    "failed": "No decision could be computed. An operator can see why.",
    "capacity": "No route can carry this much.",
    "unbacked": "A side would go beyond what backs its trades.",
    "credit": "A side would go beyond its credit limit.",
}
_OF_A_PARTICIPANT = ("sales", "purchases", "credit")


@functools.lru_cache(maxsize=32)
def _parties(definition: str) -> dict[str, Participant]:
    return {party.id: party for party in load_definition(definition).participants}


@functools.lru_cache(maxsize=32)
def _controllable(definition: str) -> frozenset[str]:
    return frozenset(tie.id for tie in load_definition(definition).tie_lines if not tie.is_ac)


class _Viewer:
    """A trader's or a market's key, looking at a trade between two sides."""

    def __init__(self, scope: Scope, definition: str, sides: tuple[str, ...]) -> None:
        self._scope, self._definition, parties = scope, definition, _parties(definition)
        self._plants = {(p.market, p.generator) for p in map(parties.get, scope.participants) if p}
        self.strangers = [
            parties.get(name)
            for name in sides
            if not scope.acts_for(name)
            and (name not in parties or parties[name].market != scope.market)
        ]

    def may_know(self, limit: dict[str, Any]) -> bool:
        """Whether the MW that a limit lets through say nothing of a stranger's own business."""
        kind, scope = limit["kind"], self._scope
        if kind == "tie_line" and limit["id"] in _controllable(self._definition):
            return True
        if kind in _OF_A_PARTICIPANT:
            return scope.acts_for(limit["id"]) or limit["market"] == scope.market
        if scope.market is not None and limit["market"] != scope.market:
            return False
        # The room in a grid is counted from what a plant has sold, or a load's owner has bought.
        if any(party is None or party.generator or party.owns_load for party in self.strangers):
            return False
        if scope.market is None and kind == "generator":
            return (limit["market"], limit["id"]) in self._plants
        return True


def discreet_refusal(row: Terms, scope: Scope) -> dict[str, Any]:
    """The fields to show a trader or a market in place of a stored refusal's."""
    outcome = row.outcome or {}
    if (refusal := outcome.get("refusal")) not in ("capacity", "max_cost", "unbacked", "credit"):
        return {}
    viewer = _Viewer(scope, row.case.definition_id, (row.seller, row.buyer))
    limits = outcome.get("limits", [])
    # Limits that bind together share their excess, so one would give away the other.
    hidden = {(one["period"], one["excess_mw"]) for one in limits if not viewer.may_know(one)}
    told = [one for one in limits if (one["period"], one["excess_mw"]) not in hidden]
    shown: dict[str, Any] = {"limits": told}
    if hidden:
        shown["reason"] = PLAIN_REASONS[refusal]
    if hidden or viewer.strangers:
        # Only the tightest period's limits are stored, and anything may set the other periods.
        shown["available_profile_mw"] = None
        if not told or told[0] is not limits[0]:
            shown |= dict.fromkeys(("available_mw", "tightest_period", "tightest_time"))
    return shown


@contextmanager
def discreet_conflicts(case: Case, scope: Scope) -> Iterator[None]:
    """Keeps others' plants out of a refused cancellation."""
    try:
        yield
    except Conflict as error:
        if scope.is_operator:
            raise
        viewer = _Viewer(scope, case.definition_id, ())
        told = [one for one in error.limits if viewer.may_know(one.model_dump())]
        if told == error.limits:
            raise
        raise Conflict(error.code, "Other bookings rest on it.", told) from None

"""Keeps a trader in a live market from moving the value of its own trades with its own data.

Otherwise it could buy room on a line, raise its bid until that room is dear, give the room back by
a cancellation or an opposite trade, and lower its bid again.
"""

import math
from collections import Counter

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.api.rules import Scope
from tieline.cases.gates import rules_of
from tieline.cases.models import Case, Holder
from tieline.cases.reservations import Place, as_document, held_by
from tieline.cases.snapshots import State
from tieline_solvers.host import CASE_TABLES, Saving, savings

from .models import Status, Transaction
from .rounding import NOISE_MINOR, in_minor
from .valuing import in_grids


def refuse_repricing(case: Case, before: State, after: solvers.Case, scope: Scope) -> None:
    """Raises `Conflict` if a change raises what giving up the key's purchases would save.

    `after` holds the periods of `before`. It solves, so hold no lock.
    """
    if not scope.participants or rules_of(case) is None:
        return
    if _grid_series(before.document) == _grid_series(after):
        return
    first, held = before.periods.start, _bought_by(case, scope, before.periods)
    released = [as_document(at[0] - first, *at[1:], mw) for at, mw in held.items() if mw]
    changed = after.model_copy(update={"reservations": before.document.reservations})
    old, new = savings(before.document, released), savings(changed, released)
    for period in sorted(old):
        if in_minor(_rise(old[period], new[period]), case.currency) > NOISE_MINOR:
            raise Conflict(
                "reprices_trades",
                f"This could raise what your own trades at {after.horizon.period_text(period)} are "
                "worth in congestion. Cancel them first, or have your market's operator send it.",
            )


def _grid_series(window: solvers.Case) -> set[object]:
    return {(s.key, s.start, s.values) for s in window.series if s.kind not in CASE_TABLES}


def _bought_by(case: Case, scope: Scope, periods: range) -> Counter[Place]:
    """The buyer is the side that pays for congestion, or earns it."""
    own = Transaction.objects.filter(
        case=case, buyer__in=scope.participants, status=Status.CONFIRMED
    )
    keys = list(own.values_list("key", flat=True))
    return in_grids(held_by(case, Holder.TRANSACTION, keys, periods), periods)


def _rise(old: Saving | None, new: Saving | None) -> float:
    """Infinite where the grid cannot be dispatched without the trades, so that none can tell."""
    if old is None or new is None:
        return math.inf
    return math.fsum(new.congestion.values()) - math.fsum(old.congestion.values())

"""Remembers the most that an operator has allowed a trader's plant, which the trader cannot lift.

The series itself does not tell, since the trader may put lower values in its place.
"""

from collections.abc import Sequence

import numpy as np
from django.db.models import QuerySet

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline_solvers.host import SeriesKey
from tieline_solvers.model import Horizon, Series

from .bidding import UP_TO_BUILT
from .models import Case, Derating
from .snapshots import load_definition


def record(case: Case, cleared: Sequence[Series], added: Sequence[Series]) -> None:
    """An operator's values are the new bounds, and where it removes a series there is none."""
    parties, horizon = load_definition(case.definition_id).participants, case.horizon
    owned = {("generator", party.market, party.generator) for party in parties}
    for one in cleared:
        key = one.key
        if _bounds_a_plant(key) and (key.kind == "participant" or key[:3] in owned):
            span = horizon.part(one.periods(horizon))
            _rows(case, key).filter(start__gte=span.start, end__lte=span.end).delete()
            Derating.objects.create(
                case=case,
                market=key.market or "",
                element=key.element,
                start=span.start,
                end=span.end,
                max_mw=list(one.values) if added else [None] * span.periods,
            )


def refuse_lifting(
    case: Case, before: solvers.Case, after: solvers.Case, changed: Sequence[Series]
) -> None:
    """For a trader's change. Both documents hold the same periods."""
    for key in filter(_bounds_a_plant, dict.fromkeys(one.key for one in changed)):
        old_mw, new_mw = (
            one.values(key.kind, key.element, key.field, key.market) for one in (before, after)
        )
        # A value that an operator has raised in another way, such as by a table, may stay.
        allowed_mw = np.maximum(_allowed_mw(case, key, after.horizon), old_mw)
        for period in np.flatnonzero(new_mw > allowed_mw)[:1].tolist():
            raise Conflict(
                "derated",
                f"An operator has limited the {key} to {allowed_mw[period]:.10g} MW at "
                f"{after.horizon.period_text(period)}. Send no more, or ask it to lift that.",
            )


def _bounds_a_plant(key: SeriesKey) -> bool:
    return (key.kind, key.field) in UP_TO_BUILT


def _rows(case: Case, key: SeriesKey) -> QuerySet[Derating]:
    return Derating.objects.filter(case=case, market=key.market or "", element=key.element)


def _allowed_mw(case: Case, key: SeriesKey, window: Horizon) -> list[float]:
    """A later row takes the place of an earlier one."""
    rows = _rows(case, key).filter(start__lt=window.end, end__gt=window.start).order_by("pk")
    given = {
        period: mw
        for row in rows
        for period, mw in enumerate(row.max_mw, start=window.period_at(row.start))
    }
    return [np.inf if given.get(at) is None else given[at] for at in range(window.periods)]

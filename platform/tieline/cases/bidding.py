"""What a trader's series must keep to, beyond being its own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.api.rules import Scope
from tieline_solvers import InvalidCase, Limit, Problem
from tieline_solvers.host import SMALLEST_BOOKING_MW, unbacked_limits, undispatchable_periods
from tieline_solvers.model import Series

from .guards import bears_on_grid
from .refusals import not_carried

UP_TO_BUILT = {("generator", "max_mw"), ("participant", "capacity_mw")}
# Below zero these would turn a plant into a load, or a load into a plant.
_DOWN_TO_ZERO = {("generator", "min_mw"), ("bus", "load_mw")}


def refuse_unbuilt(window: solvers.Case, series: Sequence[Series]) -> None:
    """What is built is the element's own value, which only an operator sets."""
    built = window.model_copy(update={"series": ()})
    if problems := [p for at, one in enumerate(series) for p in _beyond_built(built, one, at)]:
        raise InvalidCase(problems)


def _beyond_built(built: solvers.Case, one: Series, at: int) -> Iterator[Problem]:
    if (one.kind, one.field) not in UP_TO_BUILT | _DOWN_TO_ZERO:
        return
    periods = one.periods(built.horizon)
    own_mw = built.values(one.kind, one.element, one.field, one.market)[periods]
    sent_mw = np.array([np.inf if mw is None else mw for mw in one.values])
    if (one.kind, one.field) in UP_TO_BUILT:
        bound_mw, beyond, side = own_mw, sent_mw > own_mw, "at most"
    else:
        bound_mw = np.minimum(own_mw, 0)
        beyond, side = sent_mw < bound_mw, "at least"
    for first in np.flatnonzero(beyond)[:1].tolist():
        when = built.horizon.period_text(periods[first])
        message = f"must be {side} {bound_mw[first]:.10g}, by what is built ({one.key} at {when})"
        yield Problem(("series", at, "values", first), message)


def refuse_undispatchable(
    before: solvers.Case, after: solvers.Case, changed: Sequence[Series]
) -> None:
    """One trader may not leave a grid with no dispatch, which would stop everyone's trades there.

    It solves, so hold no lock.
    """
    if markets := {str(one.market) for one in changed if bears_on_grid(one.key)}:
        booked = after.model_copy(update={"reservations": before.reservations})
        failed = undispatchable_periods(booked, markets)
        if failed and not failed <= undispatchable_periods(before, markets):
            raise not_carried()


def refuse_unbacked(scope: Scope, before: solvers.Case, after: solvers.Case, first: int) -> None:
    """The trader's own bookings may not lose their backing. What lacks it may not get worse.

    Both hold the same periods, from the case's period `first`. The bookings are those of `before`.
    """
    booked = {"reservations": before.reservations, "positions": before.positions}
    excess_mw = {(x.kind, x.id, x.period): x.excess_mw for x in _unbacked(scope, before)}
    worse = [
        x
        for x in _unbacked(scope, after.model_copy(update=booked))
        if x.excess_mw > excess_mw.get((x.kind, x.id, x.period), 0)
    ]
    if worse:
        limit = min(worse, key=lambda x: x.period or 0)
        raise Conflict(
            "unbacked",
            f'This would leave {limit.excess_mw:.10g} MW of the {limit.kind} of "{limit.id}" '
            f"unbacked, first at {after.horizon.period_text(limit.period or 0)}. "
            "Cancel or trade back that much first.",
            [x.model_copy(update={"period": (x.period or 0) + first}) for x in worse],
        )


def _unbacked(scope: Scope, window: solvers.Case) -> Iterator[Limit]:
    own = tuple(party for party in window.participants if party.id in scope.participants)
    yield from unbacked_limits(window.model_copy(update={"participants": own}))
    sold_mw: dict[tuple[str | None, str], dict[int, float]] = defaultdict(lambda: defaultdict(int))
    for held in window.reservations:
        if held.kind == "floor":
            sold_mw[held.market, held.element][held.period] += held.mw
    for party in own:
        if party.generator and (floors_mw := sold_mw.get((party.market, party.generator))):
            max_mw = window.values("generator", party.generator, "max_mw", party.market)
            for period, mw in floors_mw.items():
                if (excess_mw := mw - max_mw[period]) > SMALLEST_BOOKING_MW / 2:
                    sizes = {"limit_mw": max_mw[period], "excess_mw": round(excess_mw, 6)}
                    yield Limit(
                        kind="sales", id=party.id, market=party.market, period=period, **sizes
                    )

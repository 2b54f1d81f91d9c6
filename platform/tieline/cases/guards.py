"""What an edit or a cancellation may not do to a case that has bookings."""

from collections.abc import Collection
from dataclasses import replace

import tieline_solvers as solvers
from tieline.api.curtailing import Consent, CurtailmentInfo, NeedsCuts
from tieline.api.errors import Conflict
from tieline_solvers import InvalidCase, Limit, Problem
from tieline_solvers.host import (
    CaseRules,
    SeriesKey,
    describe_limits,
    overbooked_limits,
    schedule_problems,
)
from tieline_solvers.model import Accounts

from . import hooks
from .locking import CaseChanged
from .models import Case
from .readings import without_readings
from .snapshots import State

_NO_WORSE_MW = 1e-5
_PRICES = {"cost", "cost_linear", "tariff", "feed_in_tariff", "loss_price", "imbalance_price"}
_TIE_ENDS = {"from_market", "from_bus", "to_market", "to_bus"}


def protect_records(case: Case, before: solvers.Case, after: solvers.Case) -> None:
    """Stored amounts and period numbers must keep their meaning."""
    old, new = before.horizon, after.horizon
    changes = {
        "currency": before.currency != after.currency,
        "horizon.start": old.start != new.start,
        "horizon.period_minutes": old.period_minutes != new.period_minutes,
        "horizon.periods": new.periods < old.periods,
    }
    if case.has_records and (names := [name for name, changed in changes.items() if changed]):
        raise Conflict(
            "has_records",
            f"{', '.join(names)} cannot change once a case has transactions, reservations or "
            "postings. Its horizon can still grow at the end.",
        )


def bears_on_grid(key: SeriesKey) -> bool:
    """Whether such a series has any part in what the grids and tie lines can carry."""
    return key.kind != "participant" and key.field not in _PRICES


def touches_bookings(before: solvers.Case, after: solvers.Case) -> bool:
    """False when all that a booking can rest on is still there, unchanged."""
    before, after = without_readings(before), without_readings(after)
    return not (
        set(before.markets) <= set(after.markets)
        and set(before.tie_lines) <= set(after.tie_lines)
        and (before.security, before.contingencies) == (after.security, after.contingencies)
        and all(after.grids.get(name) is grid for name, grid in before.grids.items())
    )


def would_orphan(problem: Problem) -> Conflict:
    return Conflict("has_bookings", f"Bookings rest on what this would remove: {problem.message}.")


def broken_limits(window: solvers.Case, first_period: int) -> list[Limit]:
    """What a window's reservations break, with periods by the case's numbers. It solves."""
    return [
        limit.model_copy(update={"period": (limit.period or 0) + first_period})
        for limit in overbooked_limits(window)
    ]


def told(limits: list[Limit], window: solvers.Case, first_period: int) -> str:
    """The limits as part of a sentence, with the time of the earliest."""
    period = min(limit.period or 0 for limit in limits) - first_period
    # An element that is over its limit in many periods is named once, as it first is.
    earliest: dict[tuple[str | None, ...], Limit] = {}
    for limit in sorted(limits, key=lambda limit: limit.period or 0):
        earliest.setdefault((limit.kind, limit.market, limit.id, limit.outage), limit)
    return f"{describe_limits([*earliest.values()])}, first at {window.horizon.period_text(period)}"


def unsettled(case: Case, periods: Collection[int]) -> set[int]:
    """Those whose bookings are not yet history."""
    span = range(min(periods), max(periods) + 1)
    return set(periods).difference(*(find(case, span) for find in hooks.settled_periods))


def protect_bookings(
    case: Case, before: State, after: solvers.Case, at_risk: Collection[int], consent: Consent
) -> hooks.PlannedCuts | None:
    """Gives the cuts that make the bookings of some periods fit a change, if it needs any.

    Raises `NeedsCuts` unless the caller agrees to them. `after` holds the periods of `before`.
    Delivered periods are never cut. A study is warned of what no longer fits in them, since it
    has no clock to tell that they are past.
    """
    if not at_risk or not (held := before.document.reservations):
        return None
    _protect_elements(before.document, after.model_copy(update={"reservations": held}))
    first, checked = before.periods.start, unsettled(case, at_risk)

    def broken_in(periods: Collection[int]) -> list[Limit]:
        own = tuple(item for item in held if item.period + first in periods)
        return broken_limits(after.model_copy(update={"reservations": own}), first) if own else []

    planned = hooks.PlannedCuts(CurtailmentInfo(cuts=[], limits=[], warnings=[]), lambda _: None)
    try:
        uncut = [] if after.rules else broken_in(set(at_risk) - checked)
        if limits := broken_in(checked):
            [plan_cuts] = hooks.cut_planners
            planned = plan_cuts(case, after, first, checked)
    except InvalidCase as error:
        raise Conflict("has_bookings", f"The bookings could not be carried: {error}.") from None
    if not (limits or uncut):
        return None
    needed = _with_uncut(planned.needed, uncut, after, first) if uncut else planned.needed
    if limits and not consent.accepts(needed):
        detail = f"The bookings would no longer fit: {told(limits, after, first)}."
        raise NeedsCuts(detail, limits, needed)

    def make(locked: Case) -> None:
        # Settling a dispatch reserves nothing, so the revision does not tell.
        if unsettled(locked, at_risk) != checked:
            raise CaseChanged
        planned.make(locked)

    return hooks.PlannedCuts(needed, make)


def _with_uncut(
    needed: CurtailmentInfo, uncut: list[Limit], window: solvers.Case, first_period: int
) -> CurtailmentInfo:
    """A copy that also names the limits that delivered periods break."""
    return CurtailmentInfo(
        cuts=needed.cuts,
        limits=[*needed.limits, *uncut],
        warnings=[*needed.warnings, settled_warning(told(uncut, window, first_period))],
        settled=uncut,
    )


def settled_warning(limits_text: str) -> str:
    return (
        f"Settled periods are not cut, and no longer fit: {limits_text}. "
        "To curtail there, an operator must reverse their settlement before such a change."
    )


def _protect_elements(before: solvers.Case, after: solvers.Case) -> None:
    """What holds a reservation stays, in settled periods too."""
    for problem in CaseRules(after).reservation_problems(after.reservations, ()):
        raise would_orphan(problem)
    for problem in schedule_problems(after):
        raise would_orphan(problem)
    used = {item.element for item in after.reservations if item.market is None}
    ends = {tie.id: tie.model_dump(include=_TIE_ENDS) for tie in before.tie_lines}
    for tie in after.tie_lines:
        if tie.id in used and tie.model_dump(include=_TIE_ENDS) != ends[tie.id]:
            raise Conflict("has_bookings", f'Tie line "{tie.id}" has bookings, so its ends stay.')


def protect_remaining(remaining: State, booked: State) -> None:
    """Refuses to take a booking away if others rest on it, for instance on its counterflow.

    What does not fit with it either, since a change that no cut could mend, may not get worse.
    """
    first = booked.periods.start
    limits = broken_limits(remaining.document, first)
    if limits and broken_limits(booked.document, first):
        limits = [
            limit
            for period in sorted({item.period for item in remaining.reservations})
            for limit in _if_worse(_in_period(remaining, period), _in_period(booked, period))
        ]
    if limits:
        why = told(limits, remaining.document, first)
        raise Conflict(
            "has_bookings", f"Without it the remaining bookings would not fit: {why}.", limits
        )


def _in_period(state: State, period: int) -> list[Limit]:
    return broken_limits(replace(state, periods=range(period, period + 1)).document, period)


def _if_worse(now: list[Limit], before: list[Limit]) -> list[Limit]:
    now_mw, before_mw = (sum(limit.excess_mw for limit in limits) for limits in (now, before))
    return now if now_mw > before_mw + _NO_WORSE_MW * bool(before) else []


def lost_accounts(before: solvers.Case, after: solvers.Case) -> set[str]:
    """The own accounts of the generators and loads that an edit takes out of the markets' grids."""
    grids = {market.id: after.grid_of(market) for market in after.markets}
    old, new, named = Accounts(before), Accounts(after), set()
    for market in before.markets:
        if (grid := before.grid_of(market)) and grids.get(market.id, grid) is not grid:
            named |= {old.generator(market.id, unit.id) for unit in grid.generators}
            named |= {old.load(market.id, bus.id) for bus in grid.buses}
    return {account for account in named if account not in new}

"""What an edit or a cancellation may not do to a case that has bookings."""

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import CaseRules, describe_limits, overbooked_limits
from tieline_solvers.model import Accounts

from .models import Case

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


def touches_bookings(before: solvers.Case, after: solvers.Case) -> bool:
    """False when all that a booking can rest on is still there, unchanged."""
    return not (
        set(before.markets) <= set(after.markets)
        and set(before.tie_lines) <= set(after.tie_lines)
        and all(after.grids.get(name) is grid for name, grid in before.grids.items())
    )


def would_orphan(problem: Problem) -> Conflict:
    return Conflict("has_bookings", f"Bookings rest on what this would remove: {problem.message}.")


def protect_bookings(booked: solvers.Case, after: solvers.Case) -> None:
    """Refuses an edit after which the reservations of `booked` would not fit."""
    held = booked.reservations
    for problem in CaseRules(after).reservation_problems(held, ()):
        raise would_orphan(problem)
    used = {item.element for item in held if item.market is None}
    ends = {tie.id: tie.model_dump(include=_TIE_ENDS) for tie in booked.tie_lines}
    for tie in after.tie_lines:
        if tie.id in used and tie.model_dump(include=_TIE_ENDS) != ends[tie.id]:
            raise Conflict("has_bookings", f'Tie line "{tie.id}" has bookings, so its ends stay.')
    try:
        limits = overbooked_limits(after.model_copy(update={"reservations": held}))
    except InvalidCase as error:
        raise Conflict("has_bookings", f"The bookings could not be carried: {error}.") from None
    if limits:
        raise Conflict(
            "has_bookings", f"The bookings would no longer fit: {describe_limits(limits)}.", limits
        )


def protect_remaining(remaining: solvers.Case) -> None:
    """Refuses to take a booking away if others rest on it, for instance on its counterflow."""
    if limits := overbooked_limits(remaining):
        raise Conflict(
            "has_bookings",
            f"Without it the remaining bookings would not fit: {describe_limits(limits)}.",
            limits,
        )


def lost_accounts(before: solvers.Case, after: solvers.Case) -> set[str]:
    """The own accounts of the generators and loads that an edit takes out of the markets' grids."""
    grids = {market.id: after.grid_of(market) for market in after.markets}
    old, new, named = Accounts(before), Accounts(after), set()
    for market in before.markets:
        if (grid := before.grid_of(market)) and grids.get(market.id, grid) is not grid:
            named |= {old.generator(market.id, unit.id) for unit in grid.generators}
            named |= {old.load(market.id, bus.id) for bus in grid.buses}
    return {account for account in named if account not in new}

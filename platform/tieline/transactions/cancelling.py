"""Cancels transactions, whole or for some of their periods."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.conditions import Condition, always
from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import EVERYTHING, Scope
from tieline.api.views import find
from tieline.cases import gates, reservations, snapshots
from tieline.cases.guards import protect_remaining
from tieline.cases.locking import CaseChanged, lock, retry_on_change
from tieline.cases.models import Case, Holder
from tieline.cases.pausing import bookings_paused
from tieline.cases.reservations import Place
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import money_text, parse, synchronous_areas, time_text

from . import market_rules
from .announcing import announce_status
from .credit import CreditLines
from .models import Reason, Status, Transaction
from .reductions import Plan, plan_reduction, reduce_booking
from .schemas import Cancellation, GivenUp, PeriodCut, RefundInfo
from .valuing import TodaysValue, in_grids


class _Asked(NamedTuple):
    key: str
    periods: range
    min_refund: float | None = None
    by_trader: bool = False
    """In a live market."""


def cancel(
    case: Case,
    key: str,
    body: Any = None,
    condition: Condition = always,
    *,
    scope: Scope = EVERYTHING,
    arrived: datetime | None = None,
    receipt: PendingReceipt = NO_RECEIPT,
) -> Transaction:
    """Cancels a transaction in any status, or the part that `body` names. Raises `Conflict`.

    A confirmed one frees its capacity and is refunded at today's value. That and checking the
    remaining bookings take solves, so call this outside any database transaction.
    """
    terms = parse(Cancellation, {} if body is None else body)
    asked = _ask(case, _find(case, key), terms, scope, arrived or timezone.now())

    def attempt() -> Transaction:
        seen = _find(case, key)
        held, value = _valued(case, asked)
        plan = None
        if seen.status == Status.CONFIRMED and seen.delivering(case.horizon) & {*asked.periods}:
            plan = _plan(case, seen, asked, value)
        if value:
            _ = value.packed_bookings
        with atomic():
            locked = lock(case.pk)
            row = _find(case, key)
            condition(row.etag)
            _commit(locked, row, asked, held, value, plan)
            receipt.complete(reverse("transaction", args=[case.name, key]))
        return row

    return retry_on_change(attempt, retry_within=lambda: bookings_paused(case))


def value_cancellation(case: Case, key: str, query: Any, scope: Scope = EVERYTHING) -> RefundInfo:
    """What `cancel` would refund now. It solves, and changes nothing. Raises `Conflict`."""
    row = _find(case, key)
    asked = _ask(case, row, parse(GivenUp, query), scope, timezone.now())
    _given_up(case, row, asked.periods)
    if row.status != Status.CONFIRMED:
        raise Conflict("not_confirmed", f"The transaction is {row.status}, so nothing is paid.")
    plan = _plan(case, row, asked, _valued(case, asked)[1])
    return RefundInfo(
        cuts=[PeriodCut(**cut._asdict()) for cut in plan.cuts],
        refund=money_text(-sum(due.minor for due in plan.dues), case.currency),
        refunded=plan.refunded,
        currency=case.currency,
    )


def _ask(case: Case, row: Transaction, terms: GivenUp, scope: Scope, arrived: datetime) -> _Asked:
    periods, by_trader = _periods(case, row, terms), market_rules.binds(case, scope)
    # A proposal holds nothing, so it can always be withdrawn.
    if by_trader and row.status != Status.AWAITING_APPROVAL:
        gates.require_open(case, min(_given_up(case, row, periods)), arrived)
    return _Asked(row.key, periods, getattr(terms, "min_refund", None), by_trader)


def _find(case: Case, key: str) -> Transaction:
    return find(Transaction.objects.filter(case=case), "transaction", key=key)


def _periods(case: Case, row: Transaction, asked: GivenUp) -> range:
    """Those of the transaction that lie in the range."""
    horizon = case.horizon
    if problems := list(horizon.span_problems(asked.start, asked.end, ())):
        raise InvalidCase(problems)
    start, end = max(asked.start or row.start, row.start), min(asked.end or row.end, row.end)
    if start >= end:
        own = f"{time_text(row.start)} to {time_text(row.end)}"
        message = f"names no period of the transaction, which runs from {own}"
        raise InvalidCase([Problem(("start" if start >= row.end else "end",), message)])
    return horizon.span(start, end)


def _valued(case: Case, asked: _Asked) -> tuple[Counter[Place], TodaysValue | None]:
    """What it holds in grids, and what that is worth. Refuses if other bookings rest on it."""
    if not (held := _held_in_grids(case, asked.key, asked.periods)):
        return held, None
    checked = _around(case, held)
    left = reservations.less(list(checked.reservations), held)
    protect_remaining(replace(checked, reservations=left), checked)
    return held, TodaysValue.of(_find(case, asked.key), checked, held)


def _given_up(case: Case, row: Transaction, periods: range) -> set[int]:
    if row.status in (Status.REFUSED, Status.CANCELLED):
        raise Conflict("not_cancellable", f"The transaction is already {row.status}.")
    if not (given_up := row.delivering(case.horizon).intersection(periods)):
        raise Conflict("not_cancellable", "The transaction delivers nothing in that time.")
    return given_up


def _plan(case: Case, row: Transaction, asked: _Asked, value: TodaysValue | None) -> Plan:
    kept_mw = dict.fromkeys(_given_up(case, row, asked.periods), 0.0)
    return plan_reduction(case, row, kept_mw, value, by_trader=asked.by_trader)


def _commit(
    case: Case,
    row: Transaction,
    asked: _Asked,
    held: Counter[Place],
    value: TodaysValue | None,
    plan: Plan | None,
) -> None:
    """Hold the case's lock. A refusal must roll the database transaction back."""
    given_up = _given_up(case, row, asked.periods)
    # What a transaction holds changes only with its etag.
    if plan is None or plan.etag != row.etag:
        plan = None
        if _held_in_grids(case, row.key, asked.periods) != held:
            raise CaseChanged
    if (
        value
        and value.state.revision != case.revision
        and replace(_around(case, held), revision=value.state.revision) != value.state
    ):
        raise CaseChanged
    if row.status == Status.CONFIRMED:
        _reduce(case, row, asked, plan or _plan(case, row, asked, value))
    elif given_up == row.delivering(case.horizon):
        _withdraw(case, row)
    else:
        raise Conflict(
            "not_confirmed",
            f"The transaction is {row.status}, and only a confirmed one can be cancelled in "
            "part. Cancel all of it, and submit what you want.",
        )


def _reduce(case: Case, row: Transaction, asked: _Asked, plan: Plan) -> None:
    dues = plan.dues
    refund = money_text(-sum(due.minor for due in dues), case.currency)
    if asked.min_refund is not None and float(refund) < asked.min_refund:
        detail = f"The refund would be {refund}, below min_refund ({asked.min_refund:.15g})."
        raise Conflict("min_refund", detail)
    if over := CreditLines(case, (row.seller, row.buyer)).draw(dues):
        raise Conflict("credit", f"Without it, {over[1]}")
    with market_rules.keeping_backed(case, range(plan.cuts[0].period, plan.cuts[-1].period + 1)):
        reduce_booking(case, row, plan, Reason.CANCELLED)


def _withdraw(case: Case, row: Transaction) -> None:
    # A job that is deciding a queued one finds it gone when it commits, and starts over.
    row.status, row.awaiting, row.decided_at = Status.CANCELLED, "", timezone.now()
    row.save(update_fields=["status", "awaiting", "decided_at"])
    announce_status(case, [row])


def _held_in_grids(case: Case, key: str, periods: range) -> Counter[Place]:
    return in_grids(reservations.held_by(case, Holder.TRANSACTION, [key], periods), periods)


def _around(case: Case, held: Counter[Place]) -> snapshots.State:
    """The case with only the bookings that share a synchronous area and a period with these."""
    state = snapshots.capture(case, periods=range(min(held)[0], max(held)[0] + 1))
    areas = synchronous_areas(snapshots.load_definition(state.definition))
    joined = {market: area.market_ids for area in areas for market in area.market_ids}
    shared = {(period, other) for period, _, market, _ in held for other in joined[market]}
    near = [item for item in state.reservations if (item.period, item.market) in shared]
    return replace(state, reservations=near)

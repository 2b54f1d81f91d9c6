"""Keeps and reads what is bought, sold and collected so far. Writers hold the case's lock.

A document's own positions and takings are *opening* ones: they were made elsewhere, so solvers see
them, but this case's ledger has no postings for them.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from django.db.models import Q

from tieline.api.errors import Conflict
from tieline_solvers.host import MW_DECIMALS, stage_of
from tieline_solvers.model import Position, Taking

from .models import Case, PositionTotal, TakingTotal

PARTICIPANT_DEMAND, GRID_LOAD, IMBALANCE = "participant-demand", "grid-load", "imbalance"
# Rounding after each addition keeps a sum exact. No currency has more decimals.
_MONEY_DECIMALS = 4
# Refunds of a part leave this much of a sale's MWh, by rounding.
_DUST_MWH = 1e-7


class _Table(NamedTuple):
    model: Any
    key: tuple[str, ...]
    sums: dict[str, int]
    """Each summed column, and its decimals."""


_POSITIONS = _Table(
    PositionTotal,
    ("period", "participant", "delivery"),
    {"bought_mwh": MW_DECIMALS, "sold_mwh": MW_DECIMALS},
)
_TAKINGS = _Table(
    TakingTotal, ("period", "market", "seller"), {"amount": _MONEY_DECIMALS, "mwh": MW_DECIMALS}
)


def within(periods: range) -> Q:
    return Q(period__gte=periods.start, period__lt=periods.stop)


def add(
    case: Case,
    positions: Sequence[Position] = (),
    takings: Sequence[Taking] = (),
    *,
    is_opening: bool = False,
) -> None:
    """Adds to the running totals. Negative figures take something back."""
    for table, items in ((_POSITIONS, positions), (_TAKINGS, takings)):
        if items:
            _add(case, table, items, is_opening)
    if positions or takings:
        _count_change(case)


def _add(case: Case, table: _Table, items: Sequence[Position | Taking], is_opening: bool) -> None:
    periods = range(min(one.period for one in items), max(one.period for one in items) + 1)
    stored = table.model.objects.filter(within(periods), case=case, is_opening=is_opening)
    if table is _POSITIONS:
        stored = stored.filter(delivery__in={getattr(one, "delivery", "") or "" for one in items})
    before = {row[:3]: row[3:] for row in stored.values_list(*table.key, *table.sums)}
    after: dict[tuple[Any, ...], tuple[float, ...]] = {}
    for item in items:
        key = (item.period, *(getattr(item, name) or "" for name in table.key[1:]))
        so_far = after.get(key) or before.get(key, (0.0, 0.0))
        after[key] = tuple(
            round(old + round(getattr(item, name), decimals), decimals) + 0.0
            for old, (name, decimals) in zip(so_far, table.sums.items(), strict=True)
        )
    columns = (*table.key, *table.sums)
    table.model.objects.bulk_create(
        (
            table.model(
                case=case, is_opening=is_opening, **dict(zip(columns, key + sums, strict=True))
            )
            for key, sums in after.items()
        ),
        batch_size=1000,
        update_conflicts=True,
        unique_fields=["case", *table.key, "is_opening"],
        update_fields=list(table.sums),
    )


def remove(case: Case, delivery: str, periods: range) -> None:
    """Takes out a delivery's positions, for those of the settlement that replaces them.

    Opening ones of the participants' demand stay, as the reservations that came with them do.
    """
    rows = PositionTotal.objects.filter(within(periods), case=case, delivery=delivery)
    if (rows.filter(is_opening=False) if delivery == PARTICIPANT_DEMAND else rows).delete()[0]:
        _count_change(case)


def _count_change(case: Case) -> None:
    case.revision += 1
    case.has_records = True
    case.save(update_fields=["revision", "has_records"])


def not_zero() -> Q:
    return ~Q(bought_mwh=0, sold_mwh=0)


def positions_before(case: Case, periods: range, delivery: str | None) -> list[Position]:
    """Those that a job for this delivery builds on. With none, those of bookings."""
    if delivery is None:
        return _positions(case, periods, Q(delivery=""))
    found = [
        one
        for one in _positions(case, periods, ~Q(delivery=delivery))
        if stage_of(one.delivery) < stage_of(delivery)
    ]
    if delivery == PARTICIPANT_DEMAND:
        served = _positions(case, periods, Q(delivery=delivery, is_opening=True))
        found += [one.model_copy(update={"delivery": None}) for one in served]
    return found


def positions_without_transactions(case: Case, periods: range) -> list[Position]:
    return _positions(case, periods, Q(is_opening=True) | ~Q(delivery=""))


def opening_participants(case: Case, periods: range) -> set[str]:
    rows = PositionTotal.objects.filter(within(periods), case=case, is_opening=True)
    return set(rows.values_list("participant", flat=True))


def _positions(case: Case, periods: range, which: Q) -> list[Position]:
    rows = PositionTotal.objects.filter(within(periods), which, not_zero(), case=case)
    return [
        Position.model_construct(
            participant=name, period=period, bought_mwh=bought, sold_mwh=sold, delivery=by or None
        )
        for period, name, by, bought, sold in sorted(
            rows.values_list(*_POSITIONS.key, *_POSITIONS.sums)
        )
    ]


def takings(case: Case, periods: range, *, only_opening: bool = False) -> list[Taking]:
    rows = TakingTotal.objects.filter(within(periods), case=case)
    rows = rows.filter(is_opening=True) if only_opening else rows
    return [
        Taking.model_construct(
            market=market, period=period, amount=amount, seller=seller or None, mwh=mwh
        )
        for period, market, seller, amount, mwh in sorted(
            rows.values_list(*_TAKINGS.key, *_TAKINGS.sums)
        )
        if amount or abs(mwh) > _DUST_MWH
    ]


def keep_parts_with_positions(case: Case, table: str, keys: Iterable[str]) -> None:
    held = PositionTotal.objects.filter(not_zero(), case=case)
    taken = TakingTotal.objects.filter(case=case, is_opening=True)
    columns: dict[str, list[tuple[Any, str]]] = {
        "participants": [(held, "participant"), (taken, "seller")],
        "markets": [(taken, "market")],
    }
    for rows, column in columns.get(table, ()):
        if names := set(keys).intersection(rows.values_list(column, flat=True).distinct()):
            raise Conflict("has_bookings", f'"{min(names)}" has positions or takings, so it stays.')

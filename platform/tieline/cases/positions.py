"""Keeps and reads what is bought, sold and collected so far. Writers hold the case's lock.

A document's own positions and takings are *opening* ones: they were made elsewhere, so solvers see
them, but this case's ledger has no postings for them.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from django.db.models import Q, QuerySet

from tieline.api.errors import Conflict
from tieline_solvers.host import MW_DECIMALS, stage_of
from tieline_solvers.model import Position, Taking

from . import blocks
from .blocks import Blocks
from .models import Case, PositionBlock, TakingBlock

PARTICIPANT_DEMAND, GRID_LOAD, IMBALANCE = "participant-demand", "grid-load", "imbalance"
# Refunds of a part leave this much of a sale's MWh, by rounding.
_DUST_MWH = 1e-7


# Each figure is stored as a whole number of its last decimal. No currency has more than four.
_DECIMALS = {"bought_mwh": MW_DECIMALS, "sold_mwh": MW_DECIMALS, "amount": 4, "mwh": MW_DECIMALS}
_FIGURES: dict[Any, tuple[str, str]] = {
    PositionBlock: ("bought_mwh", "sold_mwh"),
    TakingBlock: ("amount", "mwh"),
}

Row = tuple[int, str, str, float, float]
"""A period, and then participant, delivery, MWh bought and sold; or market, seller, amount, MWh."""


class Changes(NamedTuple):
    """What to add to the running totals. Negative figures take something back."""

    positions: Blocks
    takings: Blocks

    @classmethod
    def of(
        cls, positions: Iterable[Row], takings: Iterable[Row], *, is_opening: bool = False
    ) -> "Changes":
        return cls(
            _in_blocks(positions, _FIGURES[PositionBlock], is_opening),
            _in_blocks(takings, _FIGURES[TakingBlock], is_opening),
        )


def _in_blocks(rows: Iterable[Row], figures: tuple[str, str], is_opening: bool) -> Blocks:
    # As text, since a product of floats would lose the last decimals of a large amount.
    return blocks.of(
        (*row[:3], is_opening, name, int(f"{value:.{_DECIMALS[name]}f}".replace(".", "")))
        for row in rows
        for name, value in zip(figures, row[3:], strict=True)
        if value
    )


def within(periods: range) -> Q:
    return Q(period__gte=periods.start, period__lt=periods.stop)


def add(
    case: Case,
    positions: Iterable[Position] = (),
    takings: Iterable[Taking] = (),
    *,
    is_opening: bool = False,
) -> None:
    traded = (
        (p.period, p.participant, p.delivery or "", p.bought_mwh, p.sold_mwh) for p in positions
    )
    taken = ((t.period, t.market, t.seller or "", t.amount, t.mwh) for t in takings)
    enter(case, [Changes.of(traded, taken, is_opening=is_opening)])


def enter(case: Case, changes: Iterable[Changes]) -> None:
    changes = list(changes)
    traded = blocks.total(part for one in changes for part in one.positions.items())
    taken = blocks.total(part for one in changes for part in one.takings.items())
    blocks.add(PositionBlock, case, traded)
    blocks.add(TakingBlock, case, taken)
    if traded or taken:
        blocks.count_change(case)


def remove(case: Case, delivery: str, periods: range) -> None:
    """Takes out a delivery's positions, for those of the settlement that replaces them.

    Opening ones of the participants' demand stay, as the reservations that came with them do.
    """
    rows = PositionBlock.objects.filter(case=case, delivery=delivery)
    rows = rows.filter(is_opening=False) if delivery == PARTICIPANT_DEMAND else rows
    enter(case, [Changes(blocks.negated(blocks.read(rows, PositionBlock.KEY, periods)), {})])


def read(
    rows: QuerySet[PositionBlock] | QuerySet[TakingBlock], periods: range | None = None
) -> dict[tuple[int, str, str, bool], list[float]]:
    """The two figures of a `Row`, by its first three parts and whether it is an opening one."""
    return _figures(rows.model, blocks.read_cells(rows, rows.model.KEY, periods))


def _figures(
    model: Any, cells: Iterable[blocks.Cell]
) -> dict[tuple[int, str, str, bool], list[float]]:
    found: dict[Any, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for *key, name, number in cells:
        found[tuple(key)][_FIGURES[model].index(name)] = number / 10 ** _DECIMALS[name]
    return dict(found)


def _in_order(model: Any, held: Blocks) -> list[Row]:
    figures = _figures(model, blocks.cells(held))
    return sorted((*key[:3], one, other) for key, (one, other) in figures.items())


def positions_before(case: Case, periods: range, delivery: str | None) -> list[Position]:
    """Those that a job for this delivery builds on. With none, those of bookings."""
    if delivery is None:
        return _as_positions(blocks.read_totals(PositionBlock, case, periods, delivery=""))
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
    rows = PositionBlock.objects.filter(case=case, is_opening=True)
    return {participant for _, participant, *_ in read(rows, periods)}


def _positions(case: Case, periods: range, which: Q) -> list[Position]:
    rows = PositionBlock.objects.filter(which, case=case)
    return _as_positions(blocks.read(rows, PositionBlock.KEY, periods))


def _as_positions(held: Blocks) -> list[Position]:
    return [
        Position.model_construct(
            participant=name, period=period, bought_mwh=bought, sold_mwh=sold, delivery=by or None
        )
        for period, name, by, bought, sold in _in_order(PositionBlock, held)
    ]


def takings(case: Case, periods: range, *, only_opening: bool = False) -> list[Taking]:
    same = {"is_opening": True} if only_opening else {}
    held = blocks.read_totals(TakingBlock, case, periods, **same)
    return [
        Taking.model_construct(
            market=market, period=period, amount=amount, seller=seller or None, mwh=mwh
        )
        for period, market, seller, amount, mwh in _in_order(TakingBlock, held)
        if amount or abs(mwh) > _DUST_MWH
    ]


def keep_parts_with_positions(case: Case, table: str, keys: Iterable[str]) -> None:
    held = PositionBlock.objects.filter(case=case).exclude(runs=[])
    taken = TakingBlock.objects.filter(case=case, is_opening=True)
    columns: dict[str, list[tuple[Any, str]]] = {
        "participants": [(held, "participant"), (taken, "seller")],
        "markets": [(taken, "market")],
    }
    for rows, column in columns.get(table, ()):
        if names := set(keys).intersection(rows.values_list(column, flat=True).distinct()):
            raise Conflict("has_bookings", f'"{min(names)}" has positions or takings, so it stays.')

"""Books and reads network capacity. Writers hold the case's lock."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from django.db.models import QuerySet

import tieline_solvers as solvers
from tieline.queries import insert_values
from tieline_solvers.host import MW_DECIMALS

from . import blocks
from .blocks import Blocks
from .models import Case, Held, HeldBlock, Holder, ReservedBlock

MILLIWATTS_PER_MW = 10**MW_DECIMALS
# What one reservation of a case document may hold. A job gets each total as one.
_MOST_MW = 10**9
ELEMENT = Held.KEY
Place = tuple[int, str, str, str]
"""Period, kind, market and element."""


def place_of(item: solvers.Reservation) -> Place:
    return item.period, item.kind, item.market or "", item.element


def in_milliwatts(item: solvers.Reservation) -> int:
    milliwatts: int = round(item.mw * MILLIWATTS_PER_MW)
    return milliwatts


def in_blocks(items: Sequence[solvers.Reservation]) -> Blocks:
    """As `reserve` takes them. Raises `InvalidCase`."""
    cells = [(*place_of(item), in_milliwatts(item)) for item in items]
    # A solver adds them as floats, so opposite signs do not keep a sum from losing its digits.
    _require_storable(blocks.of((*cell[:-1], abs(cell[-1])) for cell in cells))
    return blocks.of(cells)


def reserve(case: Case, holder: Holder, held: Mapping[str, Blocks]) -> None:
    """Enters the milliwatts of several holders of one kind, given by their ids."""
    _insert(case, holder, held)
    _add_to_totals(case, blocks.total(part for own in held.values() for part in own.items()))


def release(case: Case, holder: Holder, holder_id: str, freed: Blocks) -> None:
    """Takes these milliwatts off what one holder has."""
    if not freed:
        return
    changes = blocks.negated(freed)
    rows = rows_of(case, holder, [holder_id]).filter(blocks.touching(blocks.span(freed)))
    stored = ((row[:-1], row[-1]) for row in rows.values_list("first", *ELEMENT, "runs"))
    left = blocks.total([*stored, *changes.items()])
    rows.delete()
    _insert(case, holder, {holder_id: {at: runs for at, runs in left.items() if runs}})
    _add_to_totals(case, changes)


def release_jobs(case: Case, ids: Iterable[str], periods: range) -> None:
    """Frees all that these jobs hold in these periods."""
    for name in ids:
        freed = blocks.read(rows_of(case, Holder.JOB, [name]), ELEMENT, periods)
        release(case, Holder.JOB, name, freed)


def _insert(case: Case, holder: Holder, held: Mapping[str, Blocks]) -> None:
    rows = (
        (case.pk, holder.value, name, *at, runs)
        for name, own in held.items()
        for at, runs in own.items()
    )
    insert_values(HeldBlock, ("case", "holder", "holder_id", "first", *ELEMENT, "runs"), rows)


def _add_to_totals(case: Case, changes: Blocks) -> None:
    if changes:
        _require_storable(blocks.add(ReservedBlock, case, changes))
        blocks.count_change(case)


def _require_storable(sums: Blocks) -> None:
    most = _MOST_MW * MILLIWATTS_PER_MW
    for (_, kind, market, element), runs in sums.items():
        for period in (first for first, _, milliwatts in runs if abs(milliwatts) > most):
            name = f"{market}/{element}" if market else element
            fault = f'those of {kind} on "{name}" in period {period} add up to over {_MOST_MW:,} MW'
            raise solvers.InvalidCase([solvers.Problem(("reservations",), fault)])


def rows_of(case: Case, holder: Holder, ids: Collection[str]) -> QuerySet[HeldBlock]:
    return HeldBlock.objects.filter(case=case, holder=holder, holder_id__in=ids)


def held_by(case: Case, holder: Holder, ids: Collection[str], periods: range) -> Counter[Place]:
    """The milliwatts of some holders together."""
    return summed(rows_of(case, holder, ids), periods)


def summed(
    rows: QuerySet[HeldBlock] | QuerySet[ReservedBlock], periods: range | None = None
) -> Counter[Place]:
    return Counter({cell[:-1]: cell[-1] for cell in blocks.read_cells(rows, ELEMENT, periods)})


def as_document(
    period: int, kind: str, market: str, element: str, milliwatts: int
) -> solvers.Reservation:
    fields = {"kind": kind, "market": market or None, "element": element, "period": period}
    return solvers.Reservation.model_validate(fields | {"mw": int(milliwatts) / MILLIWATTS_PER_MW})


def listed(
    rows: QuerySet[HeldBlock] | QuerySet[ReservedBlock], periods: range | None
) -> list[solvers.Reservation]:
    """What the rows hold, summed per element and period, and in that order."""
    return [as_document(*cell) for cell in sorted(blocks.read_cells(rows, ELEMENT, periods))]


def totals(case: Case, periods: range | None = None) -> list[solvers.Reservation]:
    """All that is booked."""
    held = blocks.read_totals(ReservedBlock, case, blocks.EVER if periods is None else periods)
    return [as_document(*cell) for cell in sorted(blocks.cells(held))]


def less(held: list[solvers.Reservation], freed: Counter[Place]) -> list[solvers.Reservation]:
    """Totals, without some milliwatts."""
    if not freed:
        return held
    left = Counter({place_of(item): in_milliwatts(item) for item in held})
    left.subtract(freed)
    return [as_document(*place, amount) for place, amount in sorted(left.items()) if amount]


def totals_without_transactions(case: Case, periods: range) -> list[solvers.Reservation]:
    rows = HeldBlock.objects.filter(case=case, holder__in=[Holder.DOCUMENT, Holder.JOB])
    return listed(rows, periods)

"""Books and reads network capacity. Writers hold the case's lock."""

from collections import Counter
from collections.abc import Iterable, Mapping

from django.db.models import Q, QuerySet, Sum

import tieline_solvers as solvers
from tieline_solvers.host import MW_DECIMALS

from .models import Case, Holder, Reservation, ReservedTotal

MILLIWATTS_PER_MW = 10**MW_DECIMALS
# What one reservation of a case document may hold. A job gets each total as one.
_MOST_MW = 10**9
KEY = ("period", "kind", "market", "element")
Place = tuple[int, str, str, str]


def place_of(item: solvers.Reservation) -> Place:
    return item.period, item.kind, item.market or "", item.element


def in_milliwatts(item: solvers.Reservation) -> int:
    milliwatts: int = round(item.mw * MILLIWATTS_PER_MW)
    return milliwatts


def reserve(case: Case, holder: Holder, held: Mapping[str, Iterable[solvers.Reservation]]) -> None:
    """Enters the reservations of several holders of one kind, given by their ids."""
    rows = [
        Reservation(
            case=case,
            holder=holder,
            holder_id=holder_id,
            period=item.period,
            kind=item.kind,
            market=item.market or "",
            element=item.element,
            milliwatts=in_milliwatts(item),
        )
        for holder_id, items in held.items()
        for item in items
    ]
    if not rows:
        return
    changes: Counter[Place] = Counter()
    sizes: Counter[Place] = Counter()
    for row in rows:
        changes[place := (row.period, row.kind, row.market, row.element)] += row.milliwatts
        sizes[place] += abs(row.milliwatts)
    # The database adds rows in any order, so opposite signs do not keep it from overflowing.
    _require_storable(sizes)
    Reservation.objects.bulk_create(rows, batch_size=1000)
    _add_to_totals(case, changes)


def _require_storable(sums: Mapping[Place, int]) -> None:
    for (period, kind, market, element), milliwatts in sums.items():
        if abs(milliwatts) > _MOST_MW * MILLIWATTS_PER_MW:
            name = f"{market}/{element}" if market else element
            fault = f'those of {kind} on "{name}" in period {period} add up to over {_MOST_MW:,} MW'
            raise solvers.InvalidCase([solvers.Problem(("reservations",), fault)])


def held_by(case: Case, holder: Holder, holder_id: str) -> Counter[Place]:
    """One holder's milliwatts."""
    return summed(_rows(case, holder, holder_id))


def release(case: Case, holder: Holder, holder_id: str) -> None:
    """Frees all that one holder has booked."""
    release_rows(case, _rows(case, holder, holder_id))


def release_rows(case: Case, rows: QuerySet[Reservation]) -> None:
    if held := summed(rows):
        rows.delete()
        _add_to_totals(case, Counter({place: -amount for place, amount in held.items()}))


def rows_of_jobs(case: Case, ids: Iterable[str], periods: range) -> QuerySet[Reservation]:
    rows = Reservation.objects.filter(case=case, holder=Holder.JOB, holder_id__in=ids)
    return rows.filter(period__gte=periods.start, period__lt=periods.stop)


def summed(rows: QuerySet[Reservation]) -> Counter[Place]:
    held: Counter[Place] = Counter()
    for row in rows.values_list(*KEY, "milliwatts"):
        held[row[:-1]] += row[-1]
    return held


def _rows(case: Case, holder: Holder, holder_id: str) -> QuerySet[Reservation]:
    return Reservation.objects.filter(case=case, holder=holder, holder_id=holder_id)


def _add_to_totals(case: Case, changes: Counter[Place]) -> None:
    periods = [key[0] for key in changes]
    stored = ReservedTotal.objects.filter(case=case, period__range=(min(periods), max(periods)))
    before = {row[:-1]: row[-1] for row in stored.values_list(*KEY, "milliwatts")}
    after = {key: before.get(key, 0) + change for key, change in changes.items()}
    _require_storable(after)
    ReservedTotal.objects.bulk_create(
        [
            ReservedTotal(case=case, milliwatts=total, **dict(zip(KEY, key, strict=True)))
            for key, total in after.items()
        ],
        batch_size=1000,
        update_conflicts=True,
        unique_fields=["case", *KEY],
        update_fields=["milliwatts"],
    )
    case.revision += 1
    case.has_records = True
    case.save(update_fields=["revision", "has_records"])


def as_document(
    period: int, kind: str, market: str, element: str, milliwatts: int
) -> solvers.Reservation:
    fields = {"kind": kind, "market": market or None, "element": element, "period": period}
    return solvers.Reservation.model_validate(fields | {"mw": int(milliwatts) / MILLIWATTS_PER_MW})


def totals(case: Case, periods: range | None = None) -> list[solvers.Reservation]:
    """All that is booked, summed per element and period."""
    within = Q() if periods is None else Q(period__gte=periods.start, period__lt=periods.stop)
    rows = ReservedTotal.objects.filter(within, case=case).exclude(milliwatts=0)
    return [as_document(*row) for row in sorted(rows.values_list(*KEY, "milliwatts"))]


def less(held: list[solvers.Reservation], freed: Counter[Place]) -> list[solvers.Reservation]:
    """Totals, without some milliwatts."""
    if not freed:
        return held
    left = Counter({place_of(item): in_milliwatts(item) for item in held})
    left.subtract(freed)
    return [as_document(*place, amount) for place, amount in sorted(left.items()) if amount]


def totals_without_transactions(case: Case, periods: range) -> list[solvers.Reservation]:
    rows = Reservation.objects.filter(case=case, holder__in=[Holder.DOCUMENT, Holder.JOB])
    rows = rows.filter(period__gte=periods.start, period__lt=periods.stop)
    sums = rows.values_list(*KEY).annotate(total=Sum("milliwatts"))
    return [as_document(*row) for row in sorted(sums) if row[-1]]

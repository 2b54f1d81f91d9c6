"""Which settlement stands for each period of a delivery, what it holds, and if it is outdated.

Nothing is marked, since records never change: of a period's `Delivery` rows, the latest counts.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from django.utils import timezone

from tieline.cases import blocks, reservations, snapshots
from tieline.cases.gates import rules_of
from tieline.cases.locking import consistent_read
from tieline.cases.models import Case, Holder
from tieline.cases.positions import GRID_LOAD, within
from tieline.cases.reservations import ELEMENT, Place
from tieline.cases.snapshots import State
from tieline.jobs.inputs import what_changed
from tieline.jobs.kinds import STUDY, kinds
from tieline_solvers.host import stage_of

from ..models import Delivery, Settlement, SettlementKind


class Latest(NamedTuple):
    """The last thing that happened to one period of a delivery."""

    round: int
    is_billed: bool
    settlement: int
    job: int
    kind: str

    @property
    def stands(self) -> bool:
        return self.kind != SettlementKind.REVERSAL


class Standing(NamedTuple):
    """Periods in a row for which a settlement stands."""

    periods: range
    changed: str | None
    """What has changed in them since, such as "bookings have". None while it is current."""


def latest(case_id: int, delivery: str, periods: range) -> dict[int, Latest]:
    rows = Delivery.objects.filter(within(periods), case=case_id, name=delivery)
    columns = ("round", "is_billed", "settlement", "settlement__job", "settlement__kind")
    return {
        period: Latest._make(row)
        for period, *row in rows.order_by("period", "round").values_list("period", *columns)
    }


def runs(periods: Iterable[int]) -> Iterator[range]:
    for _, group in groupby(enumerate(sorted(periods)), lambda pair: pair[1] - pair[0]):
        own = [period for _, period in group]
        yield range(own[0], own[-1] + 1)


def settled_periods(settlement: Settlement) -> range:
    """Those that it was asked for."""
    horizon = snapshots.load_definition(str(settlement.job.definition_id)).horizon
    return horizon.span(settlement.start, settlement.end)


def delivery_name(settlement: Settlement) -> str | None:
    """None for one that had nothing to bill, and took no period."""
    return settlement.deliveries.values_list("name", flat=True).first()


def standing_periods(settlement: Settlement) -> list[int]:
    """Those in which it is neither replaced nor reversed."""
    delivery, periods = delivery_name(settlement), settled_periods(settlement)
    found = latest(settlement.job.case_id, delivery, periods) if delivery else {}
    return [p for p, one in found.items() if one.stands and one.settlement == settlement.pk]


def standing_of(settlement: Settlement) -> list[Standing]:
    """Compares the case with the input of its job, wherever it stands."""
    with consistent_read():
        if not (periods := standing_periods(settlement)):
            return []
        delivery, solved = str(delivery_name(settlement)), kinds[STUDY].load(settlement.job)
        return [
            Standing(run, what_changed(solved, _basis(settlement, delivery, run), delivery))
            for run in runs(periods)
        ]


def _basis(settlement: Settlement, delivery: str, periods: range) -> State:
    """What a new job would get, less what has been reserved on top of this settlement."""
    case = settlement.job.case
    state = snapshots.capture(case, periods=periods, delivery=delivery)
    since = Delivery.objects.filter(within(periods), case=case, settlement__gte=settlement.pk)
    on_top = {
        (str(uid), period)
        for name, uid, period in since.values_list("name", "settlement__job__uid", "period")
        if stage_of(name) >= stage_of(delivery) and not _is_hidden(name, delivery)
    }
    freed: Counter[Place] = Counter()
    rows = reservations.rows_of(case, Holder.JOB, {holder for holder, _ in on_top})
    for period, holder, kind, market, element, milliwatts in blocks.read_cells(
        rows, ("holder_id", *ELEMENT), periods
    ):
        if (holder, period) in on_top:
            freed[period, kind, market, element] += milliwatts
    return replace(state, reservations=reservations.less(list(state.reservations), freed))


def _is_hidden(held_for: str, delivery: str) -> bool:
    """What market coupling reserves is the schedule, which every job keeps to."""
    is_own_or_later = held_for == delivery or stage_of(held_for) > stage_of(delivery)
    return is_own_or_later and held_for != GRID_LOAD


def hidden_from(case: Case, periods: range, delivery: str) -> Counter[Place]:
    """The milliwatts of the settlement that a job would replace, and of later stages."""
    rows = Delivery.objects.filter(within(periods), case=case)
    holders = [
        str(uid)
        for name, uid in rows.values_list("name", "settlement__job__uid").distinct()
        if _is_hidden(name, delivery)
    ]
    return reservations.held_by(case, Holder.JOB, holders, periods)


def holders_for(case: Case, delivery: str, periods: range) -> list[str]:
    """The ids of the jobs that may hold capacity for a delivery."""
    rows = Delivery.objects.filter(within(periods), case=case, name=delivery)
    holders = rows.values_list("settlement__job__uid", flat=True).distinct()
    return list(map(str, holders))


def delivered_periods(case: Case, periods: range) -> list[int]:
    """Those whose generation is settled; in a live market, only once they have begun."""
    if rules_of(case):
        begun = case.horizon.period_at(timezone.now()) + 1
        periods = range(periods.start, max(min(periods.stop, begun), periods.start))
    return [period for period, one in latest(case.pk, GRID_LOAD, periods).items() if one.is_billed]

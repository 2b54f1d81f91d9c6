"""Checks a settled job's entries, reservations and positions against its result."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from tieline.api.errors import Conflict
from tieline.cases.models import Case, PositionBlock
from tieline.cases.positions import GRID_LOAD, read, within
from tieline.cases.reservations import Place
from tieline.jobs.inputs import periods_of
from tieline.jobs.models import Job
from tieline.jobs.positions import positions_of
from tieline_solvers.host import misrounded, money_text

from ..models import Delivery, Settlement, SettlementKind
from . import differences
from .audit import entry_mismatches
from .services import BareCharge
from .standing import delivery_name, settled_periods, standing_periods

SAME_MWH = 1e-5


def part_mismatches(
    case: Case,
    part: Settlement,
    charges: Sequence[BareCharge],
    held: Counter[Place],
    rows: list[Any],
) -> Iterator[str]:
    """`charges` and `held` are the whole result's, and `rows` the part's postings."""
    periods, delivery = settled_periods(part), delivery_name(part)
    taken = dict(part.deliveries.values_list("period", "is_billed"))
    if odd := {*periods, *taken}.difference(periods_of(part.job)):
        yield f"period {min(odd)} is not one of its own"
    is_reversal = part.kind == SettlementKind.REVERSAL
    own = [] if is_reversal else [charge for charge in charges if charge.period in periods]
    billed = {one.period for one in own} | {at[0] for at in held if at[0] in periods}
    if not is_reversal and (odd := {period for period in billed if not taken.get(period)}):
        yield f"its result and the record of deliveries disagree on period {min(odd)}"
    if strays := {row.period for row in rows}.difference(taken):
        yield f"entry {part.entry_id} posts to period {min(strays)}, which it does not settle"
    if part.kind == SettlementKind.SETTLEMENT:
        yield from entry_mismatches(case, own, rows)
    # A first settlement of periods that no other has touched is all that stands there.
    if delivery and (part.kind != SettlementKind.SETTLEMENT or _follows_another(part)):
        posted = differences.posted(case, delivery, taken, last_entry=part.entry_id)
        for text in _standing_mismatches(case, own, posted, part.kind):
            yield f"after entry {part.entry_id}, {text}"


def _follows_another(part: Settlement) -> bool:
    return part.deliveries.exclude(round=0).exists()


def _standing_mismatches(
    case: Case, charges: Sequence[BareCharge], posted: differences.Sums, kind: str
) -> Iterator[str]:
    due: list[Any] = differences.merged(charges)
    lines = [charge[:5] for charge in due]
    for charge, line in zip(due, lines, strict=True):
        if abs((mwh := posted.get(line, (0.0, 0))[0]) - charge.mwh) > SAME_MWH:
            yield f"{_named(line)} is for {mwh:.10g} MWh, not {charge.mwh:.10g}"
    if kind != SettlementKind.SETTLEMENT:
        yield from misrounded(due, [posted.get(line, (0.0, 0))[1] for line in lines], case.currency)
    for line in sorted(posted.keys() - {*lines, *map(differences.turned, lines)}):
        mwh, minor = posted[line]
        if minor > 0 or (not minor and mwh > SAME_MWH):
            yield f"{_named(line)} still stands at {money_text(minor, case.currency)}"


def _named(line: differences.Line) -> str:
    payer, payee, market, kind, period = line
    return f"{kind} from {payer} to {payee} in market {market} in period {period}"


def holding_periods(part: Settlement) -> set[int]:
    """Those in which its reservations remain. Market coupling's do until a reversal."""
    if part.kind == SettlementKind.REVERSAL or delivery_name(part) != GRID_LOAD:
        return set(standing_periods(part))
    periods = settled_periods(part)
    reversals = Delivery.objects.filter(
        within(periods),
        case=part.job.case_id,
        name=GRID_LOAD,
        settlement__gt=part.pk,
        settlement__kind=SettlementKind.REVERSAL,
    )
    return set(periods).difference(reversals.values_list("period", flat=True))


def position_mismatches(case: Case) -> Iterator[str]:
    """Settlements' positions must be those of the results that stand."""
    rows = PositionBlock.objects.filter(case=case, is_opening=False).exclude(delivery="")
    stored = {key[:3]: figures for key, figures in read(rows).items()}
    due: dict[tuple[Any, ...], tuple[float, float]] = {}
    for part in Settlement.objects.filter(job__case=case).select_related("job"):
        periods, delivery = set(standing_periods(part)), delivery_name(part)
        for at, bought_mwh, sold_mwh in _positions(part.job, periods, str(delivery), stored):
            so_far = due.get(at, (0.0, 0.0))
            due[at] = (so_far[0] + bought_mwh, so_far[1] + sold_mwh)
    yield from unlike_positions(stored, due)


def _positions(
    job: Job, periods: set[int], delivery: str, stored: dict[Any, Any]
) -> list[tuple[Any, float, float]]:
    try:
        found = positions_of(job, periods_of(job)) if periods else []
    except Conflict:
        # An earlier release stored none with its results, so there is nothing to hold them to.
        return [(at, *mwh) for at, mwh in stored.items() if at[0] in periods and at[2] == delivery]
    return [
        ((one.period, one.participant, delivery), one.bought_mwh, one.sold_mwh)
        for one in found
        if one.period in periods
    ]


def unlike_positions(stored: dict[Any, Any], due: dict[Any, Any]) -> Iterator[str]:
    """Both give the MWh bought and sold, by period, participant and delivery."""
    for at in sorted({*stored, *due}):
        sides = stored.get(at, (0.0, 0.0)), due.get(at, (0.0, 0.0))
        for verb, says, should in zip(("bought", "sold"), *sides, strict=True):
            if abs(says - should) > SAME_MWH:
                period, name, delivery = at
                yield (
                    f'positions: "{name}" has {verb} {says:.10g} MWh by {delivery or "bookings"} '
                    f"in period {period}, but the records have {should:.10g}"
                )

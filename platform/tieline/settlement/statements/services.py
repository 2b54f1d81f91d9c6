"""Issues statements.

No posting is marked as billed, since postings never change. A case's postings are written under
its lock, so their ids rise in the order of their commits, and a statement need only store the
newest id that it saw. A posting is on the first statement of its market that has seen it, and by
which its delivery time has been covered.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from operator import add
from typing import Any, NamedTuple

from django.db.models import Count, Max, OuterRef, Q, QuerySet, Subquery, Sum
from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.errors import Conflict
from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.api.rules import NOTHING
from tieline.api.views import find
from tieline.cases.locking import CaseChanged, lock, retry_on_change
from tieline.cases.models import Case, Market
from tieline.cases.series_rows import hull
from tieline.events.log import emit
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import parse, time_text
from tieline_solvers.model import market_account

from ..ledger.postings import (
    SINGLE,
    Selection,
    books_of,
    bundles_in,
    bundles_of,
    in_books_of,
    opened,
    periods_between,
)
from ..ledger.services import parties
from ..models import Line, Payment, Position, Posting, Statement
from ..terms import NewStatement, instant, local_day

DAYS_TO_PAY = 14
MWH_DECIMALS = 9
_MANY_POSTINGS = 50_000


class _Sum(NamedTuple):
    counterparty: str
    kind: str
    postings: int
    mwh: float
    amount_minor: int
    late: bool


def issue_statement(
    case: Case, market: str, body: Any, *, receipt: PendingReceipt = NO_RECEIPT
) -> Statement:
    """Issues a market's next statement, given a `NewStatement` as plain data.

    Raises `InvalidCase` or `Conflict`. Postings are summed with no lock held, so bookings go on.
    """
    asked = parse(NewStatement, body)
    return retry_on_change(lambda: _try_issue(case, market, asked, receipt))


def _try_issue(case: Case, market: str, asked: NewStatement, receipt: PendingReceipt) -> Statement:
    case = find(Case.objects.filter(pk=case.pk), "case", name=case.name)
    find(Market.objects.filter(case=case), "market", key=market)
    earlier = list(_of_market(case.pk, market).order_by("number"))
    statement = _draft(case, market, asked, earlier)
    sums = _sums(statement, earlier[-1].last_posting if earlier else 0)
    if statement.supplementary and not sums:
        raise Conflict(
            "already_issued",
            "Earlier statements cover this range, and nothing has been posted for them since.",
        )
    with atomic():
        is_edited = lock(case.pk).definition_id != case.definition_id
        if is_edited or _of_market(case.pk, market).filter(number=statement.number):
            raise CaseChanged
        _store(statement, sums, earlier[-1] if earlier else None)
        receipt.complete(reverse("statement", args=[case.name, market, statement.number]))
    return statement


def postings_on(statement: Statement) -> Selection:
    """Both sides of each charge on a statement."""
    before = _of_market(statement.case_id, statement.market).filter(number=statement.number - 1)
    seen_before = before.values_list("last_posting", flat=True).first() or 0
    bundles, regular, covered = _bundles(statement, seen_before)
    return Selection(
        statement.case.horizon,
        _singles(statement, seen_before),
        bundles,
        lambda row: [*regular, *covered] if row.pk > seen_before else regular,
    )


def _singles(statement: Statement, seen_before: int) -> QuerySet[Posting]:
    parts = _regular(statement), _late(statement, seen_before)
    size = Line.objects.filter(position__statement=statement).aggregate(n=Sum("postings"))["n"]
    # A page of many is found soonest by walking the ledger in order; a few are found by index.
    if (size or 0) > _MANY_POSTINGS:
        return _seen(statement).filter(in_books_of(statement.market), parts[0] | parts[1])
    first, *rest = (
        _seen(statement).filter(book, part).values("pk")
        for book in books_of(statement.market)
        for part in parts
    )
    return Posting.objects.filter(pk__in=first.union(*rest, all=True))


def _bundles(
    statement: Statement, seen_before: int
) -> tuple[QuerySet[Posting], list[range], list[range]]:
    """Those that it may take from; its own periods; and those for which new postings are late."""
    horizon, market = statement.case.horizon, statement.market
    own = periods_between(horizon, statement.start, statement.end)
    regular, covered = [] if statement.supplementary else [own], list[range]()
    earlier = _of_market(statement.case_id, market).filter(
        supplementary=False, number__lt=statement.number
    )
    for start, end in earlier.order_by("start").values_list("start", "end"):
        span = periods_between(horizon, start, end)
        follows = covered and covered[-1].stop == span.start
        covered.append(range(covered.pop().start, span.stop) if follows else span)
    rows = Posting.objects.filter(in_books_of(market), case=statement.case_id)
    wanted = Q(last_id__gt=seen_before) | Q(last_period__gte=own.start, period__lt=own.stop)
    bundles = bundles_of(rows).filter(wanted, Q(last_id__lte=statement.last_posting))
    return bundles_in(bundles, hull([own, *covered])), regular, covered


def _of_market(case_id: int, market: str) -> QuerySet[Statement]:
    return Statement.objects.filter(case=case_id, market=market)


def _draft(case: Case, market: str, asked: NewStatement, earlier: list[Statement]) -> Statement:
    zone, horizon, now = case.time_zone, case.horizon, timezone.now()
    end = instant(asked.end or horizon.end, zone)
    start = instant(asked.start or max((s.end for s in earlier), default=horizon.start), zone)
    is_billed = not periods_between(horizon, start, None)
    if is_billed and not (asked.start or asked.end):
        # The horizon is billed to its last period, so only late postings can be meant.
        start, end = earlier[-1].start, earlier[-1].end
    if end <= start:
        raise InvalidCase([Problem(("end",), f"must be later than the start, {time_text(start)}")])
    periods = len(periods_between(horizon, start, end))
    supplementary = _is_covered(start, end, earlier)
    if not (periods or supplementary):
        span = f"{time_text(horizon.start)} to {time_text(horizon.end)}"
        message = f"no period of the horizon, {span}, begins in this range"
        raise InvalidCase([Problem(("start",), message)])
    due_on = asked.due_on or local_day(now, zone) + timedelta(days=DAYS_TO_PAY)
    return Statement(
        case=case,
        market=market,
        number=len(earlier) + 1,
        start=start,
        end=end,
        time_zone=zone,
        periods=periods,
        supplementary=supplementary,
        last_posting=Posting.objects.filter(case=case).aggregate(id=Max("pk"))["id"] or 0,
        issued_at=now,
        due_on=due_on,
        overdue_at=instant(due_on + timedelta(days=1), zone),
    )


def _is_covered(start: datetime, end: datetime, earlier: list[Statement]) -> bool:
    """A range is wholly new or wholly covered. One that is partly both is most likely a slip."""
    met = [s for s in earlier if not s.supplementary and s.start < end and start < s.end]
    covered = sum((min(end, s.end) - max(start, s.start) for s in met), timedelta())
    if met and covered < end - start:
        raise Conflict(
            "overlap",
            f"Statement {met[0].number} already covers {time_text(met[0].start)} to "
            f"{time_text(met[0].end)}. Give a range that is wholly new, or wholly covered.",
        )
    return bool(met)


def _seen(statement: Statement) -> QuerySet[Posting]:
    return Posting.objects.filter(SINGLE, case=statement.case_id, pk__lte=statement.last_posting)


def _regular(statement: Statement) -> Q:
    if statement.supplementary:
        return NOTHING
    return Q(delivery_start__gte=statement.start, delivery_start__lt=statement.end)


def _late(statement: Statement, seen_before: int) -> Q:
    if statement.number == 1:
        return NOTHING
    # These ranges do not overlap, so only the last one to start can hold a given time.
    ranges = _of_market(statement.case_id, statement.market).filter(
        supplementary__in=[False], number__lt=statement.number
    )
    nearest = ranges.filter(start__lte=OuterRef("delivery_start")).order_by("-start")
    return Q(pk__gt=seen_before, delivery_start__lt=Subquery(nearest.values("end")[:1]))


def _sums(statement: Statement, seen_before: int) -> list[_Sum]:
    sums: dict[tuple[str, str, bool], tuple[Any, ...]] = {}
    for account, kind, late, *figures in _parts_of_sums(statement, seen_before):
        so_far = sums.get((account, kind, late), (0, 0.0, 0))
        sums[account, kind, late] = tuple(map(add, so_far, figures))
    return [_Sum._make((*line[:2], *figures, line[2])) for line, figures in sums.items()]


def _parts_of_sums(statement: Statement, seen_before: int) -> Iterator[tuple[Any, ...]]:
    """Counterparty, kind and whether it is late, with a count of postings, MWh and an amount."""
    own = market_account(statement.market)
    for late, part in ((False, _regular(statement)), (True, _late(statement, seen_before))):
        for book in books_of(statement.market):
            others = _seen(statement).filter(book, part).exclude(account=own)
            for account, kind, *figures in others.values_list("account", "kind").annotate(
                count=Count("pk"), energy=Sum("mwh"), minor=Sum("amount_minor")
            ):
                yield account, kind, late, *figures
    bundles, regular, covered = _bundles(statement, seen_before)
    for row, bundle in opened(bundles.exclude(account=own)):
        for late, spans in ((False, regular), (True, covered if row.pk > seen_before else [])):
            if (sums := bundle.within(spans).sums())[0]:
                yield row.account, row.kind, late, *sums


def _store(statement: Statement, sums: list[_Sum], previous: Statement | None) -> None:
    case = statement.case
    opening: Counter[str] = Counter()
    payments: Counter[str] = Counter()
    net: Counter[str] = Counter()
    statement.last_payment = 0
    if previous:
        for old in previous.positions.all():
            if old.closing_minor:
                opening[old.counterparty] = old.closing_minor
        recorded = Payment.objects.filter(
            position__statement__case=case,
            position__statement__market=statement.market,
            pk__gt=previous.last_payment,
        )
        statement.last_payment = previous.last_payment
        for payment in recorded.select_related("position").order_by("pk"):
            position = payment.position
            payments[position.counterparty] += position.direction * payment.amount_minor
            statement.last_payment = payment.pk
    for one in sums:
        net[one.counterparty] += one.amount_minor
    statement.save()
    positions = {
        name: Position(
            statement=statement,
            counterparty=name,
            opening_minor=opening[name],
            payments_minor=payments[name],
            net_minor=net[name],
        )
        for name in sorted({*opening, *payments, *net})
    }
    Position.objects.bulk_create(positions.values(), batch_size=5000)
    lines = (
        Line(
            position=positions[one.counterparty],
            kind=one.kind,
            late=one.late,
            postings=one.postings,
            mwh=round(one.mwh, MWH_DECIMALS) + 0.0,
            amount_minor=one.amount_minor,
        )
        for one in sorted(sums, key=lambda one: (one.counterparty, one.late, one.kind))
    )
    Line.objects.bulk_create(lines, batch_size=5000)
    Case.objects.filter(pk=case.pk).update(has_records=True)
    told = {key: getattr(statement, key) for key in ("market", "number", "start", "end", "due_on")}
    emit(
        case, "statement.issued", told, markets=[statement.market], participants=parties(positions)
    )

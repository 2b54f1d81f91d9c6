"""Recomputes a case's statements from its postings and payments, without the issuer's queries."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import cache
from itertools import groupby, pairwise

from django.db.models import Q

from tieline.cases.models import Case
from tieline_solvers.host import money_text
from tieline_solvers.model import market_account

from ..ledger.postings import one_by_one
from ..models import Line, Payment, Position, Posting, Statement

# A statement's number, the counterparty, the kind, and whether it is late.
_LineKey = tuple[int, str, str, bool]
_NO_LINE = (0, 0.0, 0)


def statement_mismatches(case: Case) -> Iterator[str]:
    rows = Statement.objects.filter(case=case).order_by("market", "number")
    for market, group in groupby(rows, lambda statement: statement.market):
        statements = list(group)
        payments = list(
            Payment.objects.filter(
                position__statement__case=case, position__statement__market=market
            )
            .select_related("position")
            .order_by("pk")
        )
        for found in (
            _sequence(statements),
            _lines(case, market, statements),
            _balances(case, statements, payments),
            _payments(payments),
        ):
            yield from (f'market "{market}", {text}' for text in found)


def _sequence(statements: list[Statement]) -> Iterator[str]:
    for before, statement in zip([None, *statements], statements, strict=False):
        due = before.number + 1 if before else 1
        if statement.number != due:
            yield f"statement {due}: it is missing"
        if before and statement.last_posting < before.last_posting:
            yield f"statement {statement.number}: it saw fewer postings than the one before"
    by_start = sorted((s for s in statements if not s.supplementary), key=lambda s: s.start)
    for first, second in pairwise(by_start):
        if second.start < first.end:
            yield f"statement {second.number}: its range overlaps that of {first.number}"


def _posted(case: Case, market: str, statements: list[Statement]) -> Mapping[_LineKey, list[float]]:
    """Count, energy and amount of each line."""

    @cache
    def first_to_cover(time: datetime) -> int:
        covering = (at for at, one in enumerate(statements) if one.start <= time < one.end)
        return next(covering, len(statements))

    seen = [statement.last_posting for statement in statements]
    sums: dict[_LineKey, list[float]] = defaultdict(lambda: [0, 0.0, 0])
    rows = Posting.objects.filter(Q(market=market) | Q(other_market=market), case=case)
    rows = rows.exclude(account=market_account(market))
    for one in one_by_one(rows, case.horizon):
        covered = first_to_cover(one.delivery_start)
        at = max(covered, bisect_left(seen, one.id))
        if at < len(statements):
            line = sums[statements[at].number, one.account, one.kind, at > covered]
            line[:] = line[0] + 1, line[1] + one.mwh, line[2] + one.amount_minor
    return sums


def _lines(case: Case, market: str, statements: list[Statement]) -> Iterator[str]:
    rows = Line.objects.filter(position__statement__case=case, position__statement__market=market)
    key = ("position__statement__number", "position__counterparty", "kind", "late")
    stated = {row[:4]: row[4:] for row in rows.values_list(*key, "postings", "mwh", "amount_minor")}
    posted = _posted(case, market, statements)
    for line in sorted({*stated, *posted}):
        sides = stated.get(line, _NO_LINE), posted.get(line, _NO_LINE)
        same_energy = math.isclose(sides[0][1], sides[1][1], rel_tol=1e-9, abs_tol=1e-4)
        if not same_energy or tuple(sides[0][::2]) != tuple(sides[1][::2]):
            number, counterparty, kind, late = line
            says, holds = (
                f"{money_text(int(minor), case.currency)} for {mwh:g} MWh in {count} postings"
                for count, mwh, minor in sides
            )
            name = f"{'late ' * late}{kind} of {counterparty}"
            yield f"statement {number}: {name} is {says}, but the ledger has {holds}"


def _balances(case: Case, statements: list[Statement], payments: list[Payment]) -> Iterator[str]:
    closing: Counter[str] = Counter()
    waiting = payments[::-1]
    for statement in statements:
        paid: Counter[str] = Counter()
        while waiting and waiting[-1].pk <= statement.last_payment:
            payment = waiting.pop()
            paid[payment.position.counterparty] += payment.position.direction * payment.amount_minor
        net: Counter[str] = Counter()
        lines = Line.objects.filter(position__statement=statement)
        for name, minor in lines.values_list("position__counterparty", "amount_minor"):
            net[name] += minor
        stated = {position.counterparty: position for position in statement.positions.all()}
        blank = Position(opening_minor=0, payments_minor=0, net_minor=0)
        for name in sorted({*stated, *closing, *paid}):
            position = stated.get(name, blank)
            for what, *sides in (
                ("opening balance", position.opening_minor, closing[name]),
                ("sum of payments", position.payments_minor, paid[name]),
                ("net", position.net_minor, net[name]),
            ):
                if sides[0] != sides[1]:
                    says, due = (money_text(minor, case.currency) for minor in sides)
                    yield f"statement {statement.number}: the {what} of {name} is {says}, not {due}"
            closing[name] += paid[name] + net[name]


def _payments(payments: list[Payment]) -> Iterator[str]:
    by_id = {payment.pk: payment for payment in payments}
    paid: Counter[int] = Counter()
    for payment in payments:
        paid[payment.position_id] += payment.amount_minor
        if paid[payment.position_id] < 0:
            yield f"{payment}: more is taken back than was paid"
        if payment.reverses_id:
            undone = by_id.get(payment.reverses_id)
            opposite = (payment.position_id, -payment.amount_minor)
            if not undone or (undone.position_id, undone.amount_minor) != opposite:
                yield f"{payment}: it is not the opposite of payment {payment.reverses_id}"

"""Takes in transactions."""

import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from django.db.models import Q
from django.db.transaction import atomic

from tieline.api.errors import Conflict
from tieline.cases.models import Case
from tieline.cases.services import lock
from tieline.jobs.store import announce_next_turn
from tieline_solvers import model

from .booking import assign_jobs
from .models import Transaction
from .requests import parse_list, parse_one, terms_of


def submit(case: Case, body: Any) -> list[Transaction]:
    """Queues one request or a list of them, given as plain data: all of them, or none."""
    while True:
        requests = parse_list(case, body) if isinstance(body, list) else [parse_one(case, body)]
        with atomic():
            checked_against, case = case.definition_id, lock(case.pk)
            if case.definition_id == checked_against:
                return enter_requests(case, requests)


def enter_requests(case: Case, requests: Sequence[model.Transaction]) -> list[Transaction]:
    """Numbers are given under the case's lock, so their order is the order of the commits."""
    given = [request.id for request in requests if request.id]
    if taken := Transaction.objects.filter(case=case, key__in=given).first():
        raise Conflict("duplicate", f'A transaction with the id "{taken.key}" exists.')
    rows = [
        Transaction(key=request.id or str(uuid.uuid4()), sequence=number, **terms_of(case, request))
        for number, request in enumerate(requests, start=case.last_sequence + 1)
    ]
    assign_jobs(case, rows)
    Transaction.objects.bulk_create(rows, batch_size=1000)
    case.last_sequence += len(rows)
    case.has_records = True
    case.save(update_fields=["last_sequence", "has_records"])
    announce_next_turn(case)
    return rows


def requests_of(case: Case) -> Iterator[model.Transaction]:
    return (row.as_request() for row in Transaction.objects.filter(case=case).order_by("sequence"))


def keep_participants_with_transactions(case: Case, table: str, keys: set[str]) -> None:
    involved = Transaction.objects.filter(Q(seller__in=keys) | Q(buyer__in=keys), case=case)
    if table == "participants" and (row := involved.first()):
        name = row.seller if row.seller in keys else row.buyer
        raise Conflict("in_use", f'The participant "{name}" is part of transaction "{row.key}".')

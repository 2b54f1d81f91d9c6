"""Routes and prices a request with nothing booked."""

import uuid
from typing import Any

from django.db.transaction import atomic
from django.utils import timezone

from tieline.cases.models import Case
from tieline.cases.services import lock
from tieline.cases.snapshots import State
from tieline.jobs.kinds import Kind
from tieline.jobs.models import Job
from tieline.jobs.store import announce
from tieline_solvers import Result

from .models import Quote
from .requests import parse_one, terms_of
from .routing import decisions, failure, routing_job, state_for

QUOTE = "quote"


def ask_quote(case: Case, body: Any) -> Quote:
    """A quote always gets a new id, so the same body can be quoted often and then booked."""
    request = parse_one(case, body)
    with atomic():
        job = routing_job(lock(case.pk), QUOTE)
        job.save()
        announce(job)
        return Quote.objects.create(key=str(uuid.uuid4()), job=job, **terms_of(case, request))


class Quoting(Kind):
    def load(self, job: Job) -> State:
        return state_for(Case.objects.get(pk=job.case_id), list(job.quotes.all()))

    def commit(self, case: Case, job: Job, state: State, result: Result) -> None:
        [decided] = decisions(result, case.currency).values()
        job.quotes.update(outcome=decided.outcome, decided_at=timezone.now())

    def give_up(self, case: Case, job: Job, reason: str) -> None:
        job.quotes.update(outcome=failure(reason), decided_at=timezone.now())

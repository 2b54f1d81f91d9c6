"""`/metrics`. Figures about jobs come from the database, so workers need no port or shared disk."""

import os
import secrets
from collections.abc import Iterator
from datetime import timedelta

from django.conf import settings
from django.db import Error
from django.db.models import Count, Min, Sum
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from tieline.access.services import recognise
from tieline.api.problems import problem
from tieline.api.rules import Role
from tieline.jobs.broker import backlogs
from tieline.jobs.models import OPEN, Job, Queue, Status
from tieline.leases import EXPIRED

from .database import database_answers

_RECENT = timedelta(minutes=5)


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"tieline_{name}", meaning, value)


def _family(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"tieline_{name}", meaning, labels=labels)


def _jobs() -> Iterator[GaugeMetricFamily]:
    """Only open and recent jobs are read, so a scrape does not slow down with history."""
    now = timezone.now()
    counts = _family("jobs_open", "Jobs that have not ended.", "queue", "status")
    oldest = _family("oldest_queued_seconds", "The age of the oldest queued job.", "queue")
    ended = _family("jobs_ended_recently", "Jobs that ended in five minutes.", "queue", "status")
    busy = _family("solve_seconds_recently", "The solving time of those jobs.", "queue")
    groups = (
        jobs.values_list("queue", "status").annotate(Count("pk"), Min("created_at"), Sum("solve_s"))
        for jobs in (
            Job.objects.filter(status__in=OPEN),
            Job.objects.filter(finished_at__gt=now - _RECENT),
        )
    )
    found = {row[:2]: row[2:] for rows in groups for row in rows}
    for queue in Queue.values:
        for status in Status.values:
            count, created_at, solve_s = found.get((queue, status), (0, now, 0))
            (counts if status in OPEN else ended).add_metric([queue, status], count)
            if status == Status.QUEUED:
                oldest.add_metric([queue], (now - created_at).total_seconds())
            elif status == Status.SUCCEEDED:
                busy.add_metric([queue], solve_s or 0)
    yield from (counts, oldest, ended, busy)
    expired = Job.objects.filter(EXPIRED, status=Status.RUNNING).count()
    yield _gauge("leases_expired", "Jobs that wait for the sweeper.", expired)


class _Platform(Collector):
    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            jobs = list(_jobs()) if database_answers() else []
        except Error:
            jobs = []
        yield from jobs
        yield _gauge("database_up", "Whether the database answers.", bool(jobs))
        waiting = backlogs()
        yield _gauge("broker_up", "Whether the broker answers.", waiting is not None)
        messages = _family("broker_messages", "Messages that wait in the broker.", "queue")
        for queue, backlog in (waiting or {}).items():
            messages.add_metric([queue], backlog.length)
        yield messages


def _may_read(request: HttpRequest) -> bool:
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not secret:
        return False
    if secrets.compare_digest(secret.encode(), settings.TIELINE_METRICS_TOKEN.encode()):
        return True
    key = recognise(secret)
    return key is not None and key.state == "active" and key.role == Role.OPERATOR


def metrics(request: HttpRequest) -> HttpResponse:
    if not _may_read(request):
        detail = "Send TIELINE_METRICS_TOKEN or an operator's key as a bearer token."
        refusal = problem(401, "not_authenticated", detail)
        refusal["WWW-Authenticate"] = "Bearer"
        return refusal
    registry = CollectorRegistry()
    registry.register(_Platform())
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(REGISTRY)
    return HttpResponse(generate_latest(registry), CONTENT_TYPE_PLAIN_0_0_4)

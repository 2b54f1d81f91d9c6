"""Deletes what an operator has chosen not to keep. With no setting, it deletes nothing.

A row that any other table refers to stays. The ledger, transactions, curtailments and cases refer
to all that money and the audit rest on, so a table that is added later is safe too.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from django.conf import settings
from django.db import connection
from django.db.models import Exists, ForeignObjectRel, Max, Min, Model, OuterRef, QuerySet
from django.db.transaction import atomic
from django.http import Http404
from django.utils import timezone

from tieline.cases.locking import lock
from tieline.cases.models import Snapshot
from tieline.events import log
from tieline.events.models import Event, Webhook
from tieline.jobs.models import Batch, Job, JobResult, PartSet
from tieline.transactions.models import Quote

_EVERY_S = 3600
# Each statement is short, since SQLite has one write lock for all.
_ROWS_AT_ONCE, _SNAPSHOTS_AT_ONCE = 500, 20
_log = logging.getLogger(__name__)


def prune() -> None:
    for days, step in (
        (settings.TIELINE_KEEP_EVENTS_DAYS, _events),
        (settings.TIELINE_KEEP_LOGS_DAYS, _logs),
        (settings.TIELINE_KEEP_RESULTS_DAYS, _results),
    ):
        if days:
            step(timezone.now() - timedelta(days=days))


def prune_until(stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            prune()
        except Exception:
            _log.exception("Old records are left for the next round")
        connection.close()
        stop.wait(_EVERY_S)


def _in_portions(rows: QuerySet[Any], size: int) -> Iterator[QuerySet[Any]]:
    rest = rows.order_by("pk")
    while keys := list(rest.values_list("pk", flat=True)[:size]):
        yield rows.filter(pk__in=keys)
        rest = rows.order_by("pk").filter(pk__gt=keys[-1])


def _unreferenced(rows: QuerySet[Any], *but_by: type[Model]) -> QuerySet[Any]:
    """Those that no row refers to, apart from rows of the tables that go with them."""
    for relation in rows.model._meta.get_fields(include_hidden=True):
        if isinstance(relation, ForeignObjectRel) and relation.related_model not in but_by:
            referring = relation.field.model._base_manager
            rows = rows.exclude(Exists(referring.filter(**{relation.field.name: OuterRef("pk")})))
    return rows


def _events(before: datetime) -> None:
    """The newest of the old ones stays, by which a reader's cursor is known to be too old."""
    last = log.head()
    webhooks = Webhook.with_live_key()
    if (delivered := webhooks.aggregate(least=Min("position"))["least"]) is not None:
        last = min(last, delivered)
    old = Event.objects.filter(position__lte=last, created_at__lt=before)
    if newest := old.aggregate(newest=Max("position"))["newest"]:
        young = Event.objects.filter(position__lt=newest, created_at__gte=before)
        stop = young.aggregate(first=Min("position"))["first"] or newest
        for portion in _in_portions(Event.objects.filter(position__lt=stop), _ROWS_AT_ONCE):
            portion.delete()


def _logs(before: datetime) -> None:
    logged = Job.objects.filter(finished_at__lt=before).exclude(log="")
    for portion in _in_portions(logged, _ROWS_AT_ONCE):
        portion.update(log="")


def _results(before: datetime) -> None:
    for quotes in _in_portions(Quote.objects.filter(decided_at__lt=before), _ROWS_AT_ONCE):
        _unreferenced(quotes).delete()
    unused = _unreferenced(Job.objects.filter(finished_at__lt=before), JobResult, PartSet)
    _delete_jobs(unused.filter(batch=None))
    for batch in list(Batch.objects.filter(finished_at__lt=before)):
        # A batch stays whole or goes whole, so that its table never quietly lacks a row.
        if (own := unused.filter(batch=batch)).count() == batch.jobs.count():
            _delete_jobs(own)
            _unreferenced(Batch.objects.filter(pk=batch.pk)).delete()
    _snapshots()


def _delete_jobs(unused: QuerySet[Job]) -> None:
    for pk, case_id in list(unused.values_list("pk", "case")):
        # Under the case's lock a job is either settled first, and stays, or is gone.
        with suppress(Http404), atomic():
            lock(case_id)
            if unused.filter(pk=pk).exists():
                Job.objects.filter(pk=pk).delete()


def _snapshots() -> None:
    """One is stored ahead of the row that refers to it, so those of the last day are spared."""
    yesterday = timezone.now().date() - timedelta(days=1)
    stale = Snapshot.objects.exclude(stored_on__gte=yesterday).only("pk")
    for portion in _in_portions(_unreferenced(stale), _SNAPSHOTS_AT_ONCE):
        with atomic():
            locked = list(portion.select_for_update().values_list("pk", flat=True))
            portion.filter(pk__in=locked).delete()

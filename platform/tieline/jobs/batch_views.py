from uuid import UUID

from django.db.models import Q
from django.http import HttpResponse
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import PolymorphicProxySerializer
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import Role, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, respond
from tieline.api.waiting import PREFER, wait_while

from . import batches, comparison
from .batch_schemas import BatchInfo, Comparison, NewDays, NewList, NewSweep
from .models import Batch

_NEW_BATCH = PolymorphicProxySerializer("NewBatch", [NewList, NewSweep, NewDays], None)  # type: ignore[list-item]


def _await_batch(request: Request, uid: UUID) -> Batch:
    wait_while(request, Batch.objects.filter(uid=uid), Q(finished_at=None))
    return find(Batch.objects.all(), "batch", uid=uid)


def _info(batch: Batch) -> BatchInfo:
    return comparison.summaries([batch])[0]


class Batches(ApiView):
    ordering = "-pk"

    @allow(Role.OPERATOR)
    @describe("listBatches", "batches", {200: BatchInfo}, lists=True)
    def get(self, request: Request) -> Response:
        """List batches, newest first."""
        return self.page_at_once(Batch.objects.all(), comparison.summaries)

    @allow(Role.OPERATOR)
    @describe(
        "createBatch", "batches", {201: BatchInfo, 202: BatchInfo}, _NEW_BATCH, parameters=[PREFER]
    )
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt) -> Response:
        """Run a list of jobs, a job per day, or a sweep over options and case values.

        Answers 201 if all jobs have ended, and 202 if not.
        """
        batch = _await_batch(request, batches.submit_batch(request.data, receipt=receipt).uid)
        status = 201 if batch.finished_at else 202
        return respond(_info(batch), status, reverse("batch", args=[batch.uid]))


class OneBatch(ApiView):
    @allow(Role.OPERATOR)
    @describe("getBatch", "batches", {200: BatchInfo}, parameters=[PREFER])
    def get(self, request: Request, id: UUID) -> Response:
        """Read a batch's progress."""
        return respond(_info(_await_batch(request, id)))


class CancelBatch(ApiView):
    @allow(Role.OPERATOR)
    @describe("cancelBatch", "batches", {200: BatchInfo})
    @idempotent(200)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Cancel the jobs of a batch that have not ended."""
        batch = find(Batch.objects.all(), "batch", uid=id)
        batches.cancel_batch(batch, receipt=receipt)
        return respond(_info(batch))


class BatchTable(ApiView):
    @allow(Role.OPERATOR)
    @describe("getBatchTable", "batches", {200: Comparison}, parameters=[PREFER])
    def get(self, request: Request, id: UUID) -> Response:
        """Compare a batch's jobs, as far as they have come."""
        return respond(comparison.compare(_await_batch(request, id)))


class BatchCsv(ApiView):
    @allow(Role.OPERATOR)
    @describe("getBatchCsv", "batches", {(200, "text/csv"): OpenApiTypes.STR}, parameters=[PREFER])  # type: ignore[dict-item]
    def get(self, request: Request, id: UUID) -> HttpResponse:
        """Compare a batch's jobs, as CSV."""
        content = comparison.as_csv(comparison.compare(_await_batch(request, id)))
        saved_as = {"Content-Disposition": f'attachment; filename="batch-{id}.csv"'}
        return HttpResponse(content, "text/csv; charset=utf-8", headers=saved_as)

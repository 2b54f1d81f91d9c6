"""Settles, previews, reverses and adjusts, and lists settlements and positions."""

from collections import defaultdict
from datetime import datetime
from functools import partial
from typing import Any
from uuid import UUID

import django_filters
from django.db.models import Q, QuerySet
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.filters import TimeFilter
from tieline.api.pagination import Unpacked
from tieline.api.parsers import optional_body
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import Role, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, missing, respond
from tieline.cases import blocks, positions
from tieline.cases.models import Case, PositionBlock
from tieline.cases.views import find_case
from tieline.jobs.views import find_job
from tieline_solvers.host import MW_DECIMALS, money_text, overlap, parse, stage_of

from ..models import Entry, Posting, Settlement
from ..terms import NewAdjustment
from .adjusting import ADJUSTMENT, adjust
from .settlement_schemas import (
    AdjustmentInfo,
    NewReversal,
    PositionInfo,
    PositionPart,
    PreviewQuery,
    SettledPart,
    SettlementInfo,
    SettlementPreview,
    SettleRange,
)
from .settling import plan_settlement, reverse_settlement, settle
from .views import TimeRangeFilters, asked_periods, balances_of

_ENTRY = OpenApiParameter("entry", int, description="Only the part that made this entry.")
_PREVIEWED = [
    *(
        OpenApiParameter(name, OpenApiTypes.DATETIME, description=f"Defaults to the job's {name}.")
        for name in ("start", "end")
    ),
    OpenApiParameter("resettle", bool, description="Show the difference from what stands."),
]


def _settled(uid: UUID, entry: str | None = None) -> Response:
    rows = Settlement.objects.filter(job__uid=uid).select_related("entry", "job__case")
    found = [one for one in rows.order_by("pk") if entry in (None, str(one.entry_id))]
    if not found:
        raise missing("settled job", uid) if entry is None else missing("entry", entry)
    parts, currency = [SettledPart.of(one) for one in found], found[-1].job.case.currency
    sums = balances_of(Posting.objects.filter(entry__settlement__in=found)).order_by("account")
    return respond(
        SettlementInfo(
            job=uid,
            entry=parts[-1].entry,
            parts=parts,
            outdated=any(part.outdated for part in parts),
            currency=currency,
            balances={row["account"]: money_text(row["minor"], currency) for row in sums},
            settled_at=parts[-1].settled_at,
        )
    )


class _Posts(ApiView):
    def replay(self, request: Request, location: str, status: int) -> Response:
        uid = self.kwargs["id"]
        response = _settled(uid, location.partition("?entry=")[2] or None)
        response.status_code, response["Location"] = status, reverse("settlement", args=[uid])
        return response


class Settle(_Posts):
    @allow(Role.OPERATOR)
    @describe("getSettlement", "jobs", {200: SettlementInfo}, parameters=[_ENTRY])
    def get(self, request: Request, id: UUID) -> Response:
        """Read what settling a job has posted, summed over its parts, and if it is outdated."""
        return _settled(id, request.GET.get("entry"))

    @allow(Role.OPERATOR)
    @describe("settleJob", "jobs", {201: SettlementInfo}, SettleRange)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Post a job's charges and reservations, exactly once: all, or from `start` to `end`.

        Refused if the result is not `solved`, if the case or its bookings have changed in those
        periods since the job's snapshot, or, without `resettle`, if the same delivery is settled.
        """
        job, asked = find_job(id), parse(SettleRange, optional_body(request))
        made = settle(
            job,
            asked.start,
            asked.end,
            resettle=asked.resettle,
            reason=asked.reason or "",
            receipt=receipt,
        )
        return self.replay(request, f"?entry={made.entry_id}", 201)


class Preview(ApiView):
    @allow(Role.OPERATOR)
    @describe("previewSettlement", "jobs", {200: SettlementPreview}, parameters=_PREVIEWED)
    def get(self, request: Request, id: UUID) -> Response:
        """Show who would pay whom if the job were settled now. It refuses as settling would."""
        job, asked = find_job(id), parse(PreviewQuery, request.GET.dict())
        plan = plan_settlement(job, asked.start, asked.end, resettle=asked.resettle == "true")
        return respond(SettlementPreview.of(plan))


class Reverse(_Posts):
    @allow(Role.OPERATOR)
    @describe("reverseSettlement", "jobs", {201: SettlementInfo}, NewReversal)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, id: UUID) -> Response:
        """Take back all that stands where this job is settled, so that those periods are open."""
        job, asked = find_job(id), parse(NewReversal, optional_body(request))
        made = reverse_settlement(
            job, asked.start, asked.end, reason=asked.reason or "", receipt=receipt
        )
        return self.replay(request, f"?entry={made.entry_id}", 201)


class _SettlementFilters(django_filters.FilterSet):  # type: ignore[misc]
    delivery = django_filters.CharFilter("deliveries__name", distinct=True)
    start = TimeFilter(method="ending_after", help_text="Those that end after this.")
    end = TimeFilter(method="starting_before", help_text="Those that start before this.")

    def ending_after(self, rows: QuerySet[Settlement], _: str, time: datetime) -> Any:
        return rows.filter(Q(end__gt=time) | Q(end=None))

    def starting_before(self, rows: QuerySet[Settlement], _: str, time: datetime) -> Any:
        return rows.filter(Q(start__lt=time) | Q(start=None))


class Settlements(ApiView):
    queryset = Settlement.objects.none()
    filterset_class = _SettlementFilters

    @allow(Role.OPERATOR)
    @describe("listSettlements", "ledger", {200: SettledPart}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List settlements and reversals, oldest first, with which of them are outdated."""
        rows = Settlement.objects.filter(job__case=find_case(case))
        return self.page(rows.select_related("entry", "job__case"), SettledPart.of)


class Adjustments(ApiView):
    @allow(Role.OPERATOR)
    @describe("addAdjustment", "ledger", {201: AdjustmentInfo}, NewAdjustment)
    @idempotent(201)
    def post(self, request: Request, receipt: PendingReceipt, case: str) -> Response:
        """Post one charge by hand, with a reason. The ledger lists it as the kind `adjustment`."""
        found = find_case(case)
        entry = adjust(found, request.data, receipt=receipt)
        return respond(
            AdjustmentInfo.of(entry, found), 201, reverse("adjustment", args=[case, entry.pk])
        )


class OneAdjustment(ApiView):
    @allow(Role.OPERATOR)
    @describe("getAdjustment", "ledger", {200: AdjustmentInfo})
    def get(self, request: Request, case: str, id: int) -> Response:
        """Read an adjustment, by the number of its entry."""
        found = find_case(case)
        entries = Entry.objects.filter(case=found, job__kind=ADJUSTMENT)
        return respond(AdjustmentInfo.of(find(entries, "adjustment", pk=id), found))


class _PositionFilters(TimeRangeFilters):
    participant = django_filters.CharFilter()


class Positions(ApiView):
    queryset = PositionBlock.objects.none()
    filterset_class = _PositionFilters
    ordering = "place"

    @allow(Role.OPERATOR, Role.TRADER)
    @describe("listPositions", "ledger", {200: PositionInfo}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List what participants have bought and sold, period by period. A trader gets its own."""
        found = find_case(case, self.scope)
        rows = PositionBlock.objects.filter(case=found)
        if not self.scope.is_operator:
            rows = rows.filter(participant__in=self.scope.participants)
        rows = self.filtered(rows)
        return self.paged(
            Unpacked(partial(_traded, rows, asked_periods(self, found))),
            lambda shown: (_position(found, one["parts"], *one["at"]) for one in shown),
        )


def _traded(
    rows: QuerySet[PositionBlock], periods: range, position: str | None, backwards: bool, most: int
) -> list[dict[str, Any]]:
    """An item's place in the list is its period in ten digits, and then its participant."""
    if position is not None:
        at = int(position[:10])
        periods = overlap(periods, range(at + 1) if backwards else range(at, periods.stop))
    firsts = rows.filter(blocks.touching(periods)).values_list("first", flat=True).distinct()
    found: list[dict[str, Any]] = []
    for first in sorted(firsts, reverse=backwards):
        parts: dict[tuple[int, str], list[PositionPart]] = defaultdict(list)
        own = positions.read(rows.filter(first=first), periods)
        for period, participant, delivery, is_opening in sorted(own, reverse=backwards):
            place = f"{period:010}{participant}"
            if position is not None and (place >= position if backwards else place <= position):
                continue
            if (period, participant) not in parts:
                if len(found) == most:
                    return found
                key = period, participant
                found.append({"place": place, "at": key, "parts": parts[key]})
            bought_mwh, sold_mwh = own[period, participant, delivery, is_opening]
            parts[period, participant].append(
                PositionPart(
                    delivery=delivery or None,
                    opening=is_opening,
                    bought_mwh=bought_mwh,
                    sold_mwh=sold_mwh,
                )
            )
    return found


def _position(case: Case, parts: list[PositionPart], period: int, participant: str) -> PositionInfo:
    bought_mwh = round(sum(part.bought_mwh for part in parts), MW_DECIMALS)
    sold_mwh = round(sum(part.sold_mwh for part in parts), MW_DECIMALS)
    return PositionInfo(
        participant=participant,
        period=period,
        start=case.horizon.period_start(period),
        bought_mwh=bought_mwh,
        sold_mwh=sold_mwh,
        net_mwh=round(sold_mwh - bought_mwh, MW_DECIMALS) + 0.0,
        parts=sorted(
            parts,
            key=lambda part: (stage_of(part.delivery), not part.opening, part.delivery or ""),
        ),
    )

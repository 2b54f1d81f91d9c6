"""Settles, previews, reverses and adjusts, and lists settlements and positions."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from uuid import UUID

import django_filters
from django.db.models import CharField, F, Q, QuerySet, Value
from django.db.models.functions import Cast, Concat, LPad
from django.urls import reverse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request
from rest_framework.response import Response

from tieline.access.idempotency import idempotent
from tieline.api.filters import TimeFilter
from tieline.api.parsers import optional_body
from tieline.api.receipts import PendingReceipt
from tieline.api.rules import Role, allow
from tieline.api.schema import describe
from tieline.api.views import ApiView, find, missing, respond
from tieline.cases.models import Case, PositionTotal
from tieline.cases.positions import not_zero, within
from tieline.cases.views import find_case
from tieline.jobs.views import find_job
from tieline_solvers.host import MW_DECIMALS, money_text, parse, stage_of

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
from .views import balances_of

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


class _PositionFilters(django_filters.FilterSet):  # type: ignore[misc]
    participant = django_filters.CharFilter()
    start = TimeFilter(method="bounded", help_text="Periods that begin at or after this.")
    end = TimeFilter(method="bounded", help_text="Periods that begin before this.")

    def bounded(self, rows: QuerySet[PositionTotal], name: str, time: datetime) -> Any:
        horizon = find_case(self.request.resolver_match.kwargs["case"]).horizon
        period = horizon.period_at(time)
        first = min(max(period + (horizon.period_start(period) < time), 0), horizon.periods)
        return rows.filter(period__gte=first) if name == "start" else rows.filter(period__lt=first)


class Positions(ApiView):
    queryset = PositionTotal.objects.none()
    filterset_class = _PositionFilters
    ordering = "place"

    @allow(Role.OPERATOR, Role.TRADER)
    @describe("listPositions", "ledger", {200: PositionInfo}, lists=True)
    def get(self, request: Request, case: str) -> Response:
        """List what participants have bought and sold, period by period. A trader gets its own."""
        found = find_case(case, self.scope)
        rows = PositionTotal.objects.filter(not_zero(), case=found)
        if not self.scope.is_operator:
            rows = rows.filter(participant__in=self.scope.participants)
        # A cursor needs one column that orders the rows.
        number = LPad(Cast("period", CharField()), 10, Value("0"))
        places = rows.annotate(place=Concat(number, F("participant"), output_field=CharField()))
        return self.page_at_once(
            places.values("place", "period", "participant").distinct(),
            lambda shown: _positions(found, rows, shown),
        )


def _positions(
    case: Case, rows: QuerySet[PositionTotal], shown: list[dict[str, Any]]
) -> Iterator[PositionInfo]:
    parts: dict[tuple[int, str], list[PositionPart]] = defaultdict(list)
    periods = range(shown[0]["period"], shown[-1]["period"] + 1) if shown else range(0)
    for row in rows.filter(within(periods), participant__in={one["participant"] for one in shown}):
        parts[row.period, row.participant].append(
            PositionPart(
                delivery=row.delivery or None,
                opening=row.is_opening,
                bought_mwh=row.bought_mwh,
                sold_mwh=row.sold_mwh,
            )
        )
    for one in shown:
        own = parts[one["period"], one["participant"]]
        bought_mwh = round(sum(part.bought_mwh for part in own), MW_DECIMALS)
        sold_mwh = round(sum(part.sold_mwh for part in own), MW_DECIMALS)
        yield PositionInfo(
            participant=one["participant"],
            period=one["period"],
            start=case.horizon.period_start(one["period"]),
            bought_mwh=bought_mwh,
            sold_mwh=sold_mwh,
            net_mwh=round(sold_mwh - bought_mwh, MW_DECIMALS) + 0.0,
            parts=sorted(own, key=lambda part: (stage_of(part.delivery), not part.opening)),
        )

from typing import NamedTuple

from django.db import models
from django.utils import timezone

from tieline.access.models import ApiKey
from tieline.api.conditions import etag
from tieline.cases.models import Case, Snapshot
from tieline.cases.snapshots import State
from tieline.jobs.models import Job
from tieline.settlement.models import Entry
from tieline_solvers import model


class Status(models.TextChoices):
    AWAITING_APPROVAL = "awaiting_approval"
    QUEUED = "queued"
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    CANCELLED = "cancelled"


class Reason(models.TextChoices):
    CANCELLED = "cancelled"
    CURTAILED = "curtailed"


class Cut(NamedTuple):
    """A transaction's MW in one period, before and after a reduction."""

    period: int
    booked_mw: float
    kept_mw: float


class Terms(models.Model):
    """What a transaction or a quote asks for, and the answer."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+", db_index=False)
    key = models.CharField("id", max_length=100)
    seller = models.CharField(max_length=100)
    buyer = models.CharField(max_length=100)
    mw = models.FloatField()
    profile_mw = models.JSONField(
        null=True, help_text="One value per period; null for constant MW."
    )
    firm = models.BooleanField(default=True)
    start = models.DateTimeField()
    end = models.DateTimeField()
    energy_price = models.FloatField(null=True)
    max_cost = models.FloatField(null=True)
    job = models.ForeignKey(Job, models.RESTRICT, null=True, related_name="%(class)ss")
    outcome = models.JSONField(
        null=True, help_text="The decision, with amounts as they are posted."
    )
    created_at = models.DateTimeField(auto_now_add=True)
    decided_at = models.DateTimeField(null=True)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.key

    def as_request(self) -> model.Transaction:
        given = {key: getattr(self, key) for key in model.Transaction.model_fields if key != "id"}
        return model.Transaction(id=self.key, **given)

    def booked_mw(self, horizon: model.Horizon) -> dict[int, float]:
        """What it asked for, in each of its periods."""
        periods = horizon.span(self.start, self.end)
        return dict(zip(periods, self.profile_mw or [self.mw] * len(periods), strict=False))


class Transaction(Terms):
    sequence = models.PositiveBigIntegerField(
        null=True, help_text="Its place in the booking order, given once both sides agree."
    )
    submission = models.UUIDField(
        null=True, db_index=True, help_text="Shared by those that came in one list."
    )
    awaiting = models.CharField(
        max_length=6, blank=True, help_text="The side that has yet to agree: seller or buyer."
    )
    markets = models.TextField(
        blank=True, help_text="Those of both sides, and those that it pays or crosses."
    )
    status = models.CharField(max_length=20, choices=Status, default=Status.QUEUED)
    remaining_profile_mw = models.JSONField(
        null=True, help_text="What its reductions leave in each period; null if it has none."
    )
    rounding_fee_minor = models.PositiveSmallIntegerField(
        db_default=0, default=0, help_text="What it paid for its buyer's gains from rounding."
    )

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["case", "key"], name="one_transaction_per_id"),
            models.UniqueConstraint(fields=["case", "sequence"], name="one_transaction_per_place"),
        ]
        indexes = [models.Index(fields=["case", "id"])]

    @property
    def etag(self) -> str:
        """Its terms never change, and its outcome only with its status or a reduction."""
        return etag(self.pk, self.status, *(self.remaining_profile_mw or ()))

    def remaining_mw(self, horizon: model.Horizon) -> dict[int, float]:
        """What it still delivers if it is confirmed, in each of its periods."""
        booked_mw = self.booked_mw(horizon)
        return dict(zip(booked_mw, self.remaining_profile_mw or booked_mw.values(), strict=True))

    def delivering(self, horizon: model.Horizon) -> set[int]:
        """The periods in which anything remains."""
        return {period for period, mw in self.remaining_mw(horizon).items() if mw}

    def as_remaining_request(self) -> model.Transaction:
        """A reduced one has no `max_cost`, which was for all that it asked."""
        if not (profile_mw := self.remaining_profile_mw):
            return self.as_request()
        left = {"profile_mw": tuple(profile_mw), "mw": max(profile_mw), "max_cost": None}
        return self.as_request().model_copy(update=left)


class StoredWindow(models.Model):
    """Some periods of a case as they stood, so that the audit can work a figure out again."""

    revision = models.PositiveBigIntegerField()
    first_period = models.PositiveIntegerField()
    periods = models.PositiveIntegerField()
    definition = models.ForeignKey(Snapshot, models.PROTECT, related_name="+")
    bookings = models.ForeignKey(Snapshot, models.PROTECT, related_name="+")
    series = models.ForeignKey(Snapshot, models.PROTECT, null=True, related_name="+")

    class Meta:
        abstract = True

    @property
    def span(self) -> range:
        return range(self.first_period, self.first_period + self.periods)

    def state(self) -> State:
        return State.restore(
            self.revision, self.definition_id, self.span, self.bookings_id, self.series_id
        )


class Curtailment(StoredWindow):
    """A change that the bookings did not fit: the case with it made and nothing yet cut."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+")
    left_overbooked = models.BooleanField(help_text="Something did not fit even with the cuts.")
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"curtailment {self.pk}"


class Reduction(models.Model):
    """A part of a confirmed transaction, or all of it, that was cancelled or curtailed."""

    transaction = models.ForeignKey(Transaction, models.CASCADE, related_name="reductions")
    reason = models.CharField(max_length=20, choices=Reason)
    curtailment = models.ForeignKey(
        Curtailment, models.CASCADE, null=True, related_name="reductions"
    )
    cuts = models.JSONField(help_text="Period, MW before and MW after, in order of time.")
    entry = models.OneToOneField(Entry, models.PROTECT, related_name="+")
    refunded = models.JSONField(help_text="What each payee gave back, as the entry has it.")
    by_trader = models.BooleanField(
        db_default=False, default=False, help_text="A trader cancelled it in a live market."
    )
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"reduction {self.pk}"

    def as_cuts(self) -> list[Cut]:
        return [Cut(*cut) for cut in self.cuts]


class Valuation(StoredWindow):
    """What a cancellation saved in the grids, and the case from which that was worked out."""

    reduction = models.OneToOneField(Reduction, models.CASCADE, related_name="valuation")
    savings = models.JSONField(
        help_text="Each period with its energy and its congestion by market, or with null."
    )

    def __str__(self) -> str:
        return f"valuation of {self.reduction}"


class RoundingGain(models.Model):
    """What rounding has spared a buyer in a live market, until that comes to a minor unit."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+", db_index=False)
    participant = models.CharField(max_length=100)
    minor = models.FloatField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["case", "participant"], name="one_gain_per_buyer")
        ]

    def __str__(self) -> str:
        return f"rounding gain of {self.participant}"


class Quote(Terms):
    asked_by = models.ForeignKey(ApiKey, models.SET_NULL, null=True, related_name="+")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["case", "key"], name="one_quote_per_id")]

from django.db import models

from tieline.access.models import ApiKey
from tieline.api.conditions import etag
from tieline.cases.models import Case
from tieline.jobs.models import Job
from tieline_solvers import model


class Status(models.TextChoices):
    AWAITING_APPROVAL = "awaiting_approval"
    QUEUED = "queued"
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    CANCELLED = "cancelled"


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
    markets = models.TextField(blank=True, help_text="Those of both sides and of the route.")
    status = models.CharField(max_length=20, choices=Status, default=Status.QUEUED)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["case", "key"], name="one_transaction_per_id"),
            models.UniqueConstraint(fields=["case", "sequence"], name="one_transaction_per_place"),
        ]
        indexes = [models.Index(fields=["case", "id"])]

    @property
    def etag(self) -> str:
        """Its terms never change, and its outcome only with its status."""
        return etag(self.pk, self.status)


class Quote(Terms):
    asked_by = models.ForeignKey(ApiKey, models.SET_NULL, null=True, related_name="+")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["case", "key"], name="one_quote_per_id")]

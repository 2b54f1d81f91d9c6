from django.db import models

from tieline.cases.models import Case
from tieline.jobs.models import Job


class Entry(models.Model):
    """Postings that were made together, and add up to zero."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    job = models.ForeignKey(Job, models.PROTECT, related_name="entries")
    transaction = models.CharField(max_length=100, blank=True, help_text="Blank for a settled job.")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        verbose_name_plural = "entries"
        indexes = [models.Index(fields=["case", "transaction"])]

    def __str__(self) -> str:
        return f"entry {self.pk}"


class Posting(models.Model):
    """One side of a charge. Income is positive."""

    entry = models.ForeignKey(Entry, models.PROTECT, related_name="postings")
    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    account = models.CharField(max_length=220)
    counterparty = models.CharField(max_length=220)
    market = models.CharField(max_length=100)
    kind = models.CharField(max_length=40)
    period = models.PositiveIntegerField()
    delivery_start = models.DateTimeField()
    mwh = models.FloatField()
    amount_minor = models.BigIntegerField()

    class Meta:
        indexes = [
            models.Index(fields=["case", "id"]),
            models.Index(fields=["case", "account", "id"]),
            models.Index(fields=["case", "market", "delivery_start"]),
        ]

    def __str__(self) -> str:
        return f"posting {self.pk}"


class Settlement(models.Model):
    """The fact that a job's result was posted."""

    job = models.OneToOneField(Job, models.PROTECT, related_name="settlement")
    entry = models.OneToOneField(Entry, models.PROTECT, related_name="settlement")

    def __str__(self) -> str:
        return f"settlement of {self.job}"


class Delivery(models.Model):
    """One period of what a solver bills. The constraint lets each be settled once."""

    settlement = models.ForeignKey(Settlement, models.PROTECT, related_name="deliveries")
    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    name = models.CharField(max_length=100)
    period = models.PositiveIntegerField()

    class Meta:
        verbose_name_plural = "deliveries"
        constraints = [
            models.UniqueConstraint(fields=["case", "name", "period"], name="delivery_settled_once")
        ]

    def __str__(self) -> str:
        return f"{self.name} in period {self.period}"

from django.db import models
from django.utils import timezone

from tieline.api.rules import Role


class ApiKey(models.Model):
    """Only a hash is stored. Keys are random and long, so a fast hash is enough."""

    name = models.CharField(max_length=100)
    prefix = models.CharField(max_length=12, help_text="The key's first characters.")
    digest = models.CharField(max_length=64, unique=True)
    role = models.CharField(max_length=20, choices=Role)
    # Rows, not names, so that a later namesake is never handed to an old key.
    case = models.ForeignKey("cases.Case", models.SET_NULL, null=True, related_name="+")
    market = models.ForeignKey("cases.Market", models.SET_NULL, null=True, related_name="+")
    participants = models.ManyToManyField("cases.Participant", related_name="+")
    rate_per_minute = models.PositiveIntegerField(
        null=True, help_text="Empty for the installation's default; 0 for no limit."
    )
    paced_until_s = models.FloatField(
        default=0, editable=False, help_text="When its allowance is whole again, in Unix time."
    )
    created_at = models.DateTimeField(auto_now_add=True)
    expires_at = models.DateTimeField(null=True)
    revoked_at = models.DateTimeField(null=True)

    is_authenticated = True

    class Meta:
        verbose_name = "API key"

    def __str__(self) -> str:
        return f"{self.name} ({self.prefix}...)"

    @property
    def state(self) -> str:
        """`active`, `revoked`, `expired`, or `orphaned` once its case or market is deleted."""
        if self.revoked_at:
            return "revoked"
        if self.expires_at and self.expires_at <= timezone.now():
            return "expired"
        bound_to = {Role.MARKET: self.market_id, Role.TRADER: self.case_id}
        return "active" if bound_to.get(Role(self.role), True) else "orphaned"


class Receipt(models.Model):
    """What became of the request that a key sent under one `Idempotency-Key`."""

    holder = models.ForeignKey(ApiKey, models.CASCADE, related_name="+", db_index=False)
    key = models.CharField(max_length=255)
    fingerprint = models.CharField(max_length=64)
    attempt = models.UUIDField(help_text="The try that runs it, or that did the work.")
    lease_ends_at = models.DateTimeField()
    done = models.BooleanField(default=False, help_text="Set in the same commit as the work.")
    location = models.TextField(blank=True)
    status = models.PositiveSmallIntegerField(null=True)
    headers = models.JSONField(default=dict)
    content = models.BinaryField(default=b"")
    created_at = models.DateTimeField(auto_now_add=True, db_index=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["holder", "key"], name="one_try_per_key")]

    def __str__(self) -> str:
        return self.key

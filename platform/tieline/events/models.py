import uuid

from django.db import models
from django.utils import timezone

from tieline.access.models import ApiKey
from tieline.api.conditions import etag


class Event(models.Model):
    """It outlives its case, so it holds the case's number and name in place of a foreign key."""

    uid = models.UUIDField("id", default=uuid.uuid4)
    position = models.PositiveBigIntegerField(
        null=True, unique=True, help_text="Its place in the log, given after it is committed."
    )
    type = models.CharField(max_length=60)
    case_id = models.PositiveBigIntegerField()
    case_name = models.CharField("case", max_length=100)
    audience = models.TextField(help_text="The markets and participants that may see it.")
    data = models.JSONField()
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        indexes = [models.Index(fields=["case_id", "position"])]

    def __str__(self) -> str:
        return self.type


class Head(models.Model):
    """The last position given. The one row is the lock of whoever gives more."""

    position = models.PositiveBigIntegerField(default=0)

    def __str__(self) -> str:
        return str(self.position)


class Webhook(models.Model):
    """Gets the events that its key may see, in order."""

    uid = models.UUIDField("id", default=uuid.uuid4, unique=True)
    key = models.ForeignKey(ApiKey, models.CASCADE, related_name="webhooks")
    url = models.CharField(max_length=2000)
    types = models.JSONField(default=list, help_text="Empty for all.")
    secret = models.CharField(max_length=100)
    active = models.BooleanField(default=True)
    position = models.PositiveBigIntegerField(help_text="All up to here has been delivered.")
    failures = models.PositiveIntegerField(default=0, help_text="Since the last success.")
    last_error = models.CharField(max_length=300, blank=True)
    due_at = models.DateTimeField(help_text="No delivery starts before this.")
    lease = models.UUIDField(null=True, editable=False)
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return self.url

    @classmethod
    def with_live_key(cls) -> "models.QuerySet[Webhook]":
        """Those whose key is neither revoked nor expired."""
        unexpired = models.Q(key__expires_at=None) | models.Q(key__expires_at__gt=timezone.now())
        return cls.objects.filter(unexpired, key__revoked_at=None)

    @property
    def etag(self) -> str:
        """Of its settings alone, so that deliveries do not outdate an edit."""
        return etag(self.uid, self.url, self.types, self.active)

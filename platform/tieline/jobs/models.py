import uuid

from django.db import models
from django.utils import timezone

from tieline.cases.models import Case, Snapshot


class Status(models.TextChoices):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


OPEN = [Status.QUEUED, Status.RUNNING]


class Queue(models.TextChoices):
    LIVE = "live"
    JOBS = "jobs"
    BATCH = "batch"


class Batch(models.Model):
    """Its progress is counted from its jobs."""

    uid = models.UUIDField("id", default=uuid.uuid4, unique=True)
    name = models.CharField(max_length=100, blank=True)
    warnings = models.JSONField(default=list, help_text="What its sweep does that may surprise.")
    cancelled = models.BooleanField(default=False)
    created_at = models.DateTimeField(auto_now_add=True)
    finished_at = models.DateTimeField(null=True, db_index=True)

    class Meta:
        verbose_name_plural = "batches"

    def __str__(self) -> str:
        return self.name or str(self.uid)[:8]


class Job(models.Model):
    uid = models.UUIDField("id", default=uuid.uuid4, unique=True)
    case = models.ForeignKey(Case, models.CASCADE, related_name="jobs")
    kind = models.CharField(max_length=20)
    queue = models.CharField(max_length=20, choices=Queue)
    turn = models.PositiveBigIntegerField(
        null=True, help_text="A case's jobs that have a turn run one at a time, lowest first."
    )
    solver = models.CharField(max_length=50)
    solver_version = models.CharField(max_length=50, blank=True)
    options = models.JSONField(default=dict)
    time_limit_s = models.FloatField(null=True, help_text="Null for the installation's limit.")
    batch = models.ForeignKey(Batch, models.CASCADE, null=True, related_name="jobs", db_index=False)
    position = models.PositiveIntegerField(null=True, help_text="In its batch and sweep, from 0.")
    repeat_of = models.UUIDField(null=True)

    # The input. Bookings and quotes store theirs when they succeed, other jobs when submitted.
    case_revision = models.PositiveBigIntegerField(null=True)
    definition = models.ForeignKey(Snapshot, models.PROTECT, null=True, related_name="+")
    bookings = models.ForeignKey(Snapshot, models.PROTECT, null=True, related_name="+")
    series = models.ForeignKey(Snapshot, models.PROTECT, null=True, related_name="+")
    # Its window. Jobs of the first release have none, and cover their definition's horizon.
    first_period = models.PositiveIntegerField(default=0)
    start = models.DateTimeField(null=True)
    end = models.DateTimeField(null=True)
    # The axes of a whole sweep. The job's position picks its values, so no variant is stored.
    sweep = models.ForeignKey(Snapshot, models.PROTECT, null=True, related_name="+")

    status = models.CharField(max_length=20, choices=Status, default=Status.QUEUED)
    attempts = models.PositiveIntegerField(default=0)
    lease_ends_at = models.DateTimeField(null=True)
    progress = models.FloatField(default=0)
    message = models.CharField(max_length=200, blank=True)
    error = models.TextField(blank=True)
    log = models.TextField(blank=True)
    load_s = models.FloatField(null=True)
    solve_s = models.FloatField(null=True)

    created_at = models.DateTimeField(auto_now_add=True)
    published_at = models.DateTimeField(
        null=True, default=timezone.now, help_text="Null while its batch holds it back."
    )
    started_at = models.DateTimeField(null=True)
    finished_at = models.DateTimeField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["status", "case", "turn"]),
            models.Index(fields=["batch", "status", "position"]),
            models.Index(fields=["finished_at"]),
        ]

    def __str__(self) -> str:
        return f"{self.solver} {str(self.uid)[:8]}"


class PartSet(models.Model):
    """The parts that one attempt wrote for a large result. See `results`."""

    job = models.ForeignKey(Job, models.CASCADE, related_name="+")
    attempt = models.PositiveIntegerField()

    def __str__(self) -> str:
        return f"attempt {self.attempt}"


class ResultPart(models.Model):
    part_set = models.ForeignKey(PartSet, models.CASCADE, related_name="+", db_index=False)
    number = models.PositiveIntegerField()
    content = models.BinaryField(help_text="Consecutive items of one list, as compressed JSON.")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["part_set", "number"], name="one_result_part")
        ]

    def __str__(self) -> str:
        return f"part {self.number}"


class JobResult(models.Model):
    job = models.OneToOneField(Job, models.CASCADE, primary_key=True, related_name="result")
    status = models.CharField(max_length=20)
    total_cost = models.FloatField(null=True)
    figures = models.JSONField(default=dict, help_text="Its other top-level numbers, by name.")
    content = models.BinaryField(help_text="The result as compressed JSON.")
    positions = models.BinaryField(
        null=True, help_text="What settling it writes, compressed; null if it cannot be settled."
    )
    # With parts, `content` holds only the result's head.
    part_set = models.OneToOneField(PartSet, models.RESTRICT, null=True, related_name="result")

    def __str__(self) -> str:
        return self.status

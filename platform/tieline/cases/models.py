from datetime import datetime
from typing import ClassVar

from django.db import models

from tieline.api.conditions import etag
from tieline.grids.models import GridVersion
from tieline_solvers.model import Horizon, Outage


class Snapshot(models.Model):
    """A compressed JSON document, stored once per content."""

    digest = models.CharField(max_length=64, primary_key=True)
    content = models.BinaryField()
    stored_on = models.DateField(null=True, help_text="When last, if results have a retention.")

    def __str__(self) -> str:
        return self.digest[:12]


class Case(models.Model):
    """Its row is also the lock that orders all writes to the case."""

    name = models.CharField(max_length=100, unique=True)
    description = models.TextField(blank=True)
    currency = models.CharField(max_length=3)
    start = models.DateTimeField()
    periods = models.PositiveIntegerField()
    period_minutes = models.PositiveIntegerField()
    time_zone = models.CharField(max_length=100)
    security = models.CharField(max_length=10, default="none")
    contingencies = models.JSONField(null=True)
    # The document without its bookings, series, outages and lists. It repeats the parts' rows.
    definition = models.ForeignKey(Snapshot, models.PROTECT, related_name="+")
    revision = models.PositiveBigIntegerField(
        default=1, help_text="Rises with each change to the case or its reservations."
    )
    edition = models.UUIDField(
        null=True, editable=False, help_text="Is replaced by each change, but not by a booking."
    )
    last_sequence = models.PositiveBigIntegerField(default=0)
    has_records = models.BooleanField(
        default=False, help_text="Whether anything counts in its periods and currency."
    )
    created_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return self.name

    @property
    def etag(self) -> str:
        """Of its definition alone, so that bookings do not outdate an edit."""
        return etag(self.pk, self.definition_id)

    @property
    def horizon(self) -> Horizon:
        start: datetime = self.start
        return Horizon.model_construct(
            start=start,
            periods=self.periods,
            period_minutes=self.period_minutes,
            time_zone=self.time_zone,
        )


class BookingPause(models.Model):
    """Until its lease ends, no booking job of the case starts. See `pausing.py`."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+")
    lease_ends_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"pause {self.pk}"


class CaseGrid(models.Model):
    case = models.ForeignKey(Case, models.CASCADE, related_name="grids")
    name = models.CharField(max_length=100)
    version = models.ForeignKey(GridVersion, models.PROTECT, related_name="uses")

    class Meta:
        constraints = [models.UniqueConstraint(fields=["case", "name"], name="one_grid_per_name")]

    def __str__(self) -> str:
        return self.name


class Part(models.Model):
    """An item of one of the document's lists. The solvers' models define what `data` holds."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+")
    key = models.CharField("id", max_length=100)
    data = models.JSONField()

    class Meta:
        abstract = True
        constraints = [models.UniqueConstraint(fields=["case", "key"], name="one_%(class)s_per_id")]

    def __str__(self) -> str:
        return self.key


class Market(Part):
    pass


class TieLine(Part):
    pass


class Participant(Part):
    pass


PARTS: dict[str, type[Market | TieLine | Participant]] = {
    "markets": Market,
    "tie_lines": TieLine,
    "participants": Participant,
}


class SeriesRow(models.Model):
    """One field of one element, for some periods in a row. See `series_rows.py`."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+", db_index=False)
    kind = models.CharField(max_length=20)
    market = models.CharField(max_length=100, blank=True)
    element = models.CharField(max_length=100)
    field = models.CharField(max_length=100)
    is_profile = models.BooleanField(help_text="The element's own list, not a series over it.")
    first = models.PositiveIntegerField()
    stop = models.PositiveIntegerField(help_text="The period after its last.")
    values = models.JSONField()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["case", "first", "kind", "market", "element", "field", "is_profile"],
                name="one_series_row_per_start",
            )
        ]

    def __str__(self) -> str:
        return f"{self.field} of {self.element} from period {self.first}"

    @property
    def periods(self) -> range:
        return range(self.first, self.stop)


class Derating(models.Model):
    """What an operator last sent as the most that a trader's plant can make. See `deratings.py`."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+", db_index=False)
    market = models.CharField(max_length=100, blank=True, help_text="Blank for a participant.")
    element = models.CharField(max_length=100)
    start = models.DateTimeField()
    end = models.DateTimeField()
    max_mw = models.JSONField(help_text="One value per period; null where none is set.")

    class Meta:
        indexes = [models.Index(fields=["case", "market", "element", "end"])]

    def __str__(self) -> str:
        return f"derating of {self.element}"


class OutageRow(models.Model):
    case = models.ForeignKey(Case, models.CASCADE, related_name="+", db_index=False)
    key = models.CharField("id", max_length=100)
    kind = models.CharField(max_length=20)
    market = models.CharField(max_length=100, blank=True)
    element = models.CharField(max_length=100)
    start = models.DateTimeField(null=True)
    end = models.DateTimeField(null=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["case", "key"], name="one_outage_per_id")]
        indexes = [models.Index(fields=["case", "end"])]

    def __str__(self) -> str:
        return self.key

    @classmethod
    def of(cls, case: Case, outage: Outage) -> "OutageRow":
        fields = outage.model_dump(exclude={"id"}) | {"market": outage.market or ""}
        return cls(case=case, key=str(outage.id), **fields)

    @classmethod
    def touching(
        cls, case: Case, start: datetime | None, end: datetime | None
    ) -> "models.QuerySet[OutageRow]":
        if start is None:
            rows = cls.objects.filter(case=case)
        else:
            # With the case on both sides, the index passes over those that have ended.
            lasting = models.Q(case=case, end=None) | models.Q(case=case, end__gt=start)
            rows = cls.objects.filter(lasting)
        return rows.exclude(start__gte=end) if end else rows

    def as_document(self) -> Outage:
        fields = {name: getattr(self, name) or None for name in Outage.model_fields}
        return Outage.model_validate(fields | {"id": self.key})

    @property
    def etag(self) -> str:
        return etag(self.as_document().model_dump(mode="json"))


class Block(models.Model):
    """A whole number for each of some periods, which adds and subtracts exactly: `blocks.py`."""

    KEY: ClassVar[tuple[str, ...]]
    NAME: ClassVar[str]
    """The part of the key that narrows a search most."""

    case = models.ForeignKey(Case, models.CASCADE, related_name="+", db_index=False)
    first = models.PositiveIntegerField(help_text="The block's first period.")
    runs = models.JSONField(help_text="First period, the period after the last, and the number.")

    class Meta:
        abstract = True

    def __str__(self) -> str:
        key = " ".join(str(getattr(self, name)) for name in self.KEY)
        return f"{key} from period {self.first}"


class Held(Block):
    """Milliwatts on one element."""

    KEY, NAME = ("kind", "market", "element"), "element"

    kind = models.CharField(max_length=20)
    market = models.CharField(max_length=100, blank=True)
    element = models.CharField(max_length=100)

    class Meta:
        abstract = True


class Holder(models.TextChoices):
    DOCUMENT = "document"
    TRANSACTION = "transaction"
    JOB = "job"


class HeldBlock(Held):
    """One holder's reservations. Rows with one key add up."""

    holder = models.CharField(max_length=20, choices=Holder)
    holder_id = models.CharField(max_length=100, blank=True)

    class Meta:
        indexes = [models.Index(fields=["case", "holder", "holder_id", "first"])]


class ReservedBlock(Held):
    """The sum of the reservations, so that a booking costs the same however many came before."""

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["case", "first", "kind", "market", "element"], name="one_block_per_element"
            )
        ]


class RunningTotal(Block):
    """A sum, so that a job's input costs the same however many bookings it has."""

    is_opening = models.BooleanField(help_text="The case's document brought it, with no postings.")
    figure = models.CharField(max_length=10, help_text="`positions.py` has each one's decimals.")

    class Meta:
        abstract = True


class PositionBlock(RunningTotal):
    KEY, NAME = ("participant", "delivery", "is_opening", "figure"), "participant"

    participant = models.CharField(max_length=100)
    delivery = models.CharField(max_length=100, blank=True, help_text="Blank for bookings.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["case", "first", "participant", "delivery", "is_opening", "figure"],
                name="one_block_per_position",
            )
        ]


class TakingBlock(RunningTotal):
    KEY, NAME = ("market", "seller", "is_opening", "figure"), "market"

    market = models.CharField(max_length=100)
    seller = models.CharField(max_length=100, blank=True, help_text="Blank for congestion.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["case", "first", "market", "seller", "is_opening", "figure"],
                name="one_block_per_taking",
            )
        ]

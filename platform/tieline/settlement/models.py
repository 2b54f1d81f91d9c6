"""Every table here is append-only: see `triggers` before altering one."""

from django.db import models

from tieline.cases.models import Case
from tieline.jobs.models import Job


class Entry(models.Model):
    """Postings that were made together, and add up to zero."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    job = models.ForeignKey(Job, models.PROTECT, related_name="entries")
    transaction = models.CharField(max_length=100, blank=True, help_text="Blank for a settled job.")
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")
    reason = models.CharField(max_length=500, blank=True, default="", help_text="An operator's.")
    created_at = models.DateTimeField(auto_now_add=True)

    class Meta:
        verbose_name_plural = "entries"
        indexes = [models.Index(fields=["case", "transaction"])]

    def __str__(self) -> str:
        return f"entry {self.pk}"


class Posting(models.Model):
    """One side of a charge. The payee's amount and energy are positive, the payer's negative.

    A row may be a bundle of many postings, with their sums and their first period. Whatever reads
    by time, or posting by posting, must go through `ledger/postings.py`.
    """

    entry = models.ForeignKey(Entry, models.PROTECT, related_name="postings")
    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    account = models.CharField(max_length=220)
    counterparty = models.CharField(max_length=220)
    market = models.CharField(max_length=100)
    other_market = models.CharField(
        max_length=100, null=True, help_text="A charge between two markets is in its books too."
    )
    kind = models.CharField(max_length=40)
    period = models.PositiveIntegerField()
    delivery_start = models.DateTimeField()
    mwh = models.FloatField()
    amount_minor = models.BigIntegerField()
    # Null unless it is a bundle.
    first_id = models.BigIntegerField(null=True)
    last_period = models.PositiveIntegerField(null=True)
    size = models.PositiveIntegerField(null=True, help_text="How many postings it holds.")
    packed = models.BinaryField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["case", "id"]),
            models.Index(
                fields=["case", "first_id", "id", "last_period", "period"],
                condition=models.Q(first_id__isnull=False),
                name="bundles_of_postings",
            ),
            # With the amount, balances are summed from the index alone.
            models.Index(fields=["case", "account", "id", "amount_minor"]),
            models.Index(fields=["case", "market", "delivery_start"]),
            models.Index(
                fields=["case", "other_market", "delivery_start"],
                condition=models.Q(other_market__isnull=False),
                name="postings_between_markets",
            ),
        ]

    def __str__(self) -> str:
        return f"posting {self.pk}"


class SettlementKind(models.TextChoices):
    SETTLEMENT = "settlement"
    RESETTLEMENT = "resettlement"
    REVERSAL = "reversal"


class Settlement(models.Model):
    """The fact that a job's result was posted or taken back, whole or for some of its periods."""

    job = models.ForeignKey(Job, models.PROTECT, related_name="settlements")
    entry = models.OneToOneField(Entry, models.PROTECT, related_name="settlement")
    kind = models.CharField(max_length=20, choices=SettlementKind, default="settlement")
    # Null in those of the first release, which cover their whole job.
    start = models.DateTimeField(null=True)
    end = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"settlement of {self.job}"


class Delivery(models.Model):
    """One period of what a solver bills. Rounds are unique, so it cannot be settled twice."""

    settlement = models.ForeignKey(Settlement, models.PROTECT, related_name="deliveries")
    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    name = models.CharField(max_length=100)
    period = models.PositiveIntegerField()
    round = models.PositiveIntegerField(default=0, help_text="How many came before it.")
    is_billed = models.BooleanField(default=True, help_text="If not, nothing stands on its lines.")

    class Meta:
        verbose_name_plural = "deliveries"
        constraints = [
            models.UniqueConstraint(
                fields=["case", "name", "period", "round"], name="one_delivery_per_round"
            )
        ]
        indexes = [models.Index(fields=["case", "period"])]

    def __str__(self) -> str:
        return f"{self.name} in period {self.period}"


class Statement(models.Model):
    """A market's books for a range of delivery time. `postings_on` finds its postings."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="+", db_index=False)
    market = models.CharField(max_length=100)
    number = models.PositiveIntegerField()
    start = models.DateTimeField()
    end = models.DateTimeField()
    time_zone = models.CharField(max_length=100)
    periods = models.PositiveIntegerField(help_text="Those that begin in the range.")
    supplementary = models.BooleanField(help_text="Earlier statements cover its whole range.")
    last_posting = models.BigIntegerField(help_text="The id of the newest posting that it saw.")
    last_payment = models.BigIntegerField(help_text="The id of the newest payment that it saw.")
    issued_at = models.DateTimeField()
    due_on = models.DateField()
    overdue_at = models.DateTimeField(help_text="The end of that day in its time zone.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["case", "market", "number"], name="one_statement_per_number"
            )
        ]
        indexes = [models.Index(fields=["case", "market", "supplementary", "start"])]

    def __str__(self) -> str:
        return f"statement {self.number} of market {self.market}"


class Position(models.Model):
    """One counterparty on one statement. A positive amount is owed to it by the market."""

    statement = models.ForeignKey(
        Statement, models.PROTECT, related_name="positions", db_index=False
    )
    counterparty = models.CharField(max_length=220)
    opening_minor = models.BigIntegerField()
    payments_minor = models.BigIntegerField(help_text="Recorded since the statement before.")
    net_minor = models.BigIntegerField(help_text="The sum of its lines, which falls due.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["statement", "counterparty"], name="one_position_per_counterparty"
            )
        ]

    def __str__(self) -> str:
        return f"{self.counterparty} on {self.statement}"

    @property
    def closing_minor(self) -> int:
        return self.opening_minor + self.payments_minor + self.net_minor

    @property
    def direction(self) -> int:
        """1 if the counterparty is to pay, and -1 if the market is."""
        return 1 if self.net_minor < 0 else -1


class Line(models.Model):
    """The sum of a counterparty's postings of one kind."""

    position = models.ForeignKey(Position, models.PROTECT, related_name="lines", db_index=False)
    kind = models.CharField(max_length=40)
    late = models.BooleanField(help_text="For delivery that an earlier statement covers.")
    postings = models.PositiveBigIntegerField()
    mwh = models.FloatField()
    amount_minor = models.BigIntegerField()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["position", "kind", "late"], name="one_line_per_kind")
        ]

    def __str__(self) -> str:
        return f"{self.kind} of {self.position}"


class Payment(models.Model):
    """A record that money has moved. Positive pays what is due; negative takes some back."""

    position = models.ForeignKey(Position, models.PROTECT, related_name="payments")
    amount_minor = models.BigIntegerField()
    reference = models.CharField(max_length=140)
    paid_on = models.DateField()
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")
    recorded_at = models.DateTimeField(auto_now_add=True)

    def __str__(self) -> str:
        return f"payment {self.pk}"


class BankMatch(models.Model):
    """The transfer on a bank statement that a payment came from, by which it is known again."""

    payment = models.OneToOneField(Payment, models.PROTECT, related_name="bank_match")
    transfer = models.UUIDField(help_text="Shared by the payments that one transfer made.")
    transfer_minor = models.BigIntegerField(help_text="Positive into the market's account.")
    form = models.CharField(max_length=10, help_text="The file's format.")
    account = models.CharField(max_length=100, blank=True)
    bank_reference = models.CharField(max_length=100, blank=True)

    class Meta:
        verbose_name_plural = "bank matches"

    def __str__(self) -> str:
        return f"bank match of payment {self.payment_id}"

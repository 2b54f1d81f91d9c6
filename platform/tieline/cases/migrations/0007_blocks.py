import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("cases", "0006_snapshot_day"),
    ]

    operations = [
        migrations.CreateModel(
            name="HeldBlock",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("first", models.PositiveIntegerField(help_text="The block's first period.")),
                (
                    "runs",
                    models.JSONField(
                        help_text="First period, the period after the last, and the number."
                    ),
                ),
                ("kind", models.CharField(max_length=20)),
                ("market", models.CharField(blank=True, max_length=100)),
                ("element", models.CharField(max_length=100)),
                (
                    "holder",
                    models.CharField(
                        choices=[
                            ("document", "Document"),
                            ("transaction", "Transaction"),
                            ("job", "Job"),
                        ],
                        max_length=20,
                    ),
                ),
                ("holder_id", models.CharField(blank=True, max_length=100)),
                (
                    "case",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="cases.case",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="PositionBlock",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("first", models.PositiveIntegerField(help_text="The block's first period.")),
                (
                    "runs",
                    models.JSONField(
                        help_text="First period, the period after the last, and the number."
                    ),
                ),
                (
                    "is_opening",
                    models.BooleanField(
                        help_text="The case's document brought it, with no postings."
                    ),
                ),
                (
                    "figure",
                    models.CharField(
                        help_text="`positions.py` has each one's decimals.", max_length=10
                    ),
                ),
                ("participant", models.CharField(max_length=100)),
                (
                    "delivery",
                    models.CharField(blank=True, help_text="Blank for bookings.", max_length=100),
                ),
                (
                    "case",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="cases.case",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="ReservedBlock",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("first", models.PositiveIntegerField(help_text="The block's first period.")),
                (
                    "runs",
                    models.JSONField(
                        help_text="First period, the period after the last, and the number."
                    ),
                ),
                ("kind", models.CharField(max_length=20)),
                ("market", models.CharField(blank=True, max_length=100)),
                ("element", models.CharField(max_length=100)),
                (
                    "case",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="cases.case",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="TakingBlock",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("first", models.PositiveIntegerField(help_text="The block's first period.")),
                (
                    "runs",
                    models.JSONField(
                        help_text="First period, the period after the last, and the number."
                    ),
                ),
                (
                    "is_opening",
                    models.BooleanField(
                        help_text="The case's document brought it, with no postings."
                    ),
                ),
                (
                    "figure",
                    models.CharField(
                        help_text="`positions.py` has each one's decimals.", max_length=10
                    ),
                ),
                ("market", models.CharField(max_length=100)),
                (
                    "seller",
                    models.CharField(blank=True, help_text="Blank for congestion.", max_length=100),
                ),
                (
                    "case",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="cases.case",
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="heldblock",
            index=models.Index(
                fields=["case", "holder", "holder_id", "first"],
                name="cases_heldb_case_id_f28027_idx",
            ),
        ),
        migrations.AddConstraint(
            model_name="positionblock",
            constraint=models.UniqueConstraint(
                fields=("case", "first", "participant", "delivery", "is_opening", "figure"),
                name="one_block_per_position",
            ),
        ),
        migrations.AddConstraint(
            model_name="reservedblock",
            constraint=models.UniqueConstraint(
                fields=("case", "first", "kind", "market", "element"), name="one_block_per_element"
            ),
        ),
        migrations.AddConstraint(
            model_name="takingblock",
            constraint=models.UniqueConstraint(
                fields=("case", "first", "market", "seller", "is_opening", "figure"),
                name="one_block_per_taking",
            ),
        ),
    ]

import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("cases", "0009_no_row_per_period"),
    ]

    operations = [
        migrations.CreateModel(
            name="Derating",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "market",
                    models.CharField(
                        blank=True, help_text="Blank for a participant.", max_length=100
                    ),
                ),
                ("element", models.CharField(max_length=100)),
                ("start", models.DateTimeField()),
                ("end", models.DateTimeField()),
                (
                    "max_mw",
                    models.JSONField(help_text="One value per period; null where none is set."),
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
            options={
                "indexes": [
                    models.Index(
                        fields=["case", "market", "element", "end"],
                        name="cases_derat_case_id_f2be24_idx",
                    )
                ],
            },
        ),
    ]

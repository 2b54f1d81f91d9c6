from django.db import migrations, models

from tieline.settlement import triggers


class Migration(migrations.Migration):
    dependencies = [
        ("settlement", "0007_resettlement"),
    ]

    operations = [
        migrations.AddField(
            model_name="posting",
            name="first_id",
            field=models.BigIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="posting",
            name="last_period",
            field=models.PositiveIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="posting",
            name="packed",
            field=models.BinaryField(null=True),
        ),
        migrations.AddField(
            model_name="posting",
            name="size",
            field=models.PositiveIntegerField(help_text="How many postings it holds.", null=True),
        ),
        migrations.AddIndex(
            model_name="posting",
            index=models.Index(
                condition=models.Q(("first_id__isnull", False)),
                fields=["case", "first_id", "id", "last_period", "period"],
                name="bundles_of_postings",
            ),
        ),
        migrations.RunPython(triggers.install),
    ]

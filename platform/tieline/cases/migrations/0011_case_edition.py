from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("cases", "0010_derating")]

    operations = [
        migrations.AddField(
            model_name="case",
            name="edition",
            field=models.UUIDField(
                editable=False,
                help_text="Is replaced by each change, but not by a booking.",
                null=True,
            ),
        ),
    ]

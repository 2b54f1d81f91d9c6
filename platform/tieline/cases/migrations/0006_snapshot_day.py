from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("cases", "0005_earlier_positions")]

    operations = [
        migrations.AddField(
            model_name="snapshot",
            name="stored_on",
            field=models.DateField(help_text="When last, if results have a retention.", null=True),
        ),
    ]

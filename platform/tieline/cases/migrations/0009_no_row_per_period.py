from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("cases", "0008_earlier_rows")]

    operations = [
        migrations.DeleteModel(name)
        for name in ("Reservation", "ReservedTotal", "PositionTotal", "TakingTotal")
    ]

from django.db import migrations

from tieline.settlement import triggers


class Migration(migrations.Migration):
    dependencies = [("settlement", "0002_statements")]

    operations = [migrations.RunPython(triggers.install, triggers.remove)]

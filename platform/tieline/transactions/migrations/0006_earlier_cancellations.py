"""Gives each booking that was cancelled before reductions existed its one, whole reduction."""

from datetime import timedelta
from typing import Any

from django.db import migrations


def record_cancellations(apps: Any, schema_editor: Any) -> None:
    transactions = apps.get_model("transactions", "Transaction").objects
    reductions = apps.get_model("transactions", "Reduction").objects
    reversals = apps.get_model("settlement", "Entry").objects.exclude(reverses=None)
    for entry in reversals.select_related("case").order_by("pk"):
        for row in transactions.filter(case=entry.case, key=entry.transaction):
            length = timedelta(minutes=entry.case.period_minutes)
            first, count = (row.start - entry.case.start) // length, (row.end - row.start) // length
            booked_mw = enumerate(row.profile_mw or [row.mw] * count, first)
            reductions.create(
                transaction=row,
                reason="cancelled",
                cuts=[[period, mw, 0.0] for period, mw in booked_mw if mw],
                entry=entry,
                refunded=row.outcome["owed"],
                created_at=entry.created_at,
            )
            row.remaining_profile_mw = [0.0] * count
            row.save(update_fields=["remaining_profile_mw"])


class Migration(migrations.Migration):
    dependencies = [("transactions", "0005_reductions")]

    operations = [migrations.RunPython(record_cancellations, migrations.RunPython.noop)]

"""Derives the positions and takings of what was booked and settled before they were kept."""

import json
import zlib
from collections import defaultdict
from datetime import timedelta
from typing import Any

from django.db import migrations
from django.db.models import Sum

from tieline_solvers.host import money_text

ENERGY_KINDS = ("energy", "redispatch", "peer_energy", "operator_purchase", "operator_sale")
# These solvers post no charge for energy that costs nothing, so their results must tell.
DEALS = {
    "scheduling": ("trades", "buyer", "seller"),
    "assignment": ("assignments", "consumer", "producer"),
}


def derive(apps: Any, schema_editor: Any) -> None:
    positions, takings = (apps.get_model("cases", f"{n}Total") for n in ("Position", "Taking"))
    for case in apps.get_model("cases", "Case").objects.filter(has_records=True):
        held: dict[Any, list[float]] = defaultdict(lambda: [0.0, 0.0])
        _add_bookings(apps, case, held)
        _add_settlements(apps, case, held)
        same = {"case": case, "is_opening": False}
        positions.objects.bulk_create(
            (
                positions(
                    period=period, participant=name, delivery=by, bought_mwh=b, sold_mwh=s, **same
                )
                for (period, name, by), sums in held.items()
                for b, s in [[round(mwh, 9) for mwh in sums]]
            ),
            batch_size=1000,
        )
        takings.objects.bulk_create(
            (
                takings(
                    period=period,
                    market=market,
                    seller=seller,
                    amount=float(money_text(minor, case.currency)),
                    mwh=round(mwh, 9),
                    **same,
                )
                for (period, market, seller), (minor, mwh) in _takings(apps, case).items()
            ),
            batch_size=1000,
        )


def _add_bookings(apps: Any, case: Any, held: Any) -> None:
    length = timedelta(minutes=case.period_minutes)
    rows = apps.get_model("transactions", "Transaction").objects
    for row in rows.filter(case=case, status="confirmed").defer("outcome").iterator():
        first, count = (row.start - case.start) // length, (row.end - row.start) // length
        profile_mw = row.remaining_profile_mw or row.profile_mw or [row.mw] * count
        for period, mw in enumerate(profile_mw, first):
            for side, name in enumerate((row.buyer, row.seller)):
                held[period, name, ""][side] += round(mw * (case.period_minutes / 60), 9)


def _add_settlements(apps: Any, case: Any, held: Any) -> None:
    postings = apps.get_model("settlement", "Posting").objects
    results = apps.get_model("jobs", "JobResult").objects.filter(part_set=None)
    for one in apps.get_model("settlement", "Settlement").objects.filter(job__case=case):
        delivery = one.deliveries.values_list("name", flat=True).first()
        if one.job.solver in DEALS and (result := results.filter(job=one.job).first()):
            table, *sides = DEALS[one.job.solver]
            periods = set(one.deliveries.values_list("period", flat=True))
            for deal in json.loads(zlib.decompress(result.content))[table]:
                for side, key in enumerate(sides if deal["period"] in periods else ()):
                    mwh = deal["mw"] * case.period_minutes / 60
                    held[deal["period"], deal[key], delivery][side] += mwh
            continue
        rows = postings.filter(
            entry=one.entry_id, kind__in=ENERGY_KINDS, account__startswith="participant:"
        )
        for period, account, mwh in rows.values_list("period", "account", "mwh").iterator():
            held[period, account.partition(":")[2], delivery][mwh > 0] += abs(mwh)


def _takings(apps: Any, case: Any) -> dict[Any, list[Any]]:
    trades = apps.get_model("transactions", "Transaction").objects.filter(case=case)
    sellers = dict(trades.values_list("key", "seller"))
    rows = apps.get_model("settlement", "Posting").objects.filter(
        case=case, kind__in=("energy", "congestion"), account__startswith="market:"
    )
    groups = rows.exclude(entry__transaction="").values_list(
        "period", "market", "kind", "entry__transaction"
    )
    sums: dict[Any, list[Any]] = defaultdict(lambda: [0, 0.0])
    for period, market, kind, key, minor, mwh in groups.annotate(
        Sum("amount_minor"), Sum("mwh")
    ).iterator():
        total = sums[period, market, sellers[key] if kind == "energy" else ""]
        total[0] += int(minor)
        total[1] += mwh * (kind == "energy")
    return sums


class Migration(migrations.Migration):
    dependencies = [
        ("cases", "0004_positions"),
        ("jobs", "0005_batch_warnings"),
        ("settlement", "0005_windows"),
        ("transactions", "0007_curtailments"),
    ]

    operations = [migrations.RunPython(derive, migrations.RunPython.noop)]

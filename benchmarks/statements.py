"""Times statements on one market with a million postings.

python benchmarks/statements.py [URL of an empty PostgreSQL database]
"""

import os
import sys
import tempfile
import time
from typing import Any

DAYS, QUARTERS, LOADS = 30, 96, 174
MARKET = "/api/v1/cases/month/markets/M"


def fill() -> int:
    """Posts the first quarter-hour, and copies it to the others."""
    from django.db import connection
    from django.db.transaction import atomic

    from tieline.cases.services import checked, create_case
    from tieline.jobs.models import Job
    from tieline.settlement import ledger
    from tieline.settlement.models import Posting
    from tieline_solvers import Charge

    horizon = {"start": "2027-01-01T00:00:00Z", "periods": DAYS * QUARTERS, "period_minutes": 15}
    parties = [{"id": f"p{number}", "market": "M"} for number in range(LOADS)]
    document = {"name": "month", "horizon": horizon, "markets": [{"id": "M"}]}
    case = create_case(checked(document | {"participants": parties}))
    same: dict[str, Any] = {"payee": "market:M", "market": "M", "kind": "energy", "mwh": 0.25}
    charges = [Charge(payer=f"participant:{p['id']}", amount=7.5, **same) for p in parties]
    kept = "entry_id, case_id, account, counterparty, market, kind, mwh, amount_minor"
    copy = f"""INSERT INTO settlement_posting ({kept}, period, delivery_start)
        SELECT {kept}, %s, %s FROM first_period"""
    with atomic(), connection.cursor() as cursor:
        job = Job.objects.create(case=case, status="succeeded")
        ledger.post(case, job, {"": ledger.rounded(charges, case.currency)})
        cursor.execute("CREATE TEMPORARY TABLE first_period AS SELECT * FROM settlement_posting")
        for period in range(1, case.periods):
            start = connection.ops.adapt_datetimefield_value(case.horizon.period_start(period))
            cursor.execute(copy, [period, start])
        if connection.vendor == "postgresql":
            # As autovacuum would have done by now.
            cursor.execute("ANALYZE")
    return Posting.objects.count()


def measure() -> None:
    from django.db import connection
    from django.test import Client
    from django.test.utils import CaptureQueriesContext

    from tieline.access.services import create_key
    from tieline.api.rules import Role

    print(f"{fill():,} postings on {connection.vendor}")
    operator = create_key("operator")
    trader = create_key("trader", Role.TRADER, case="month", participants=["p7"])

    def show(name: str, path: str, body: Any = None, key: str = operator) -> None:
        client = Client(headers={"Authorization": f"Bearer {key}", "Host": "localhost"})
        started_s, started_cpu_s = time.perf_counter(), time.process_time()
        with CaptureQueriesContext(connection) as queries:
            response = client.post(path, body, "application/json") if body else client.get(path)
        assert response.status_code < 300, response.content
        wall_ms = (time.perf_counter() - started_s) * 1000
        cpu_ms = (time.process_time() - started_cpu_s) * 1000
        print(f"{name:34}{wall_ms:8.0f} ms{cpu_ms:8.0f} ms CPU{len(queries):4} queries")

    show("first request", f"{MARKET}/statements")
    show("issue the first day", f"{MARKET}/statements", {"end": "2027-01-02"})
    show("issue the second day", f"{MARKET}/statements", {"end": "2027-01-03"})
    show("issue the next 27 days", f"{MARKET}/statements", {"end": "2027-01-30"})
    show("issue the last day", f"{MARKET}/statements", {"end": "2027-01-31"})
    show("list statements", f"{MARKET}/statements")
    show("read a statement", f"{MARKET}/statements/3")
    show("list dues", f"{MARKET}/dues?status=open")
    for who, key in (("operator", operator), ("trader", trader)):
        show(f"postings of the last day, {who}", f"{MARKET}/statements/4/postings", key=key)
        show(f"postings of 27 days, {who}", f"{MARKET}/statements/3/postings", key=key)
        show(f"ledger, {who}", "/api/v1/cases/month/ledger", key=key)
        show(f"balances, {who}", "/api/v1/cases/month/balances", key=key)


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(TIELINE_HOME=home, DATABASE_URL="".join(sys.argv[1:2]))
        from tieline.cli.django import database

        with database():
            measure()


if __name__ == "__main__":
    main()

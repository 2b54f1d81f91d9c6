"""Statements and listings on one market with a million postings, on SQLite."""

import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from .report import duration, table

DAYS, QUARTERS, LOADS = 30, 96, 174
MARKET = "/api/v1/cases/month/markets/M"


def fill() -> int:
    """Posts the first quarter-hour, and copies it to the others."""
    from django.db import connection
    from django.db.transaction import atomic

    from tieline.cases.services import checked, create_case
    from tieline.jobs.models import Job
    from tieline.settlement.ledger import services as ledger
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
    return Posting.objects.count()


def _rows() -> Iterator[list[object]]:
    from django.db import connection
    from django.test import Client
    from django.test.utils import CaptureQueriesContext

    from tieline.access.services import create_key
    from tieline.api.rules import Role

    operator = create_key("operator")
    trader = create_key("trader", Role.TRADER, case="month", participants=["p7"])
    client = Client(headers={"Host": "localhost"})

    def show(name: str, path: str, body: Any = None, key: str = operator) -> list[object]:
        client.defaults["HTTP_AUTHORIZATION"] = f"Bearer {key}"
        started_s = time.perf_counter()
        with CaptureQueriesContext(connection) as queries:
            response = client.post(path, body, "application/json") if body else client.get(path)
        assert response.status_code < 300, response.content
        return [name, duration(time.perf_counter() - started_s), len(queries)]

    show("first request", f"{MARKET}/statements")
    yield show("issue the first day", f"{MARKET}/statements", {"end": "2027-01-02"})
    yield show("issue the second day", f"{MARKET}/statements", {"end": "2027-01-03"})
    yield show("issue the next 27 days", f"{MARKET}/statements", {"end": "2027-01-30"})
    yield show("issue the last day", f"{MARKET}/statements", {"end": "2027-01-31"})
    yield show("list statements", f"{MARKET}/statements")
    yield show("read a statement", f"{MARKET}/statements/3")
    yield show("list dues", f"{MARKET}/dues?status=open")
    for who, key in (("operator", operator), ("trader", trader)):
        yield show(f"postings of the last day, {who}", f"{MARKET}/statements/4/postings", key=key)
        yield show(f"postings of 27 days, {who}", f"{MARKET}/statements/3/postings", key=key)
        yield show(f"ledger, {who}", "/api/v1/cases/month/ledger", key=key)
        yield show(f"balances, {who}", "/api/v1/cases/month/balances", key=key)


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(TIELINE_HOME=home, DATABASE_URL="")
        from tieline.cli.django import database

        with database():
            table(f"Statements at {fill():,} postings", ("request", "time", "queries"), _rows())

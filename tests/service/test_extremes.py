"""Valid input that meets a limit of the database."""

import sqlite3

import pytest
from django.db import connection

from tests.examples import example
from tieline.cases.models import Case
from tieline.transactions.models import Transaction

from .world import CASE, TRADE


@pytest.fixture
def few_variables(api):
    """Debian's SQLite takes 250,000 and the standard one 32,766. Django counts on only 999."""
    connection.ensure_connection()
    if connection.vendor == "sqlite":
        connection.connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
    yield
    connection.close()


def test_more_ids_than_sqlite_has_variables(api, few_variables):
    trades = [TRADE | {"id": str(number)} for number in range(1100)]
    api.create(example("four-markets") | {"transactions": trades})
    again = [TRADE | {"id": f"new-{number}"} for number in range(1100)] + trades[-1:]
    assert '"1099"' in api.refused("post", f"{CASE}/transactions", again, status=409)["detail"]
    case_id = Case.objects.get().pk
    assert Transaction.objects.filter(case__in=range(case_id, case_id + 1100)).count() == 1100
    assert Transaction.objects.exclude(key__in=map(str, range(1, 2000))).get().key == "0"


@pytest.mark.parametrize("sizes_mw", [[1e9] * 10, [1e9] * 2, [1e9] * 10 + [-1e9] * 10])
def test_reservations_that_add_up_to_too_much_are_refused(api, sizes_mw):
    def case(sizes_mw):
        held = [{"kind": "load", "market": "A", "element": "5", "mw": mw} for mw in sizes_mw]
        return example("four-markets") | {"transactions": [], "reservations": held}

    detail = api.refused("post", "/cases", case(sizes_mw), status=400)["detail"]
    assert 'load on "A/5" in period 0' in detail
    api.create(case([5e8, 5e8]))
    assert sum(one["mw"] for one in api.get(f"{CASE}/export")["reservations"]) == 1e9

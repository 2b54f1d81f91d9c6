"""A long trade is stored in few rows, and is answered for as if each period had its own."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from django.apps import apps
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tests.examples import example
from tests.triggers import triggers_lifted
from tieline.cases import blocks
from tieline.settlement.ledger import bundles
from tieline.settlement.ledger import services as ledger
from tieline.settlement.models import Posting
from tieline.transactions.audit import audit

START = datetime(2027, 1, 4, tzinfo=UTC)
TRADE = {"id": "long", "seller": "plant-a", "buyer": "factory-d"}


def at(period, minutes=0):
    return (START + timedelta(minutes=15 * period + minutes)).isoformat().replace("+00:00", "Z")


def between(first, stop):
    return {"start": at(first), "end": at(stop)}


def open_case(api, periods, name="long"):
    horizon = {"start": at(0), "periods": periods, "period_minutes": 15}
    own = {"name": name, "horizon": horizon, "transactions": []}
    return api.create(example("four-markets") | own)


def every(api, path, limit=1000):
    """A whole list, which must be the same when it is paged through backwards."""
    pages = [api.get(f"{path}{'&' if '?' in path else '?'}limit={limit}")]
    while link := pages[-1]["next"]:
        pages.append(api.get(link.partition("/api/v1")[2]))
    for earlier, later in pairwise(pages[:3]):
        assert api.results(later["previous"].partition("/api/v1")[2]) == earlier["results"]
    return [row for page in pages for row in page["results"]]


def stored():
    """The rows of all tables, and the bytes of their values."""
    rows = [row for model in apps.get_models() for row in model._base_manager.values_list()]
    sizes = (len(v if isinstance(v, bytes | memoryview) else str(v)) for row in rows for v in row)
    return len(rows), sum(sizes)


@pytest.mark.parametrize(("is_flat", "most_bytes_per_period"), [(True, 150), (False, 900)])
def test_a_long_trade_takes_few_rows_statements_and_bytes(
    api, work, is_flat, most_bytes_per_period
):
    """With a row for each period, it took 46 rows and over 3,000 bytes for each."""
    periods, draw = 1920, random.Random(1)
    case = open_case(api, periods)
    mw = [10] * periods if is_flat else [draw.randint(1, 8) for _ in range(periods)]
    size = {"mw": 10} if is_flat else {"profile_mw": mw}
    before = stored()
    api.json("post", f"{case}/transactions", TRADE | size | {"energy_price": "30"}, status=202)
    with CaptureQueriesContext(connection) as statements:
        work()
    rows, size_bytes = (now - then for now, then in zip(stored(), before, strict=True))
    assert rows < periods / 2
    assert size_bytes < periods * most_bytes_per_period
    assert len(statements) < 70

    # Each MWh costs 30 for energy, and 1 in each of four markets and on three tie lines.
    def paid(mw):
        return f"{-sum(mw) / 4 * 37:.2f}"

    buyer, day = "participant:factory-d", f"?start={at(1000)}&end={at(1096)}"
    assert api.balances(case)[buyer] == paid(mw)
    assert api.balances(case, day)[buyer] == paid(mw[1000:1096])
    assert len(every(api, f"{case}/ledger{day}")) == 96 * 16
    api.json("post", f"{case}/transactions/long/cancel", between(1000, 1096), status=200)
    assert api.balances(case, day)[buyer] == "0.00"
    assert api.balances(case)[buyer] == paid(mw[:1000] + mw[1096:])
    assert stored()[0] - before[0] - rows < 50


def test_charges_are_rounded_before_the_lock_is_taken(api, work, monkeypatch):
    rounded, is_locked = ledger.rounded, []

    def watched(*args):
        is_locked.append(connection.in_atomic_block)
        return rounded(*args)

    monkeypatch.setattr(ledger, "rounded", watched)
    case = open_case(api, 60)
    api.json("post", f"{case}/transactions", TRADE | {"mw": 2}, status=202)
    work()
    weaker = {"kind": "tie_line", "element": "C-D", "field": "capacity_mw", "values": [1] * 60}
    api.json("put", f"{case}/series?curtail=true", [weaker], status=200)
    api.json("post", f"{case}/transactions/long/cancel", status=200)
    assert is_locked == [False] * 3


def story(api, work, name, seed):
    """All that the API says after trades, statements, cancellations and a curtailment."""
    draw, periods, told = random.Random(seed), 110, []
    case = open_case(api, periods, name)

    def some():
        first = draw.randrange(periods - 40)
        return first, draw.randint(first + 30, periods)

    def issue(**span):
        for market in "AB":
            made = api.json("post", f"{case}/markets/{market}/statements", span, status=201)
            told.append([one | {"payment_reference": None} for one in made["counterparties"]])
            path = f"{case}/markets/{market}/statements/{made['number']}/postings"
            lists.extend([path, f"{path}?start={at(draw.randrange(periods))}"])

    first, stop = some()
    shape = [draw.choice([0, 3.3, 3.3, 7.01]) for _ in range(first + 1, stop)]
    trades = [
        TRADE | {"mw": draw.randint(100, 999) / 97, "energy_price": "30.01"},
        TRADE | {"id": "shaped", "profile_mw": [1, *shape]} | between(first, stop),
        {"id": "other", "seller": "plant-c", "buyer": "factory-b", "mw": 5} | between(*some()),
        TRADE | {"id": "short", "mw": 1} | between(95, 97),
    ]
    lists = [f"{case}/ledger", f"{case}/ledger?market=B&start={at(50, 1)}&end={at(99, 1)}"]
    api.json("post", f"{case}/transactions", trades, status=202)
    work()
    issue(start=at(20), end=at(60, 5))
    api.json("post", f"{case}/transactions/long/cancel", between(10, 50), status=200)
    api.json("post", f"{case}/transactions/other/cancel", status=200)
    issue(start=at(70), end=at(100))
    weaker = {"kind": "tie_line", "element": "C-D", "field": "capacity_mw", "start": at(65)}
    api.json("put", f"{case}/series?curtail=true", [weaker | {"values": [1] * 35}], status=200)
    issue(start=at(70), end=at(100))
    issue(start=at(0), end=at(20))

    origin = api.results(f"{case}/ledger")[0]
    for path in lists:
        rows = every(api, path, limit=397)
        assert [row["id"] for row in rows] == sorted({row["id"] for row in rows})
        for row in rows:
            row["id"] -= origin["id"]
            row["entry"] -= origin["entry"]
            row["reverses"] = row["reverses"] and row["reverses"] - origin["entry"]
            del row["job"], row["posted_at"]
        told.append(rows)
    for query in ("", f"?start={at(first, -1)}", f"?end={at(stop)}", f"?start={at(stop)}"):
        told += [api.balances(case, query), every(api, f"{case}/positions{query}", limit=61)]
    for query in ("", "?period=96"):
        told.append(sorted(every(api, f"{case}/reservations{query}", limit=333), key=str))
    return told


def test_bundles_are_answered_for_as_a_row_per_posting_is(api, work, monkeypatch):
    monkeypatch.setattr(bundles, "PERIODS_PER_BUNDLE", 64)
    bundled = story(api, work, "bundled", seed=1)
    rows = Posting.objects.count()
    monkeypatch.setattr(bundles, "FEWEST_POSTINGS", 10**9)
    assert story(api, work, "single", seed=1) == bundled
    assert rows < Posting.objects.filter(case__name="single").count() / 2
    assert audit() == []


def test_a_damaged_bundle_is_named(api, work):
    case = open_case(api, 30)
    api.json("post", f"{case}/transactions", TRADE | {"mw": 1}, status=202)
    work()
    row = Posting.objects.earliest("pk")
    whole = bundles.Bundle.unpack(row.packed)
    moved = whole._replace(minor=whole.minor + ([5, -5] + [0] * 28))
    with triggers_lifted(connection):
        for field, value, message in [
            ("packed", b"x", "its bundle is unreadable"),
            ("packed", moved.pack(), f"posting {row.first_id} has the amount_minor"),
            ("amount_minor", 1, "it has the amount_minor 1, but its bundle has"),
            ("last_period", 28, "it has the last_period 28, but its bundle has 29"),
            ("first_id", None, "it has the first_id None"),
        ]:
            Posting.objects.filter(pk=row.pk).update(**{field: value})
            assert any(message in line for line in audit()), message
            row.save()
    assert audit() == []


@pytest.mark.parametrize("seed", range(5))
def test_blocks_add_up_as_numbers_per_period_do(seed):
    draw, due, parts = random.Random(seed), Counter(), []
    for _ in range(30):
        first, key, number = draw.randrange(300), draw.choice("ab"), draw.randint(-2, 2)
        cells = [(period, key, number) for period in range(first, first + draw.randrange(150))]
        due.update({cell[:2]: number for cell in cells})
        parts += blocks.of(cells).items()
    total = blocks.total(parts)
    assert sorted(blocks.cells(total)) == sorted((*at, n) for at, n in due.items() if n)
    assert not any(blocks.total([*total.items(), *blocks.negated(total).items()]).values())

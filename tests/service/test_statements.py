import csv
import io
from collections import Counter
from decimal import Decimal
from html.parser import HTMLParser
from urllib.parse import quote

import openpyxl
import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from tieline.cases.models import Case
from tieline.settlement.statements import services as statements
from tieline.transactions.audit import audit

from .books import CASE, DAM, MILL, NORTH, SOUTH, TIE, border, by_name, hour, in_threads
from .books import books as books

BALANCES = ("opening_balance", "payments", "net", "closing_balance")


def balances(one):
    return [one[name] for name in BALANCES]


def lines(one):
    return [(line["kind"], line["late"], line["mwh"], line["amount"]) for line in one["lines"]]


def postings(api, statement):
    path = f"{CASE}/markets/{statement['market']}/statements/{statement['number']}/postings"
    return api.results(f"{path}?limit=1000")


def test_the_market_collects_from_the_buyer_and_passes_on_fees_and_energy(api, books):
    api.create(border())
    books.book("t", 10)
    statement = books.issue(end=hour(2))
    assert {
        n: (o["payer"], o["payee"], o["amount_due"]) for n, o in by_name(statement).items()
    } == {
        MILL: (MILL, "market:north", "260.00"),
        DAM: ("market:north", DAM, "200.00"),
        TIE: ("market:north", TIE, "40.00"),
    }
    assert lines(by_name(statement)[MILL]) == [
        ("energy", False, -20, "-200.00"),
        ("tie_fee", False, -20, "-40.00"),
        ("wheeling", False, -20, "-20.00"),
    ]
    assert balances(statement) == ["0.00", "0.00", "-20.00", "-20.00"]
    assert api.balances(CASE, f"?market=north&end={hour(2)}")["market:north"] == "20.00"
    south = books.issue(SOUTH)
    assert (south["number"], south["periods"], south["net"]) == (1, 4, "-120.00")


def test_a_late_correction_goes_on_the_next_statement_and_the_first_stays(api, books, monkeypatch):
    api.create(border())
    books.book("kept", 10)
    books.book("undone", 5, end=hour(1))
    first = books.issue(end=hour(2))
    books.pay("300.00", "part")
    books.cancel("undone")
    second = books.issue()
    assert (second["number"], second["start"], second["end"]) == (2, hour(2), hour(4))
    mill = by_name(second)[MILL]
    assert balances(mill) == ["-325.00", "300.00", "-195.00", "-220.00"]
    assert lines(mill)[::3] == [("energy", False, -20, "-200.00"), ("energy", True, 5, "50.00")]

    assert books.issue(status=409)["code"] == "already_issued"
    books.cancel("kept")
    third = books.issue()
    mill = by_name(third)[MILL]
    assert (third["supplementary"], mill["payee"], mill["amount_due"]) == (True, MILL, "520.00")
    assert mill["closing_balance"] == "300.00"

    api.json("patch", CASE, {"horizon": {"time_zone": "Asia/Tokyo"}}, status=200)
    assert api.get(f"{NORTH}/statements/1") == first
    listed = api.results(f"{NORTH}/statements")
    assert listed == [{key: one[key] for key in listed[0]} for one in (first, second, third)]
    behind = [postings(api, one) for one in listed]
    assert sorted(row["id"] for rows in behind for row in rows) == [
        row["id"] for row in api.results(f"{CASE}/ledger?market=north")
    ]
    monkeypatch.setattr(statements, "_MANY_POSTINGS", 0)
    assert [postings(api, one) for one in listed] == behind
    assert audit() == []


def test_ranges_may_come_in_any_order_but_not_overlap_in_part(api, books):
    api.create(border())
    books.book("t", 1)
    assert books.issue(start=hour(2), end=hour(3))["net"] == "-1.00"
    assert books.issue(start=hour(0), end=hour(1))["net"] == "-1.00"
    for start, end, code in [(1, 3, "overlap"), (0, 4, "overlap"), (2, 3, "already_issued")]:
        assert books.issue(start=hour(start), end=hour(end), status=409)["code"] == code
    for body, pointer in [
        ({"start": hour(2), "end": hour(2)}, "/end"),
        ({"start": "2027-02-01", "end": "2027-02-02"}, "/start"),
        ({"start": "2027-01-04T01:00:00"}, "/start"),
        ({"end": 2}, "/end"),
        ({"due_on": "9999-12-31"}, "/due_on"),
    ]:
        assert books.issue(status=400, **body)["errors"][0]["pointer"] == pointer
    books.issue(f"{CASE}/markets/west", status=404)
    gap = books.issue(start=hour(1), end=hour(2))
    assert (gap["number"], {row["period"] for row in postings(api, gap)}) == (3, {1})
    assert books.issue()["start"] == hour(3)
    assert audit() == []


@pytest.mark.parametrize(
    ("eve", "day", "after", "quarters", "offsets"),
    [
        ("2027-03-27", "2027-03-28", "2027-03-29", 92, ("+01:00", "+02:00")),
        ("2027-10-30", "2027-10-31", "2027-11-01", 100, ("+02:00", "+01:00")),
    ],
)
def test_the_days_that_the_clocks_change_in_berlin(api, books, eve, day, after, quarters, offsets):
    start = f"{eve}T22:00:00{offsets[0]}"
    api.create(border(start=start, periods=120, period_minutes=15, time_zone="Europe/Berlin"))
    books.book("t", 4)
    statement = books.issue(SOUTH, start=day, end=after)
    assert (statement["start"], statement["end"]) == (
        f"{day}T00:00:00{offsets[0]}",
        f"{after}T00:00:00{offsets[1]}",
    )
    [line] = by_name(statement)[MILL]["lines"]
    assert (statement["periods"], line["postings"], line["mwh"]) == (quarters, quarters, -quarters)
    assert line["amount"] == f"-{3 * quarters}.00"
    assert {row["period"] for row in postings(api, statement)} == set(range(8, 8 + quarters))


def test_a_posting_that_commits_during_the_issue_is_on_the_next_only(api, books, monkeypatch):
    api.create(border())
    books.book("before", 1)
    books.submit("during", 10)
    sums = statements._sums

    def book_meanwhile(*arguments):
        assert not connection.in_atomic_block
        books.work()
        return sums(*arguments)

    monkeypatch.setattr(statements, "_sums", book_meanwhile)
    issued = [books.issue(), books.issue()]
    assert [one["net"] for one in issued] == ["-4.00", "-40.00"]
    assert [{row["transaction"] for row in postings(api, one)} for one in issued] == [
        {"before"},
        {"during"},
    ]


def test_statements_issued_at_once_among_bookings_have_no_gap_and_share_no_posting(api, books):
    api.create(border(periods=8))
    for number in range(8):
        books.submit(f"t{number}", 1)
    case = Case.objects.get()

    def issuer(at):
        body = {"start": hour(at), "end": hour(at + 1)}
        return lambda: statements.issue_statement(case, "north", body).number

    _, *numbers = in_threads(books.work, *map(issuer, range(8)))
    assert sorted(numbers) == list(range(1, 9))
    books.book("last", 1)
    assert books.issue()["closing_balance"] == "-72.00"
    on = Counter(row["id"] for s in api.results(f"{NORTH}/statements") for row in postings(api, s))
    assert (len(on), set(on.values())) == (9 * 8 * 6, {1})
    assert audit() == []


def test_the_number_of_queries_does_not_grow(api, books):
    api.create(border(periods=12))

    def count(end):
        with CaptureQueriesContext(connection) as queries:
            number = books.issue(end=hour(end))["number"]
            for path in ("statements", f"statements/{number}/postings", "dues", "payments"):
                api.get(f"{NORTH}/{path}")
        return len(queries)

    books.book("t", 1)
    books.issue(end=hour(1))
    books.pay("1", "first")
    few = count(2)
    for number in range(3, 7):
        books.book(f"t{number}", 1, buyer="mine")
        books.issue(end=hour(number))
        books.pay("1", f"pay {number}")
    assert count(12) == few


def test_a_market_with_a_statement_stays_and_so_does_the_currency(api, books):
    api.create(border() | {"markets": [{"id": "north"}], "tie_lines": [], "participants": []})
    api.json("post", f"{CASE}/markets", {"id": "west"}, status=201)
    assert balances(books.issue()) == ["0.00"] * 4
    for method, path, body in [
        ("delete", NORTH, None),
        ("delete", CASE, None),
        ("patch", CASE, {"currency": "USD"}),
    ]:
        api.refused(method, path, body, status=409)


class Page(HTMLParser):
    def __init__(self, content):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(content.decode())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def files(api, path):
    """The CSV's rows, the workbook and the page."""
    got = {
        form: api.send("get", f"{path}/export/{form}", Accept=f"text/{form}").content
        for form in ("csv", "xlsx", "html")
    }
    rows = list(csv.DictReader(io.StringIO(got["csv"].decode("utf-8-sig"))))
    return rows, openpyxl.load_workbook(io.BytesIO(got["xlsx"])), Page(got["html"])


def test_names_stay_text_and_amounts_stay_numbers_in_every_form(api, books):
    parties = [{"id": name, "market": "=1+1"} for name in ("<b>", 'a,"b')]
    markets = [{"id": "=1+1", "wheeling_fee": 1}]
    api.create(border() | {"markets": markets, "tie_lines": [], "participants": parties})
    books.book("t", 1, seller='a,"b', buyer="<b>")
    market = f"{CASE}/markets/{quote('=1+1')}"
    assert books.issue(market)["market"] == "=1+1"
    rows, book, page = files(api, f"{market}/statements/1")

    assert {row["market"] for row in rows} == {"'=1+1"}
    assert {row["counterparty"]: row["amount"] for row in rows if row["item"] == "net"} == {
        "participant:<b>": "-44.00",
        'participant:a,"b': "40.00",
    }
    assert sum(Decimal(row["amount"]) for row in rows if row["item"] == "line") == -4
    assert (book["Statement"]["B2"].value, book["Statement"]["B2"].data_type) == ("=1+1", "s")
    assert [row[-1] for row in book["Lines"].values] == ["amount", -40, -4, 40]
    assert "b" not in page.tags
    assert {"participant:<b>", "Statement 1, market =1+1", "44.00 EUR"} <= set(page.texts)
    api.refused("get", f"{market}/statements/1/export/pdf", status=404)


def test_a_trader_sees_only_its_own_in_every_form_and_total(api, books):
    api.create(border())
    books.book("own", 1, end=hour(1))
    books.book("other", 7, buyer="mine", start=hour(1))
    books.issue(end=hour(2))
    books.pay("13.00", "own")
    other = books.pay("91.00", "other", counterparty="participant:mine")
    books.issue()
    books.issue(SOUTH, start=hour(2))
    mill = books.key("trader", participants=["mill"])

    first, second = mill.results(f"{NORTH}/statements")
    assert balances(first) == ["0.00", "0.00", "-13.00", "-13.00"]
    assert balances(second) == ["-13.00", "13.00", "0.00", "0.00"]
    shown = mill.get(f"{NORTH}/statements/1")
    assert (balances(shown), list(by_name(shown))) == (balances(first), [MILL])
    rows, book, page = files(mill, f"{NORTH}/statements/1")
    cells = [cell for sheet in book for row in sheet.values for cell in row]
    for text in (str(rows), str(cells), str(page.texts)):
        assert MILL in text
        assert not any(secret in text for secret in ("mine", DAM, TIE))
    assert next(book["Statement"].iter_rows(min_row=2, values_only=True))[-4:] == (0, 0, -13, -13)
    assert page.texts.count("-13.00") == 4
    for path, field in [
        (f"{NORTH}/statements/1/postings", "account"),
        (f"{CASE}/ledger", "account"),
        (f"{CASE}/balances", "account"),
        (f"{NORTH}/dues", "counterparty"),
        (f"{NORTH}/payments", "counterparty"),
    ]:
        assert {row[field] for row in mill.results(path)} == {MILL}
    assert mill.results(f"{SOUTH}/statements") == []
    for path in ("", "/postings", "/export/csv"):
        mill.refused("get", f"{SOUTH}/statements/1{path}", status=404)
    mill.refused("get", f"{NORTH}/payments/{other['id']}", status=404)
    mill.refused("post", f"{NORTH}/statements", {}, status=403)
    told = [e["type"] for e in mill.results("/events") if not e["type"].startswith("transaction")]
    assert told == ["statement.issued", "payment.recorded", "statement.issued"]

    south = books.key("market", market="south")
    assert {row["market"] for row in south.results(f"{CASE}/ledger")} == {"south"}
    assert south.get(f"{SOUTH}/statements/1") == api.get(f"{SOUTH}/statements/1")
    south.refused("get", f"{NORTH}/statements/1", status=404)
    south.refused("post", f"{SOUTH}/payments/{other['id']}/reverse", status=404)


def test_an_empty_body_takes_late_postings_once_the_last_period_is_billed(api, books):
    api.create(border())
    assert books.issue(end="2027-01-04T03:30:00Z")["periods"] == 4
    assert books.issue(status=409)["code"] == "already_issued"
    books.book("late", 1)
    late = books.issue()
    assert (late["supplementary"], by_name(late)[MILL]["net"]) == (True, "-52.00")

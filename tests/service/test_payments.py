from datetime import UTC, datetime

import pytest
from django.utils import timezone

from tieline.cases.models import Case
from tieline.settlement.models import Payment
from tieline.settlement.payments.services import record_payment, reverse_payment
from tieline.transactions.audit import audit

from .books import DAM, MILL, NORTH, TIE, border, by_name, in_threads
from .books import books as books


@pytest.fixture
def billed(api, books):
    """The mill owes the north 520.00, which owes the dam 400.00 and the tie line 80.00."""
    api.create(border(time_zone="Europe/Berlin"))
    books.book("t", 10)
    books.issue(due_on="2999-01-20")


def standing(api, account=MILL):
    [due] = api.results(f"{NORTH}/dues?counterparty={account}&statement=1")
    return due["status"], due["paid"], due["open"]


def test_paid_in_part_then_too_much_then_refunded_then_bounced(api, books, billed):
    def reverse(payment, status=201):
        return api.json("post", f"{NORTH}/payments/{payment['id']}/reverse", status=status)

    assert standing(api) == ("open", "0.00", "520.00")
    part = books.pay("20", "A", paid_on="2027-01-05")
    assert (part["amount"], part["payer"], part["paid_on"]) == ("20.00", MILL, "2027-01-05")
    assert standing(api) == ("open", "20.00", "500.00")
    rest = books.pay("530.50", "B")
    assert standing(api) == ("overpaid", "550.50", "-30.50")
    refund = books.pay("-30.50", "C")
    assert standing(api) == ("paid", "520.00", "0.00")

    assert reverse(rest, 409)["code"] == "exceeds_paid"
    reverse(refund)
    undone = reverse(rest)
    assert (undone["amount"], undone["reverses"]) == ("-530.50", rest["id"])
    assert api.get(f"{NORTH}/payments/{rest['id']}") == rest | {"reversed_by": undone["id"]}
    assert standing(api) == ("open", "20.00", "500.00")
    assert {reverse(one, 409)["code"] for one in (rest, undone)} == {"not_reversible"}

    assert books.pay("20", " A ", status=409)["code"] == "duplicate"
    books.pay("500", "B")
    assert books.pay("400", "B", counterparty=DAM)["payer"] == "market:north"
    books.cancel("t")
    closing = {name: one["closing_balance"] for name, one in by_name(books.issue()).items()}
    assert closing == {MILL: "520.00", DAM: "-400.00", TIE: "0.00"}
    assert audit() == []


def test_what_is_open_is_overdue_when_the_local_day_ends(api, books, billed, monkeypatch):
    books.pay("400", "A", counterparty=DAM)
    books.pay("519.99", "B")
    for minute, overdue in [((22, 59), []), ((23, 0), [MILL, TIE])]:
        monkeypatch.setattr(timezone, "now", lambda m=minute: datetime(2999, 1, 20, *m, tzinfo=UTC))
        listed = api.results(f"{NORTH}/dues?status=overdue")
        assert [due["counterparty"] for due in listed] == overdue
        assert len(api.results(f"{NORTH}/dues?status=open&status=overdue")) == 2


def test_a_faulty_payment_names_its_place_and_stores_nothing(api, books, billed):
    for fault in [
        *({"amount": amount} for amount in (True, "0.00", "1.005", "1e3", "9" * 18)),
        {"reference": " "},
        {"statement": 2},
        {"counterparty": "mill"},
        {"paid_on": 20270105},
    ]:
        problem = books.pay(**{"amount": "5", "reference": "A"} | fault, status=400)
        assert problem["errors"][0]["pointer"] == f"/{next(iter(fault))}"
    assert "A payment is positive" in books.pay("-520.00", "A", status=409)["detail"]
    books.book("other", 1, buyer="mine")
    books.issue()
    assert books.pay("520.00", "A", statement=2, status=409)["code"] == "nothing_due"
    assert api.results(f"{NORTH}/payments") == []


def test_a_payment_sent_or_reversed_several_times_at_once_counts_once(api, billed):
    case = Case.objects.get()
    body = {"statement": 1, "counterparty": MILL, "amount": "520", "reference": "A"}
    in_threads(*[lambda: record_payment(case, "north", body)] * 4)
    payment = Payment.objects.get()
    results = in_threads(*[lambda: reverse_payment(payment)] * 4)
    assert sorted(getattr(one, "code", "") for one in results) == ["", *["not_reversible"] * 3]
    assert standing(api) == ("open", "0.00", "520.00")

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection

from tests.bank_files import camt, details, entry
from tests.triggers import triggers_lifted
from tieline.cases.models import Case
from tieline.settlement.models import BankMatch, Payment
from tieline.settlement.payments.bank import preview_matches, record_matches
from tieline.settlement.references import payment_reference, quoted_in
from tieline.transactions.audit import audit
from tieline_solvers.host import ReadingOptions, read_bank_statement

from .admin_pages import Staff, url
from .bank import record, send
from .books import DAM, MILL, NORTH, SOUTH, TIE, border, by_name, in_threads
from .books import books as books


@pytest.fixture
def refs(api, books):
    """The mill owes the north 520.00, which owes the dam 400.00 and the tie line 80.00."""
    api.create(border())
    books.book("t", 10)
    return {name: one["payment_reference"] for name, one in by_name(books.issue()).items()}


def paid(api):
    return {due["counterparty"]: due["paid"] for due in api.results(f"{NORTH}/dues?statement=1")}


def counts(answer):
    return [len(answer[name]) for name in ("matched", "already_recorded", "left_over")]


def reasons(answer):
    return [one["reason"] for one in answer["left_over"]]


def csv(*rows):
    return "\n".join(["date;amount;currency;reference;bank reference", *rows]).encode()


def test_a_reference_passes_the_check_of_iso_11649_and_a_typing_error_does_not():
    for pk in (1, 97, 1234567890):
        reference = payment_reference(pk)
        assert int("".join(str(int(c, 36)) for c in reference[4:] + reference[:4])) % 97 == 1
    assert quoted_in("paid: rf71 tl00 0000\n0001, thanks") == {"RF71TL0000000001": 1}
    assert quoted_in("RF71TL0000000010") == {"RF71TL0000000010": None}


def test_the_payer_finds_its_reference_on_dues_and_statements(books, refs):
    mill = books.key("trader", participants=["mill"])
    for path in ("dues", "statements/1", "statements/1/export/csv", "statements/1/export/html"):
        text = mill.send("get", f"{NORTH}/{path}").content.decode()
        assert (refs[MILL] in text, refs[DAM] in text) == (True, False)


def test_matches_are_shown_then_recorded_and_the_rest_is_left_over(api, books, refs):
    south = by_name(books.issue(SOUTH))[MILL]["payment_reference"]
    payouts = [details(refs[DAM], "400"), details(refs[TIE], "79.99")]
    content = camt(
        [entry("-30", refs[MILL], ref="refund"), entry("550", f"Bill {refs[MILL]}", ref="B1")],
        [
            entry("-479.99", parts=payouts),
            entry("1", refs[MILL], currency="USD"),
            entry("2", "rent"),
            entry("3", south),
            entry("4", refs[MILL][:-2] + "99"),
            entry("5.001", refs[MILL]),
            entry("6", parts=payouts),
            entry("7", f"{refs[MILL]} {refs[DAM]}"),
            entry("-600", refs[MILL]),
            entry("-8", refs[MILL], undoes=True),
            entry("9", refs[MILL], status="PDNG"),
        ],
    )
    shown = send(api, content)
    assert (shown["recorded"], Payment.objects.count()) == (False, 0)
    assert {int(float(one["amount"])): one["reason"] for one in shown["left_over"]} == {
        1: "other_currency",
        2: "no_reference",
        3: "unknown_reference",
        4: "unknown_reference",
        5: "bad_amount",
        6: "batch",
        7: "several_references",
        -600: "exceeds_paid",
        -8: "nothing_to_reverse",
        9: "pending",
    }
    done = send(api, content, confirm=shown["fingerprint"])
    assert paid(api) == {MILL: "520.00", DAM: "400.00", TIE: "79.99"}
    first = api.get(f"{NORTH}/payments/{done['matched'][0]['payments'][0]['id']}")
    assert (first["amount"], first["reference"], first["paid_on"]) == ("550.00", "B1", "2027-01-11")
    assert send(api, content, 409, confirm=shown["fingerprint"])["code"] == "matches_changed"
    assert counts(record(api, content)) == [0, 4, 10]
    assert audit() == []


def test_overlapping_files_in_either_format_record_nothing_twice(api, refs):
    mill = refs[MILL]
    twice = [entry("100", mill, ref="A"), entry("100", mill, ref="B")]
    assert counts(record(api, camt(twice))) == [2, 0, 0]
    assert counts(record(api, camt([entry("100", mill, ref="C"), twice[1]]))) == [1, 1, 0]
    rows = [f"11.01.2027;100,00;EUR;{mill};{n}" for n in (1, 2, 3, 3)]
    answer = record(api, csv(*rows, f"25.01.2027;100,00;EUR;{mill};"))
    assert (counts(answer), reasons(answer)) == ([1, 3, 1], ["possible_duplicate"])
    by_value_date = csv(f"12.01.2027;100,00;EUR;{mill};")
    assert reasons(record(api, by_value_date)) == ["possible_duplicate"]
    assert paid(api)[MILL] == "400.00"
    assert audit() == []


def test_a_payment_typed_in_or_reversed_by_hand_is_not_recorded_again(api, books, refs):
    books.pay("500", "by hand", paid_on="2027-01-12")
    content = camt([entry("500", refs[MILL]), entry("20", refs[MILL])])
    answer = record(api, content)
    assert reasons(answer) == ["possible_duplicate"]
    [payment] = answer["matched"][0]["payments"]
    api.json("post", f"{NORTH}/payments/{payment['id']}/reverse", status=201)
    assert counts(record(api, content)) == [0, 1, 1]
    assert paid(api)[MILL] == "500.00"


def test_a_payment_that_bounces_and_comes_again_counts_once(api, refs):
    entries = [
        entry("520", refs[MILL], day=15),
        entry("-520", refs[MILL], day=12, undoes=True),
        entry("520", refs[MILL], day=11),
    ]
    record(api, camt(entries))
    first, undoing, again = api.results(f"{NORTH}/payments")
    assert (undoing["reverses"], undoing["paid_on"]) == (first["id"], "2027-01-12")
    assert (again["reversed_by"], paid(api)[MILL]) == (None, "520.00")
    assert counts(record(api, camt(entries))) == [0, 3, 0]
    record(api, camt([entry("-520", refs[MILL], day=28, undoes=True)]))
    assert api.results(f"{NORTH}/payments")[-1]["reverses"] == again["id"]
    assert audit() == []


def test_one_transfer_pays_two_statements_and_bounces(api, books, refs):
    books.book("more", 1)
    both = f"{refs[MILL]}, {by_name(books.issue())[MILL]['payment_reference']}"
    content = camt([entry("572", both)])
    [match] = record(api, content)["matched"]
    assert [(p["statement"], p["amount"], p["open"]) for p in match["payments"]] == [
        (1, "520.00", "0.00"),
        (2, "52.00", "0.00"),
    ]
    assert counts(record(api, content)) == [0, 1, 0]
    record(api, camt([entry("-572", both, day=12, undoes=True)]))
    assert {due["paid"] for due in api.results(f"{NORTH}/dues")} == {"0.00"}
    assert audit() == []
    with triggers_lifted(connection):
        BankMatch.objects.filter(transfer_minor=57200).update(transfer_minor=57300)
    [found] = audit()
    assert "its bank transfer is 573.00, but 572.00 is recorded" in found


def test_uploads_at_once_record_once(api, refs):
    case = Case.objects.get()
    statement = read_bank_statement(camt([entry("520", refs[MILL])]), "bank", ReadingOptions())
    seen = preview_matches(case, "north", statement).fingerprint
    results = in_threads(*[lambda: record_matches(case, "north", statement, seen)] * 4)
    assert sorted(getattr(one, "code", "") for one in results) == ["", *["matches_changed"] * 3]
    assert paid(api)[MILL] == "520.00"


def test_a_market_key_matches_its_own_account_only(books, refs):
    south, content = books.key("market", market="south"), camt([entry("520", refs[MILL])])
    send(south, content, 404)
    assert reasons(send(south, content, market=SOUTH)) == ["unknown_reference"]


def test_the_admin_shows_the_matches_before_it_records_them(api, refs):
    staff = Staff("add_payment", "view_statement", "view_case")
    address = f"{url('bank_statement_upload')}?case={Case.objects.get().pk}"
    assert "Nothing was saved" in staff.send(address, {"file": SimpleUploadedFile("a", b"<")}).text
    content = csv(f"11.01.2027;520,00;EUR;{refs[MILL]};", "11.01.2027;-9,90;EUR;<b>fee</b>;")
    shown = staff.save(address, {"file": SimpleUploadedFile("bank.csv", content)})
    assert shown.rows[1][-3:] == [MILL, "520.00 EUR", "0.00 EUR"]
    assert shown.rows[3][-2:] == ["<b>fee</b>", "It quotes no payment reference."]
    assert not Payment.objects.exists()
    assert "damaged" in staff.refused(shown, {"carried": "x"}).text
    assert "It quotes no payment reference." in staff.save(shown).text
    assert "no longer the matches" in staff.refused(shown).text
    assert paid(api)[MILL] == "520.00"

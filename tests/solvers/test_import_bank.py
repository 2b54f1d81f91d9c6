import random
from datetime import date
from decimal import Decimal

import pytest

from tests.bank_files import balance, camt, details, entry
from tests.solvers.test_import_damage import damaged
from tieline_solvers import InvalidCase
from tieline_solvers.host import ReadingOptions, read_bank_statement

BATCH = [details("a", "10.00"), details("b", "20.50")]
CAMT = camt(
    [
        balance("OPBD", "100"),
        balance("CLBD", "132.35"),
        entry("8.85", ref="R1", parts=[details("abroad", "99", "SEK")]),
        entry("-7", "out", ref="NOTPROVIDED"),
        entry("30.50", ref="R3", parts=BATCH),
        entry("5", "later", status="PDNG"),
    ],
    [entry("31", parts=BATCH), entry("-1", parts=[details("back", more="<RtrInf/>")])],
)
GERMAN = """\
Umsätze;Girokonto

Buchungstag;Valuta;Verwendungszweck;Betrag (€);Soll/Haben;Status
13.01.2027;14.01.2027;Rechnung 1;1.234,56;H;Gebucht
12.01.2027;12.01.2027;Miete;700;S;Gebucht
14.01.2027;;Karte;3,10;S;Vorgemerkt
"""


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_bank_statement(content, "bank", ReadingOptions(**options))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "iso-8859-1"])
def test_camt_gives_entries_and_the_parts_of_batches(encoding):
    declared = encoding.removesuffix("-sig")
    statement = read(CAMT.decode().replace("UTF-8", declared).encode(encoding))
    assert [(str(t.amount), t.text, t.bank_reference) for t in statement.transfers] == [
        ("8.85", "abroad", "R1"),
        ("-7", "out", ""),
        ("10.00", "a", "R3/1"),
        ("20.50", "b", "R3/2"),
        ("5", "later", ""),
        ("31", "", ""),
        ("-1", "back", ""),
    ]
    first, *_, pending, batch, returned = statement.transfers
    assert (first.party, first.booked_on, first.currency) == ("Müller", date(2027, 1, 11), "EUR")
    assert (pending.booked_on, batch.is_unsplit_batch, returned.is_reversal) == (None, True, True)
    assert statement.warnings == []


def test_camt_warns_of_missing_entries_and_of_a_repeated_statement():
    one = [balance("OPBD", "1"), balance("CLBD", "9"), entry("5")]
    statement = read(camt(one, one))
    assert len(statement.transfers) == 1
    assert "balance of 6 EUR, but it closes with 9 EUR" in statement.warnings[0]
    assert "repeats" in statement.warnings[1]


def test_csv_with_decimal_commas_and_a_column_of_directions():
    transfers = read(GERMAN.encode("cp1252")).transfers
    assert [(t.amount, t.currency, t.booked_on) for t in transfers] == [
        (Decimal("1234.56"), "EUR", date(2027, 1, 13)),
        (-700, "EUR", date(2027, 1, 12)),
        (Decimal("-3.1"), "EUR", None),
    ]


def test_csv_with_credits_and_debits_apart():
    text = 'Date,Paid in,Paid out,Note\n01/02/2027,"1,200.50",,RF1\n03/02/2027,,5.00,\n'
    with pytest.raises(InvalidCase, match=r"row 2, column A.*date_order"):
        read(text)
    first, second = read(text, date_order="dmy").transfers
    assert (first.amount, first.text, first.currency) == (Decimal("1200.5"), "RF1", None)
    assert (second.amount, second.booked_on) == (-5, date(2027, 2, 3))


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (CAMT[:-30], "cut off"),
        (CAMT.replace(b"?>", b"?><!DOCTYPE a>"), "DOCTYPE"),
        (CAMT.replace(b"BkToCstmrStmt", b"BkToCstmrAcctRpt"), "camt.052"),
        (CAMT.replace(b"8.85", b"8,85"), "statement 1, entry 1: Amt must be an amount"),
        (b"<Document/>", "not a camt.053"),
        (b"%PDF-1.7", "upload camt.053 XML or CSV"),
        (b"", "is empty"),
        (b"day,sum\n2027-01-11,5\n", 'needs the columns "date" and "amount"'),
        (b"date;amount\n2027-01-11;1.234\n", "row 2, column B.*decimal_mark"),
        (b"date,amount\n2027-01-11,520,50\n", "row 2, column C"),
        (b"date,amount,way\n2027-01-11,5,D\n2027-01-11,5,\n", "row 3.*a credit or a debit"),
        (b"date,amount,D/C\n2027-01-11,5,D\n2027-01-11,5,X\n", "row 3.*a credit or a debit"),
    ],
)
def test_a_faulty_file_names_its_fault(content, told):
    with pytest.raises(InvalidCase, match=told):
        read(content)


@pytest.mark.parametrize("content", [CAMT, GERMAN.encode()], ids=["camt", "csv"])
def test_damage_ends_in_a_clear_error_or_in_transfers(content):
    rng, refused = random.Random(53), 0
    for _ in range(400):
        try:
            statement = read(damaged(content, rng))
        except InvalidCase:
            refused += 1
        else:
            assert all(t.amount.is_finite() and t.text.isprintable() for t in statement.transfers)
    assert 0 < refused < 400


@pytest.mark.parametrize(
    "rows",
    [
        "amount,way|2027-01-11,520,Dr.|2027-01-11,5,Cr.",
        "montant,sens|2027-01-11,520,Débit|2027-01-11,5,Crédit",
        "Betrag,Art|2027-01-11,520,Belastung|2027-01-11,5,Gutschrift",
        "amount,debit,credit|2027-01-11,520,520,|2027-01-11,5,,5",
        "amount,type|2027-01-11,-520,DEBIT|2027-01-11,5,INTEREST",
    ],
)
def test_a_debit_is_money_out(rows):
    statement = read("date," + rows.replace("|", "\n"))
    assert [one.amount for one in statement.transfers] == [-520, 5]


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ("amount,type|2027-01-11,520,DEBIT|2027-01-11,5,FEE", "row 3.*a credit or a debit"),
        ("debit,credit|2027-01-11,520,|2027-01-12,-520,", "row 3.*money in or out"),
        ("amount,D/C|2027-01-11,520,D|2027-01-12,-520,D", "row 3.*money in or out"),
        ("Debit (USD),Credit (EUR)|2027-01-11,520,", "another currency"),
    ],
)
def test_an_unclear_amount_is_refused(rows, told):
    with pytest.raises(InvalidCase, match=told):
        read("date," + rows.replace("|", "\n"))


@pytest.mark.parametrize(
    "rows", ["amount,Currency Code|2027-01-11,5,USD", "Credit,Debit (USD)|2027-01-11,,5"]
)
def test_the_currency_is_found(rows):
    assert read("date," + rows.replace("|", "\n")).transfers[0].currency == "USD"

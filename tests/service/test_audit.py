"""The database refuses to change the books, and the audit finds what is changed behind its back."""

from contextlib import contextmanager

import pytest
from click.testing import CliRunner
from django.apps import apps
from django.db import IntegrityError, connection
from django.db.transaction import atomic, set_rollback

from tests.triggers import triggers_lifted
from tieline.cli import main
from tieline.settlement import triggers
from tieline.settlement.models import Entry, Posting
from tieline.transactions import audit as auditing
from tieline.transactions.audit import audit

from .bank import record
from .books import CASE, hour, in_threads, valley
from .books import books as books

VALLEY = f"{CASE}/markets/valley"
TABLES = [model._meta.db_table for model in apps.get_app_config("settlement").get_models()]


@pytest.fixture
def history(api, books):
    """One record of every kind."""
    api.create(valley())
    books.book("kept", 10, buyer="town")
    books.book("undone", 5, buyer="town")
    books.issue(VALLEY, end=hour(2))
    books.cancel("undone")
    api.json("post", books.study(), status=201)
    town = {"market": VALLEY, "counterparty": "participant:town"}
    bounced = books.pay("30", "bounced", **town)
    api.json("post", f"{VALLEY}/payments/{bounced['id']}/reverse", status=201)
    books.pay("40", "good", **town)
    [due] = api.results(f"{VALLEY}/dues?counterparty=participant:town")
    transfer = f"date,amount,reference\n2027-01-11,0.01,{due['payment_reference']}".encode()
    books.issue(VALLEY)
    record(api, transfer, market=VALLEY)


def run(statement):
    with connection.cursor() as cursor:
        cursor.execute(statement)
        return cursor.rowcount


@contextmanager
def undone():
    with atomic():
        yield
        set_rollback(True)


def test_after_all_migrations_the_database_refuses_every_change(history):
    assert triggers.missing(connection) == []
    for table in TABLES:
        changes = [f"UPDATE {table} SET id = id", f"DELETE FROM {table}"]
        if connection.vendor == "sqlite":
            changes.append(f"INSERT OR REPLACE INTO {table} SELECT * FROM {table}")
        else:
            changes.append(f"TRUNCATE {table} CASCADE")
        for change in changes:
            with pytest.raises(IntegrityError, match=f"{table} is append-only"):
                run(change)

    posting = Posting.objects.first()
    posting.pk = None
    with pytest.raises(IntegrityError), atomic():
        posting.save()
    other = Posting.objects.first()
    posting.pk, other.pk, other.entry = None, None, Entry.objects.last()
    other.amount_minor = -posting.amount_minor
    with pytest.raises(IntegrityError), atomic():
        Posting.objects.bulk_create([posting, other])
    assert audit() == []


def test_the_triggers_know_every_unique_key(db):
    with connection.cursor() as cursor:
        for table in TABLES:
            constraints = connection.introspection.get_constraints(cursor, table).values()
            keys = {tuple(one["columns"]) for one in constraints if one["unique"]} - {("id",)}
            assert keys == set(triggers.APPEND_ONLY[table]), table


def entry(transaction, reverses="IS NULL"):
    found = f""""transaction" = '{transaction}' AND reverses_id {reverses}"""
    return f"(SELECT id FROM settlement_entry WHERE {found})"


KEPT, SETTLED, REVERSAL = entry("kept"), entry(""), entry("undone", "IS NOT NULL")
POSTING = "UPDATE settlement_posting SET"
TRANSACTION = "UPDATE transactions_transaction SET"
A_CENT_MORE = "amount_minor = amount_minor + CASE WHEN amount_minor < 0 THEN -1 ELSE 1 END"
DAMAGE = {
    f"{POSTING} amount_minor = 7 WHERE id = (SELECT min(id) FROM settlement_posting)": (
        "its postings add up to 100.07"
    ),
    f"{POSTING} {A_CENT_MORE} WHERE entry_id = {KEPT}": (
        'transaction "kept": energy from participant:town to participant:dam in market valley in '
        "period 0 is 100.01, not 100.0"
    ),
    f"{POSTING} {A_CENT_MORE} WHERE entry_id = {SETTLED}": "in period 0 is 100.01, not 100.0",
    f"{POSTING} {A_CENT_MORE} WHERE entry_id = {REVERSAL}": "has the amount_minor 5001, not 5000",
    f"{POSTING} account = 'x' WHERE entry_id = {SETTLED}": (
        "has the account x, not load:valley/hill"
    ),
    f"{POSTING} mwh = 1 WHERE entry_id = {KEPT}": "has the mwh 1.0, not -10.0",
    f"DELETE FROM settlement_posting WHERE entry_id = {KEPT}": "its 8 charges have 0 postings",
    f"DELETE FROM settlement_posting WHERE entry_id = {REVERSAL}": "reverses 16 postings with 0",
    f"DELETE FROM settlement_entry WHERE id = {REVERSAL}": "needs an entry and its reversal",
    f"DELETE FROM settlement_entry WHERE id = {KEPT}": (
        '"kept": it is confirmed and needs one entry'
    ),
    f"DELETE FROM settlement_entry WHERE id = {SETTLED}": "its entries do not match",
    "DELETE FROM settlement_settlement": "its entries do not match",
    "DELETE FROM settlement_delivery WHERE period = 2": "deliveries disagree on period 2",
    "DELETE FROM jobs_jobresult": "its result is missing or unreadable",
    "UPDATE jobs_jobresult SET content = substr(content, 1, 9)": (
        "its result is missing or unreadable"
    ),
    f"{TRANSACTION} status = 'refused'": '"kept": it is refused, but its job has it confirmed',
    f"{TRANSACTION} status = 'cancelled'": (
        'of floor "valley/water" in period 0, but it should hold 0'
    ),
    f"{TRANSACTION} status = 'confirmed'": (
        '"undone": it is confirmed, but its reductions leave 0.0 MW'
    ),
    "DELETE FROM transactions_reduction": '"undone": it is cancelled, but its reductions leave 5.0',
    f"{TRANSACTION} outcome = '{{}}'": (
        "its total_cost disagrees with the records: None, not 440.00"
    ),
    f"{TRANSACTION} job_id = NULL": 'transaction "kept": it is confirmed, but has no job',
    f"{TRANSACTION} mw = 11": (
        'transaction "kept": its mw disagrees with the records: 11.0, not 10.0'
    ),
    "DELETE FROM transactions_transaction": 'its job decided no transaction "kept"',
    "DELETE FROM cases_heldblock": '"kept": it holds 0.0 MW of floor "valley/water" in period 3',
    "UPDATE cases_heldblock SET holder_id = 'x'": '"x": it holds capacity, but has no entry',
    "UPDATE cases_reservedblock SET first = 96": "it has periods of another block",
    "UPDATE cases_reservedblock SET runs = '[[0, 1, 10000000001]]'": (
        'reservations: the total is 10.000000001 MW of load "valley/town" in period 0'
    ),
    "UPDATE settlement_statement SET number = 3 WHERE number = 2": "statement 2: it is missing",
    f"UPDATE settlement_statement SET start = '{hour(0)[:10]} 00:00:00'": "overlaps that of 1",
    "UPDATE settlement_statement SET last_posting = 0 WHERE number = 2": "it saw fewer postings",
    "UPDATE settlement_line SET amount_minor = 1": (
        "statement 1: energy of participant:dam is 0.01 for 30 MWh in 4 postings, but the ledger "
        "has 300.00 for 30 MWh in 4 postings"
    ),
    "UPDATE settlement_line SET mwh = 0": "energy of participant:dam is 300.00 for 0 MWh",
    "DELETE FROM settlement_line WHERE late": (
        "statement 2: late wheeling of participant:town is 0.00"
    ),
    "UPDATE settlement_position SET opening_minor = 0": (
        "statement 2: the opening balance of participant:town is 0.00, not -330.00"
    ),
    "UPDATE settlement_position SET net_minor = 1": (
        "the net of participant:dam is 0.01, not 300.00"
    ),
    "DELETE FROM settlement_payment WHERE reference = 'good'": (
        "statement 2: the sum of payments of participant:town is 40.00, not 0.00"
    ),
    "UPDATE settlement_payment SET amount_minor = -1 WHERE amount_minor < 0": "not the opposite",
    "UPDATE settlement_payment SET amount_minor = -amount_minor": (
        "more is taken back than was paid"
    ),
}


def test_each_damaged_record_is_named(history):
    missed = {}
    with triggers_lifted(connection):
        unguarded = audit()
        for damage, message in DAMAGE.items():
            with undone():
                assert run(damage), damage
                if not any(message in line for line in audit()):
                    missed[damage] = audit()
    assert missed == {}
    assert all(line.startswith("database: the trigger ") for line in unguarded)
    assert len(unguarded) > len(TABLES)


def test_the_command_prints_mismatches_and_fails(history):
    assert CliRunner().invoke(main, ["audit"]).exit_code == 0
    gap = "[[0, 1, 10000000000], [2, 4, 10000000000]]"
    run(f"UPDATE cases_reservedblock SET runs = '{gap}' WHERE kind = 'floor'")
    result = CliRunner().invoke(main, ["audit"])
    assert (result.exit_code, result.stdout) == (
        1,
        'case "border", reservations: the total is 0.0 MW of floor "valley/water" in period 1, '
        "but they add up to 10.0 MW\n",
    )


def test_a_cancellation_during_the_audit_neither_waits_nor_looks_like_a_mismatch(
    api, books, monkeypatch
):
    api.create(valley())
    books.book("t", buyer="town")
    read = auditing.postings_of

    def cancel_meanwhile(job):
        assert in_threads(lambda: books.cancel("t")["status"]) == ["cancelled"]
        return read(job)

    monkeypatch.setattr(auditing, "postings_of", cancel_meanwhile)
    assert audit() == []
    assert books.status("t") == "cancelled"

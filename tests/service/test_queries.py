"""The cheap forms of statements do what the ORM does."""

from datetime import UTC, datetime, timedelta, timezone
from uuid import uuid4

import pytest
from django.db import DataError, IntegrityError, connection
from django.db.transaction import atomic
from django.forms import model_to_dict

from tieline.cases.models import Case, Snapshot
from tieline.jobs.models import Job
from tieline.queries import compiled, compiled_update, insert, insert_values, update

TEXTS = ["", 'it\'s "50%s" {a,b} \\x00 \\', "Zürich\n😀", "NULL", "null"]
NUMBERS = [0.1 + 0.2, -1e-300, 1e22, 3, None]
WHEN = datetime(2027, 3, 28, 2, 30, 0, 7, tzinfo=timezone(timedelta(hours=5, minutes=45)))


def jobs():
    case = Case.objects.get()
    return [
        Job(case=case, kind="study", log=text, options={text: [number]}, load_s=number, end=WHEN)
        for text, number in zip(TEXTS, NUMBERS, strict=True)
    ]


def stored(rows):
    own = ("id", "uid", "published_at")
    return [model_to_dict(Job.objects.get(pk=row.pk), exclude=own) for row in rows]


def test_rows_are_inserted_and_updated_as_by_the_orm(markets):
    ours, theirs = jobs(), Job.objects.bulk_create(jobs())
    insert(ours)
    assert [row.pk for row in ours] == sorted(row.pk for row in ours)
    assert stored(ours) == stored(theirs)
    assert Job.objects.get(uid=ours[0].uid).created_at == ours[0].created_at

    fields = ("log", "options", "load_s", "end")
    for chosen in (slice(1), slice(1, None)):
        for rows in (ours, theirs):
            for row, other in zip(rows[chosen], jobs()[::-1], strict=False):
                row.log, row.options, row.load_s = other.log, other.options, other.load_s
                row.end, row.kind = None, "not to be stored"
        update(ours[chosen], *fields)
        Job.objects.bulk_update(theirs[chosen], fields)
        assert stored(ours) == stored(theirs)


def test_bare_values_are_inserted_as_their_rows_would_be(markets):
    names = [field.attname for field in Job._meta.concrete_fields if not field.primary_key]
    theirs = Job.objects.bulk_create(jobs())
    for row in theirs:
        row.uid = uuid4()
    insert_values(Job, names, ([getattr(row, name) for name in names] for row in theirs))
    assert stored(Job.objects.get(uid=row.uid) for row in theirs) == stored(theirs)


def test_a_row_in_the_way_is_kept_or_overwritten_or_an_error(transactional_db):
    def contents():
        return {row.digest: bytes(row.content) for row in Snapshot.objects.all()}

    insert([Snapshot("a", bytes(range(256)))])
    insert([Snapshot("a", b"later"), Snapshot("b", b"")], unique=["digest"])
    assert contents() == {"a": bytes(range(256)), "b": b""}
    insert([Snapshot("a", b"later")], unique=["digest"], overwrite=["content"])
    with pytest.raises(IntegrityError):
        insert([Snapshot("c", b""), Snapshot("a", b"")])
    assert contents() == {"a": b"later", "b": b""}


def test_a_compiled_query_takes_new_values_at_each_call(markets):
    def found(logs: list[str], before: datetime):
        rows = Job.objects.filter(log__in=logs, end__lt=before)
        return rows.select_related("case").order_by("pk")

    def shown(rows):
        return [(model_to_dict(row), model_to_dict(row.case)) for row in rows]

    @compiled_update
    def postpone(log: str, until: datetime):
        return Job.objects.filter(log=log), {"end": until}

    insert(jobs())
    quick, later = compiled(found), WHEN.astimezone(UTC) + timedelta(microseconds=1)
    assert (postpone(TEXTS[1], until=later), postpone("none", later)) == (1, 0)
    for logs, before, count in ((TEXTS, later, 4), (TEXTS[:3], later, 2), (TEXTS, WHEN, 0)):
        assert shown(quick(logs, before)) == shown(found(logs, before))
        assert len(quick(logs, before=before)) == count
    assert quick([], later) == []


def test_postgresql_plans_a_statement_once_even_after_a_first_try_that_failed(markets):
    if connection.vendor != "postgresql":
        pytest.skip("SQLite's driver keeps its own statements")

    @compiled
    def names(least: int):
        cases = Case.objects.exclude(name="50% 'odd'").filter(revision__gte=least)
        return cases.values_list("name", flat=True)

    with pytest.raises(DataError), atomic():
        names(10**30)
    assert [names(0), names(10**6), names(0)] == [["four-markets"], [], ["four-markets"]]
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT max(generic_plans + custom_plans) FROM pg_prepared_statements "
            "WHERE statement LIKE '%odd%'"
        )
        assert cursor.fetchone() == (3,)

"""Writes and reads jobs' results. Nothing else knows how they are kept.

A small result is one compressed JSON document in its `JobResult`. A large one has only its head
there. Its parts are written first, a few to a transaction and with no lock on the case. They count
for nothing until the commit that ends the job points to them; if that never comes, the sweeper
deletes them.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from django.db.models import F

from tieline.api.errors import Conflict
from tieline_solvers import Case, Result, UnknownSolver
from tieline_solvers.host import ResultWriter, StoredResult, registry

from .kinds import STUDY, VARIANT, kinds
from .models import Job, JobResult, PartSet, ResultPart, Status

_BYTES_PER_INSERT = 2**20
_BYTES_PER_INFLATION = 2**17
_PARTS_PER_DELETE = 20
_FASTEST = 1


class UnreadableResult(ValueError):
    """What is stored is damaged, or was deleted while it was being read."""


def write_ahead(job: Job, result: Result, is_wanted: Callable[[], bool]) -> JobResult | None:
    """Stores any parts, and gives the row whose saving makes them the job's result.

    None if `is_wanted` turned false meanwhile. A small result costs no statement here.
    """
    writer, part_set = ResultWriter(result), None
    for rows in _compressed(writer):
        if not is_wanted():
            return None
        part_set = part_set or PartSet.objects.create(job=job, attempt=job.attempts)
        ResultPart.objects.bulk_create(
            ResultPart(part_set=part_set, number=number, content=content)
            for number, content in rows
        )
    numbers = {key: value for key, value in vars(result).items() if isinstance(value, int | float)}
    return JobResult(
        job=job,
        status=result.status,
        total_cost=result.total_cost,
        figures={key: value for key, value in numbers.items() if key != "total_cost"},
        content=zlib.compress(writer.head(), _FASTEST),
        part_set=part_set,
    )


def _compressed(writer: ResultWriter) -> Iterator[list[tuple[int, bytes]]]:
    """Numbered parts, as many at a time as one statement should carry."""
    rows, size = [], 0
    for number, text in enumerate(writer.parts()):
        content = zlib.compress(text, _FASTEST)
        rows.append((number, content))
        size += len(content)
        if size >= _BYTES_PER_INSERT or number == writer.part_count - 1:
            yield rows
            rows, size = [], 0


def delete_abandoned_parts() -> None:
    """Those of an attempt that ended with no commit. Its fence rules out a later one."""
    unused = PartSet.objects.filter(result=None)
    for part_set in unused.exclude(job__status=Status.RUNNING, job__attempts=F("attempt")):
        parts = ResultPart.objects.filter(part_set=part_set)
        while some := list(parts.values_list("pk", flat=True)[:_PARTS_PER_DELETE]):
            ResultPart.objects.filter(pk__in=some).delete()
        part_set.delete()


def load(job: Job) -> StoredResult:
    """The job's result, whose parts are fetched as they are read. Raises `Conflict`."""
    return _opened(job, _row(job))


def json_of(job: Job) -> tuple[Iterator[bytes], int | None]:
    """The whole result's JSON piece by piece, and its length if known. Raises `Conflict`."""
    row = _row(job)
    if row.part_set_id is None:
        return _inflated(row.content), None
    stored = _opened(job, row)
    return stored.text(), stored.json_bytes


def solved_case(job: Job) -> Case:
    """The window that a job solved, whose period 0 is `job.first_period` in its result.

    A booking reads like a study, from what it stored.
    """
    kind = kinds[VARIANT if job.kind == VARIANT else STUDY]
    return kind.document(job, kind.load(job))


def _row(job: Job) -> JobResult:
    for row in JobResult.objects.filter(job=job):
        return row
    raise Conflict("no_result", f"The job has no result: its status is {job.status}.")


def _opened(job: Job, row: JobResult) -> StoredResult:
    """A result outlives its plugin, and then only the fields that all share are understood."""
    model, text = Result, b"".join(_inflated(row.content))
    with suppress(UnknownSolver):
        model = registry().get(job.solver).result_model
    if row.part_set_id is None:
        stored = StoredResult.whole(text, model)
    else:
        stored = StoredResult.in_parts(text, partial(_part, row.part_set_id), model)
    return replace(stored, first_period=job.first_period)


def _part(part_set_id: int, number: int) -> bytes:
    for part in ResultPart.objects.filter(part_set=part_set_id, number=number):
        return b"".join(_inflated(part.content))
    raise UnreadableResult(f"part {number} of the result is missing")


def _inflated(content: Any) -> Iterator[bytes]:
    """In pieces, because the first release kept results of any size as one document."""
    inflater, view = zlib.decompressobj(), memoryview(content)
    try:
        for start in range(0, len(view), _BYTES_PER_INFLATION):
            yield inflater.decompress(view[start : start + _BYTES_PER_INFLATION])
    except zlib.error as error:
        raise UnreadableResult(f"the result is damaged: {error}") from None
    if not inflater.eof:
        raise UnreadableResult("the result is cut short")

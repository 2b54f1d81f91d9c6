"""A job's stored result, with the case that it solved."""

import functools
import json
import logging
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from tieline.jobs.kinds import STUDY, VARIANT, kinds
from tieline.jobs.models import Job
from tieline.jobs.services import result_json
from tieline_solvers import Case, Result, Table
from tieline_solvers.host import registry, shared_tables, tables_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solved:
    case: Case | None
    result: Result
    tables: list[Table]


def solved(job: Job) -> Solved:
    """Raises `Conflict` if the job has no result."""
    return _solved(job.uid)


# A result never changes, and reading a large one again for each period would be slow.
@functools.lru_cache(maxsize=4)
def _solved(uid: UUID) -> Solved:
    job = Job.objects.get(uid=uid)
    result, own = _read(job.solver, json.loads(result_json(job)))
    case = None
    if job.bookings_id:
        # A booking that has run reads like a study, from the input that it stored.
        kind = kinds[VARIANT if job.kind == VARIANT else STUDY]
        case = kind.document(job, kind.load(job))
    columns = ("payer", "payee", "market", "kind", "period", "mwh", "amount")
    charges = [[getattr(charge, column) for column in columns] for charge in result.charges]
    tables = [*own, *shared_tables(result), Table("Charges", columns, charges)]
    return Solved(case, result, [table for table in tables if table.rows])


def _read(solver: str, fields: dict[str, Any]) -> tuple[Result, list[Table]]:
    """A result outlives its plugin: if that is gone or has changed, the tables are generic."""
    shared = {key: fields[key] for key in fields.keys() & Result.model_fields}
    own = {key: value for key, value in fields.items() if key not in shared}
    try:
        plugin = registry().get(solver)
        if own or plugin.result_model is Result:
            result = plugin.result_model.model_validate(fields)
            return result, plugin.tables(result)
    except Exception:
        logger.warning('Solver "%s" cannot lay out a stored result.', solver, exc_info=True)
    return Result.model_validate(shared), tables_of(own)

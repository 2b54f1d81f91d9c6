"""Merges one uploaded table of participants, profiles or transactions into a stored case."""

from typing import Any
from urllib.parse import urlencode

from django.db.transaction import atomic
from django.urls import reverse

from tieline.api.receipts import made
from tieline_solvers.formats import ImportedTable, import_table

from . import hooks, snapshots
from .models import Case
from .schemas import MergedTable
from .services import edit_case, lock


def merge_table(case: Case, content: bytes, filename: str, **options: Any) -> ImportedTable:
    """Stores all of the table or nothing. The keywords are those of `TableOptions`.

    Transactions are submitted as an operator's, in the order of their rows.
    """
    while True:
        state = snapshots.capture(case)
        imported = import_table(content, filename, state.document, **options)
        if imported.table != "transactions":
            if _store_parts(case, state.definition, imported):
                return imported
            continue
        with atomic():
            case = lock(case.pk)
            if case.definition_id == state.definition:
                for submit in hooks.submitters:
                    submit(case, imported.case.transactions)
                made(_receipt(case, imported))
                return imported


def _receipt(case: Case, imported: ImportedTable) -> str:
    """A merge has no address of its own, so a retry finds the answer itself after the case's."""
    answer = urlencode({"answer": MergedTable.of(imported).model_dump_json()})
    return f"{reverse('case', args=[case.name])}?{answer}"


class _Outdated(Exception):
    pass


def _store_parts(case: Case, definition: str, imported: ImportedTable) -> bool:
    """False if the case was edited meanwhile: its merged parts would undo that edit."""

    def merge(document: dict[str, Any]) -> None:
        if document != snapshots.read(definition):
            raise _Outdated
        for table, items in imported.documents.items():
            by_id = {item["id"]: item for item in (*document[table], *items)}
            document[table] = list(by_id.values())

    try:
        edit_case(case, merge, location=_receipt(case, imported))
    except _Outdated:
        return False
    return True

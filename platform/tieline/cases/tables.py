"""Merges one uploaded table of participants, profiles or transactions into a stored case."""

from typing import Any
from urllib.parse import urlencode

from django.db.transaction import atomic
from django.urls import reverse

from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline_solvers.formats import ImportedTable, import_table

from . import hooks, snapshots
from .locking import CaseChanged, lock, retry_on_change
from .models import Case
from .schemas import MergedTable
from .services import edit_case


def merge_table(
    case: Case,
    content: bytes,
    filename: str,
    *,
    receipt: PendingReceipt = NO_RECEIPT,
    **options: Any,
) -> ImportedTable:
    """Stores all of the table or nothing. Further keywords are those of `TableOptions`.

    Transactions are submitted as an operator's, in the order of their rows.
    """

    def attempt() -> ImportedTable:
        state = snapshots.capture(case)
        imported = import_table(content, filename, state.document, **options)
        store = _store_transactions if imported.table == "transactions" else _store_parts
        store(case, state.definition, imported, receipt)
        return imported

    return retry_on_change(attempt)


def _location(case: Case, imported: ImportedTable) -> str:
    """A merge has no address of its own, so a retry finds the answer itself after the case's."""
    answer = urlencode({"answer": MergedTable.of(imported).model_dump_json()})
    return f"{reverse('case', args=[case.name])}?{answer}"


def _store_transactions(
    case: Case, definition: str, imported: ImportedTable, receipt: PendingReceipt
) -> None:
    with atomic():
        case = lock(case.pk)
        if case.definition_id != definition:
            raise CaseChanged
        for submit in hooks.submitters:
            submit(case, imported.case.transactions)
        receipt.complete(_location(case, imported))


class _ReadAgain(Exception):
    """Gets past the retries of `edit_case`, which would not read the table again."""


def _store_parts(
    case: Case, definition: str, imported: ImportedTable, receipt: PendingReceipt
) -> None:
    def merge(document: dict[str, Any]) -> None:
        # The merged parts would undo an edit that came after the table was read.
        if document != snapshots.read(definition):
            raise _ReadAgain
        for table, items in imported.documents.items():
            by_id = {item["id"]: item for item in (*document[table], *items)}
            document[table] = list(by_id.values())

    try:
        edit_case(case, merge, receipt=receipt, location=_location(case, imported))
    except _ReadAgain:
        raise CaseChanged from None

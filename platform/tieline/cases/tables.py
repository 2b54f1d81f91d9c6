"""Merges one uploaded table, such as of participants or series, into a stored case."""

from typing import Any
from urllib.parse import urlencode

from django.db.transaction import atomic
from django.urls import reverse

from tieline_solvers.formats import ImportedTable, import_table
from tieline_solvers.host import parse
from tieline_solvers.model import Series

from . import hooks, snapshots
from .changes import PLAIN, ChangeRequest
from .locking import CaseChanged, lock, retry_on_change
from .models import Case
from .outages import merge_outages
from .period_schemas import NewPeriods
from .periods import longer_definition
from .profiles import filled, lists_of
from .schemas import MergedTable
from .series import put_series
from .services import edit_case
from .snapshots import State


def merge_table(
    case: Case,
    content: bytes,
    filename: str,
    asked: ChangeRequest = PLAIN,
    **options: Any,
) -> ImportedTable:
    """Stores all of the table or nothing. Further keywords are those of `TableOptions`.

    Transactions are submitted as an operator's, in the order of their rows.
    """

    def attempt() -> ImportedTable:
        state = snapshots.capture(case)
        imported = import_table(content, filename, state.document, **options)
        store = _store_transactions if imported.table == "transactions" else _store_data
        store(case, state, imported, asked)
        return imported

    return retry_on_change(attempt)


def _location(case: Case, imported: ImportedTable) -> str:
    """A merge has no address of its own, so a retry finds the answer itself after the case's."""
    answer = urlencode({"answer": MergedTable.of(imported).model_dump_json()})
    return f"{reverse('case', args=[case.name])}?{answer}"


def _store_transactions(
    case: Case, state: State, imported: ImportedTable, asked: ChangeRequest
) -> None:
    with atomic():
        case = lock(case.pk)
        if case.definition_id != state.definition:
            raise CaseChanged
        for submit in hooks.submitters:
            submit(case, imported.case.transactions)
        asked.receipt.complete(_location(case, imported))


class _ReadAgain(Exception):
    """Gets past the retries of `edit_case`, which would not read the table again."""


def _store_data(case: Case, state: State, imported: ImportedTable, asked: ChangeRequest) -> None:
    location = _location(case, imported)
    documents = dict(imported.documents)
    if "outages" in documents:
        merge_outages(case, documents["outages"], asked, location)
        return
    if not documents.keys() - {"series"}:
        put_series(case, documents["series"], asked, location)
        return
    series = [Series.model_validate(item) for item in documents.pop("series", ())]
    contingencies = documents.pop("contingencies", None)
    grids = {unit["grid"] for unit in documents.pop("generators", ())}

    def merge(document: dict[str, Any]) -> None:
        # The merged parts would undo an edit that came after the table was read.
        if document != state.editable():
            raise _ReadAgain
        document["grids"] |= {name: imported.case.grids[name] for name in grids}
        if contingencies:
            document["contingencies"] = [*document.get("contingencies", ()), *contingencies]
        for table, items in documents.items():
            by_id = {item["id"]: item for item in (*document[table], *items)}
            document[table] = list(by_id.values())

    try:
        edit_case(case, merge, asked, location, series)
    except _ReadAgain:
        raise CaseChanged from None


def series_for_new_periods(
    case: Case, body: Any, content: bytes, filename: str, **options: Any
) -> ImportedTable:
    """Reads a table of series for the periods that `body` would append. Nothing is stored."""
    longer, added = longer_definition(case, parse(NewPeriods, body))
    last = snapshots.capture(case, periods=range(case.periods - 1, case.periods)).document
    # The reader checks a whole case, so each list stands at its last value meanwhile.
    lists = (one.model_copy(update={"values": one.values * len(added)}) for one in lists_of(last))
    bare = {"horizon": longer.horizon.part(added), "series": (), "outages": (), "reservations": ()}
    window = filled(last, lists).model_copy(update=bare)
    return import_table(content, filename, window, **options, table="series")

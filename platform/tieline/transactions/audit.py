"""Recomputes what is stored from the records that it came from.

A job's result is the source: postings, outcomes and reservations are checked against it, then
totals against reservations, and statements against postings and payments. Where all that agrees,
the rules Once and Neutral are checked.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from django.db import connection
from django.db.models import Exists, OuterRef, Q, Sum

from tieline.api.errors import Conflict
from tieline.cases import blocks, snapshots
from tieline.cases.audit import series_mismatches
from tieline.cases.locking import consistent_read
from tieline.cases.models import (
    Case,
    HeldBlock,
    Holder,
    PositionBlock,
    ReservedBlock,
    Snapshot,
    TakingBlock,
)
from tieline.cases.reservations import ELEMENT, MILLIWATTS_PER_MW, Place, rows_of, summed
from tieline.jobs import results
from tieline.jobs.models import Job
from tieline.jobs.models import Status as JobStatus
from tieline.settlement import triggers
from tieline.settlement.ledger.adjusting import ADJUSTMENT
from tieline.settlement.ledger.audit import bundle_mismatches, entry_mismatches, postings_of
from tieline.settlement.ledger.rules_audit import rule_findings
from tieline.settlement.ledger.services import BareCharge
from tieline.settlement.ledger.settlement_audit import (
    holding_periods,
    part_mismatches,
    position_mismatches,
)
from tieline.settlement.models import Entry, Posting, Settlement
from tieline.settlement.payments.audit import bank_mismatches
from tieline.settlement.statements.audit import statement_mismatches
from tieline_solvers import model
from tieline_solvers.host import money_text

from .admission import booking_mismatches, is_refused_by_rules
from .curtailment_audit import curtailment_mismatches, still_overbooked
from .models import Status, Transaction
from .position_audit import booked_position_mismatches, first_release_periods, taking_mismatches
from .reduction_audit import profile_mismatches, refund_mismatches, still_held, stored_holding

# The first release refused some sales so, without routing them.
ALREADY_SETTLED = "already_settled"


class _Result(NamedTuple):
    """What a job was asked and gave, by transaction. A settled job's stand under ""."""

    charges: dict[str, list[BareCharge]]
    held: dict[str, Counter[Place]]
    decisions: dict[str, dict[str, Any]]
    requests: dict[str, dict[str, Any]]


def audit(notes: list[str] | None = None) -> list[str]:
    """Every mismatch, each naming its place; empty when all agrees. Bookings can go on.

    `notes` gets what the rules of money were not checked on, or were not made for.
    """
    notes = [] if notes is None else notes
    with consistent_read():
        found = [
            f"database: the trigger {name} is missing" for name in triggers.missing(connection)
        ]
        for case in Case.objects.order_by("name"):
            own = list(bundle_mismatches(case)) or list(_record_mismatches(case))
            # Records that disagree may not even be readable.
            for text, is_note in () if own else _money_findings(case):
                if is_note:
                    notes.append(f'case "{case.name}", {text}')
                else:
                    own.append(text)
            found += [f'case "{case.name}", {text}' for text in own]
        return found


def _record_mismatches(case: Case) -> Iterator[str]:
    for check in (
        *(series_mismatches, _entries, _jobs, _holders, _totals),
        *(booked_position_mismatches, taking_mismatches, position_mismatches),
        *(curtailment_mismatches, statement_mismatches, bank_mismatches),
    ):
        yield from check(case)


def _money_findings(case: Case) -> Iterator[tuple[str, bool]]:
    if count := Entry.objects.filter(case=case, job__start=None).count():
        yield f"entries for jobs of the first release stay as they were posted: {count}", True
    yield from rule_findings(case, first_release_periods(case))


def audit_warnings() -> list[str]:
    """What the records agree on, but an operator should know."""
    with consistent_read():
        cases = Case.objects.order_by("name")
        return [f'case "{case.name}", {text}' for case in cases for text in still_overbooked(case)]


def _entries(case: Case) -> Iterator[str]:
    postings = Posting.objects.filter(entry__case=case)
    sums = postings.values_list("entry").annotate(minor=Sum("amount_minor")).exclude(minor=0)
    for entry, minor in sums.order_by("entry"):
        yield f"entry {entry}: its postings add up to {money_text(minor, case.currency)}"
    for posting in postings.exclude(case=case):
        yield f"{posting}: it is filed under another case than its entry"


def _jobs(case: Case) -> Iterator[str]:
    booked = Q(status=Status.CONFIRMED) | Q(outcome__isnull=False)
    decided = Transaction.objects.filter(booked, case=case)
    for row in decided.filter(job=None):
        yield f'transaction "{row.key}": it is {row.status}, but has no job'
    entries = Entry.objects.filter(case=case)
    settled = Settlement.objects.filter(job__case=case)
    wanted = (
        Q(pk__in=entries.values("job"))
        | Q(pk__in=decided.values("job"))
        | Q(pk__in=settled.values("job"))
    )
    for job in Job.objects.filter(wanted).order_by("pk"):
        yield from _job(case, job, list(entries.filter(job=job).order_by("pk")))


def _read(job: Job, *, by_transaction: bool) -> _Result:
    stored = results.load(job)
    result = _Result(defaultdict(list), defaultdict(Counter), {}, {})
    if by_transaction:
        asked = snapshots.read(job.bookings_id or "")["transactions"]
        result.requests.update((one["id"], one) for one in asked)
        result.decisions.update((one["id"], one) for one in stored.items("transactions"))
    for one in stored.items("charges"):
        result.charges[(by_transaction and one["transaction"]) or ""].append(BareCharge.of(one))
    for one in stored.items("reservations"):
        owner = (by_transaction and one["transaction"]) or ""
        place, milliwatts = stored_holding(one)
        result.held[owner][place] += milliwatts
    return result


def _job(case: Case, job: Job, entries: list[Entry]) -> Iterator[str]:
    rows = list(job.transactions.order_by("sequence").prefetch_related("reductions"))
    if job.status == JobStatus.FAILED and not entries:
        yield from (
            f'transaction "{row.key}": it is confirmed, but its job failed'
            for row in rows
            if row.status == Status.CONFIRMED
        )
        return
    try:
        result = _read(job, by_transaction=job.turn is not None)
    except (Conflict, Snapshot.DoesNotExist, ValueError, KeyError):
        yield f"job {job.uid}: its result is missing or unreadable"
        return
    own: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        own[entry.transaction].append(entry)
    postings = postings_of(job)
    if job.turn is None:
        found = _settled(case, job, result, own.pop("", []), postings)
        yield from (f"job {job.uid}: {text}" for text in found)
    held = _held(case, Holder.TRANSACTION, [row.key for row in rows])
    for row in rows:
        found = _transaction(case, row, result, own.pop(row.key, []), postings, held[row.key])
        yield from (f'transaction "{row.key}": {text}' for text in found)
    for key, strays in own.items():
        yield from (f'{entry}: its job decided no transaction "{key}"' for entry in strays)


def _settled(
    case: Case, job: Job, result: _Result, entries: list[Entry], postings: dict[int, list[Any]]
) -> Iterator[str]:
    if job.kind == ADJUSTMENT and len(entries) == 1:
        yield from entry_mismatches(case, result.charges[""], postings[entries[0].pk])
        return
    parts = list(job.settlements.order_by("entry"))
    if not parts or [one.entry_id for one in parts] != [entry.pk for entry in entries]:
        yield "its entries do not match what is settled"
        return
    due: Counter[Place] = Counter()
    for part in parts:
        own = postings[part.entry_id]
        yield from part_mismatches(case, part, result.charges[""], result.held[""], own)
        periods = holding_periods(part)
        due.update({at: amount for at, amount in result.held[""].items() if at[0] in periods})
    held = _held(case, Holder.JOB, [str(job.uid)])[str(job.uid)]
    yield from _differences(held, due, "it holds", "its result has")


def _transaction(
    case: Case,
    row: Transaction,
    result: _Result,
    entries: list[Entry],
    postings: dict[int, list[Any]],
    held: Counter[Place],
) -> Iterator[str]:
    decision = result.decisions.get(row.key, {})
    is_resale = (row.outcome or {}).get("refusal") == ALREADY_SETTLED
    decided = decision.get("status", "refused" if is_resale else None)
    if decided == "confirmed" and is_refused_by_rules(row):
        decided = "refused"
    allowed = {Status.REFUSED} if decided == "refused" else {Status.CANCELLED}
    if row.status not in allowed | {decided}:
        yield f"it is {row.status}, but its job has it {decided or 'undecided'}"
    booked, cancelled = decided == "confirmed", row.status == Status.CANCELLED
    reductions = list(row.reductions.all())
    due = still_held(result.held[row.key], reductions) if booked and not cancelled else Counter()
    yield from _differences(held, due, "it holds", "it should hold")
    refunds = max(len(reductions), 1) if cancelled else len(reductions)
    if len(entries) != (needed := booked and 1 + refunds):
        needs = ("no entry", "one entry", "an entry and its reversal")
        told = needs[needed] if needed < 2 + cancelled else f"{needed} entries"
        yield f"it is {row.status} and needs {told}, but has {len(entries)}"
    if not (booked and entries):
        return
    for name, asked in model.Transaction.model_validate(result.requests[row.key]):
        if name != "id" and (stored := _as_asked(getattr(row, name))) != asked:
            yield f"its {name} disagrees with the records: {stored}, not {asked}"
    first = postings[entries[0].pk]
    yield from booking_mismatches(case, row, result.charges[row.key], first)
    yield from profile_mismatches(case, row)
    yield from refund_mismatches(case, row, entries, postings)
    yield from _outcome(case, row.outcome or {}, decision, first[1::2])


def _as_asked(stored: Any) -> Any:
    return tuple(stored) if isinstance(stored, list) else stored


def _outcome(
    case: Case, outcome: dict[str, Any], decision: dict[str, Any], incomes: Sequence[Any]
) -> Iterator[str]:
    owed: Counter[tuple[str, str, str]] = Counter()
    by_kind = Counter(dict.fromkeys(decision["breakdown"], 0))
    for row in incomes:
        owed[row.account, row.market, row.kind] += row.amount_minor
        by_kind[row.kind] += row.amount_minor
    recomputed = {
        "route": decision["route"],
        "tie_lines": decision["tie_lines"],
        "total_cost": money_text(owed.total(), case.currency),
        "breakdown": {kind: money_text(minor, case.currency) for kind, minor in by_kind.items()},
        "owed": [
            {"payee": to, "market": at, "kind": kind, "amount": money_text(minor, case.currency)}
            for (to, at, kind), minor in owed.items()
        ],
    }
    if "tie_flows_mw" in decision or outcome.get("tie_flows_mw"):
        recomputed["tie_flows_mw"] = decision.get("tie_flows_mw")
    for name, value in recomputed.items():
        if outcome.get(name) != value:
            told = "" if name == "owed" else f": {outcome.get(name)}, not {value}"
            yield f"its {name} disagrees with the records{told}"


def _held(case: Case, holder: Holder, ids: Collection[str]) -> dict[str, Counter[Place]]:
    held: dict[str, Counter[Place]] = defaultdict(Counter)
    cells = blocks.read_cells(rows_of(case, holder, ids), ("holder_id", *ELEMENT))
    for period, name, kind, market, element, milliwatts in cells:
        held[name][period, kind, market, element] += milliwatts
    return held


def _holders(case: Case) -> Iterator[str]:
    """Reservations that no check of a job has reached."""
    rows = HeldBlock.objects.filter(case=case).exclude(holder=Holder.DOCUMENT)
    booked = Entry.objects.filter(case=case, transaction=OuterRef("holder_id"))
    strays = rows.exclude(Exists(booked), holder=Holder.TRANSACTION)
    settled = Settlement.objects.filter(job__case=case).values_list("job__uid", flat=True)
    known = {(Holder.JOB.value, str(uid)) for uid in settled}
    for holder, name in sorted(set(strays.values_list("holder", "holder_id")) - known):
        yield f'{holder} "{name}": it holds capacity, but has no entry'


def _totals(case: Case) -> Iterator[str]:
    stated = summed(ReservedBlock.objects.filter(case=case))
    due = summed(HeldBlock.objects.filter(case=case))
    yield from _differences(stated, due, "reservations: the total is", "they add up to")
    for model_class in (HeldBlock, ReservedBlock, PositionBlock, TakingBlock):
        for row in model_class.objects.filter(case=case).iterator():
            if not blocks.is_in_place(row):
                yield f"{row._meta.verbose_name} {row}: it has periods of another block"


def _differences(
    stated: Counter[Place], due: Counter[Place], says: str, should: str
) -> Iterator[str]:
    if stated.items() == due.items():
        return
    for place in sorted({*stated, *due}):
        if stated[place] != due[place]:
            period, kind, market, element = place
            name = f"{market}/{element}" if market else element
            one, other = (side[place] / MILLIWATTS_PER_MW for side in (stated, due))
            yield f'{says} {one} MW of {kind} "{name}" in period {period}, but {should} {other} MW'

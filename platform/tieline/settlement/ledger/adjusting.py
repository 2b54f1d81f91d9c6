"""An operator's manual adjustment: one charge, with a reason.

Every posting names a job, and the audit checks it against that job's result. So an adjustment is
stored as a job too, which is born finished.
"""

from decimal import Decimal
from typing import Any

from django.db.transaction import atomic
from django.urls import reverse
from django.utils import timezone

from tieline.api.receipts import NO_RECEIPT, PendingReceipt
from tieline.cases.locking import lock
from tieline.cases.models import Case
from tieline.cases.snapshots import State, load_definition
from tieline.events.log import emit
from tieline.jobs import results
from tieline.jobs.inputs import stored_input
from tieline.jobs.models import Job, Queue, Status
from tieline_solvers import Charge, InvalidCase, Problem, Result
from tieline_solvers.host import money_text, parse, suggest
from tieline_solvers.model import Accounts, market_account

from ..models import Entry
from ..terms import NewAdjustment
from . import services as ledger

ADJUSTMENT = "adjustment"
# A float holds every amount below this to well under one minor unit.
_LARGEST_MINOR = 10**13


def adjust(case: Case, body: Any, *, receipt: PendingReceipt = NO_RECEIPT) -> Entry:
    """Posts a `NewAdjustment`, given as plain data. Raises `InvalidCase`."""
    asked = parse(NewAdjustment, body)
    with atomic():
        case = lock(case.pk)
        due = _due(case, asked)
        entry = ledger.post_for_job(case, _job(case, due), [due], asked.reason)
        data = {"entry": entry.pk, "market": asked.market}
        emit(case, "adjustment.posted", data, **ledger.audience([due]))
        receipt.complete(reverse("adjustment", args=[case.name, entry.pk]))
    return entry


def _due(case: Case, asked: NewAdjustment) -> ledger.Due:
    document, horizon = load_definition(case.definition_id), case.horizon
    accounts, markets = Accounts(document), [market.id for market in document.markets]
    problems = [
        Problem((side,), f'"{name}" is no account of this case')
        for side, name in (("payer", asked.payer), ("payee", asked.payee))
        if name not in accounts
    ]
    if asked.payer == asked.payee:
        problems.append(Problem(("payee",), "is also the payer"))
    own = {name for name in (asked.payer, asked.payee) if name.startswith(market_account(""))}
    if asked.market not in markets:
        message = f'unknown market "{asked.market}"{suggest(asked.market, markets)}'
        problems.append(Problem(("market",), message))
    elif own and market_account(asked.market) not in own:
        problems.append(Problem(("market",), "must be a market that pays or is paid"))
    unit = money_text(1, case.currency)
    minor = Decimal(asked.amount) / Decimal(unit)
    if not 0 < minor < _LARGEST_MINOR or minor % 1:
        most = money_text(_LARGEST_MINOR, case.currency)
        problems.append(Problem(("amount",), f"must be a multiple of {unit}, from that to {most}"))
    if problems := [*problems, *horizon.span_problems(asked.start, None, ())]:
        raise InvalidCase(problems)
    charge = Charge(
        **asked.model_dump(include={"payer", "payee", "market"}),
        kind=ADJUSTMENT,
        period=horizon.span(asked.start, None).start,
        amount=float(asked.amount),
    )
    return ledger.Due(charge, int(minor))


def _job(case: Case, due: ledger.Due) -> Job:
    charge, now = Charge.model_validate(due.charge), timezone.now()
    state = State(case.revision, case.definition_id, range(charge.period, charge.period + 1), ())
    job = Job.objects.create(
        case=case,
        kind=ADJUSTMENT,
        queue=Queue.LIVE,
        solver=ADJUSTMENT,
        status=Status.SUCCEEDED,
        progress=1,
        started_at=now,
        finished_at=now,
        **stored_input(state),
    )
    balances = {charge.payer: -charge.amount, charge.payee: charge.amount}
    result = Result(solver=ADJUSTMENT, charges=[charge], balances=balances)
    row = results.write_ahead(job, result, lambda: True)
    assert row is not None
    row.save(force_insert=True)
    return job

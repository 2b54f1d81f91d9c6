"""What bookings and quotes share: the routing job, its input, and its decisions as money."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, cast

import tieline_solvers as solvers
from tieline.api.errors import Conflict
from tieline.cases import blocks, snapshots, warm
from tieline.cases.blocks import Blocks
from tieline.cases.locking import fresh
from tieline.cases.models import Case
from tieline.cases.reservations import MILLIWATTS_PER_MW
from tieline.jobs.kinds import UnusableResult
from tieline.jobs.models import Job, Queue
from tieline.settlement.ledger import services as ledger
from tieline_solvers import Limit, Result
from tieline_solvers.host import money_text, rows_of

from .models import Terms
from .schemas import Amounts, Decision, Owed

_RESERVED = ("period", "kind", "market", "element", "mw")


class _Routed(Protocol):
    """What is read of each item in the `transactions` of a routing result."""

    id: str
    status: str
    route: list[str]
    tie_lines: list[str]
    tie_flows_mw: dict[str, float]
    refusal: str | None
    reason: str | None
    limits: list[Limit]
    available_mw: float | None
    available_profile_mw: list[float | None] | None
    tightest_period: int | None
    warnings: list[str]


class _RoutingResult(Protocol):
    transactions: list[_Routed]


class PricedDecision(NamedTuple):
    """A request's decision, with what to post and to reserve if it is confirmed."""

    outcome: dict[str, Any]
    dues: list[ledger.Due]
    reservations: Blocks
    rounding_fee_minor: int = 0


def routing_job(case: Case, kind: str, turn: int | None = None) -> Job:
    """Builds a job that routes requests on the live queue. The caller saves it."""
    options = {"method": "exact", "generation_cost": False}
    return Job(case=case, kind=kind, queue=Queue.LIVE, turn=turn, solver="routing", options=options)


def state_for(job: Job, rows: Sequence[Terms]) -> snapshots.State:
    """The requests, in a case of only the periods that they span."""
    case, periods = fresh(job.case_id), range(1)
    if rows:
        periods = case.horizon.span(min(row.start for row in rows), max(row.end for row in rows))
    state = warm.capture(case, periods)
    return replace(state, transactions=[row.as_request() for row in rows])


def decisions(result: Result, case: solvers.Case) -> dict[str, PricedDecision]:
    """Splits a routing result by request, and rounds each one's charges to minor units."""
    if result.status != "solved":
        raise UnusableResult("routing was stopped at the time limit")
    charges: dict[str | None, list[ledger.BareCharge]] = defaultdict(list)
    held: dict[str | None, list[blocks.Cell]] = defaultdict(list)
    for name, *fields in _items(result, "charges", ledger.BareCharge._fields):
        charges[name].append(ledger.BareCharge._make(fields))
    for name, period, kind, market, element, mw in _items(result, "reservations", _RESERVED):
        held[name].append((period, kind, market or "", element, round(mw * MILLIWATTS_PER_MW)))
    found = {}
    for decision in cast(_RoutingResult, result).transactions:
        try:
            dues = ledger.rounded(charges[decision.id], case.currency)
        except Conflict:
            raise UnusableResult("its cost is too large for the ledger") from None
        outcome = _priced(decision, dues, case).model_dump(mode="json")
        found[decision.id] = PricedDecision(outcome, dues, blocks.of(held[decision.id]))
    return found


def _items(result: Result, name: str, fields: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    """Each one's transaction and fields. Models would take most of a long trade's time."""
    for block in rows_of(result, name).blocks:
        columns = (block.column(field).tolist() for field in ("transaction", *fields))
        yield from zip(*columns, strict=True)


def failure(reason: str) -> dict[str, Any]:
    """The decision to store for a request whose job has failed."""
    text = f"No decision could be computed: {reason}."
    return Decision(refusal="failed", reason=text).model_dump(mode="json")


def _priced(decision: _Routed, dues: list[ledger.Due], case: solvers.Case) -> Decision:
    if decision.status == "refused":
        told = ("refusal", "reason", "limits", "available_mw", "available_profile_mw")
        period = decision.tightest_period
        return Decision(
            **{key: getattr(decision, key) for key in told},
            tightest_period=period,
            tightest_time=None if period is None else case.horizon.period_start(period),
        )
    return Decision(
        route=decision.route,
        tie_lines=decision.tie_lines,
        tie_flows_mw=decision.tie_flows_mw,
        warnings=decision.warnings,
        **amounts_of(dues, case.currency),
    )


def amounts_of(dues: Sequence[ledger.Due], currency: str) -> dict[str, Any]:
    """A decision's fields of money, as they are stored."""
    by_kind: Counter[str] = Counter()
    for charge, minor in dues:
        by_kind[charge.kind] += minor
    return {
        "total_cost": money_text(by_kind.total(), currency),
        "breakdown": {kind: money_text(by_kind[kind], currency) for kind in Amounts.model_fields},
        "owed": [line.model_dump() for line in owed_lines(dues, currency)],
    }


def owed_lines(dues: Sequence[ledger.Due], currency: str) -> list[Owed]:
    """The dues summed over their periods."""
    by_payee: Counter[tuple[str, str, str]] = Counter()
    for charge, minor in dues:
        by_payee[charge.payee, charge.market, charge.kind] += minor
    return [
        Owed(payee=payee, market=market, kind=kind, amount=money_text(minor, currency))
        for (payee, market, kind), minor in by_payee.items()
    ]

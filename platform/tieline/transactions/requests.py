"""Checks what a caller asks for against its case."""

from typing import Any

from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.model import Transaction
from tieline_solvers.model.case_rules import CaseRules
from tieline_solvers.model.fields import Document
from tieline_solvers.model.parsing import parse

MOST_PER_LIST = 10_000


class _Requests(Document):
    transactions: tuple[Transaction, ...]


def parse_list(case: Case, items: list[Any]) -> tuple[Transaction, ...]:
    return _parse(case, items, 1)


def parse_one(case: Case, item: Any) -> Transaction:
    return _parse(case, [item], 2)[0]


def _parse(case: Case, items: list[Any], wrapping: int) -> tuple[Transaction, ...]:
    """`wrapping` counts the steps of a problem's path that are not in the caller's body."""
    if not 1 <= len(items) <= MOST_PER_LIST:
        raise InvalidCase([Problem((), f"a list holds from 1 to {MOST_PER_LIST} transactions")])
    rules = CaseRules(load_definition(case.definition_id))
    try:
        return parse(
            _Requests,
            {"transactions": items},
            lambda parsed, _: rules.transaction_problems(parsed.transactions, ("transactions",)),
        ).transactions
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path[wrapping:], p.message, p.place if wrapping == 1 else "")
            for p in error.problems
        ) from None


def terms_of(case: Case, request: Transaction) -> dict[str, Any]:
    """The columns for a request. Its times are fixed now, since a horizon can grow later."""
    times = {"start": request.start or case.start, "end": request.end or case.horizon.end}
    return request.model_dump(exclude={"id"}) | times | {"case": case}

"""Checks what a caller asks for against its case."""

import functools
from collections.abc import Iterator
from typing import Any

from tieline.api.problems import Forbidden
from tieline.api.rules import EVERYTHING, Scope
from tieline.cases.models import Case
from tieline.cases.snapshots import load_definition
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import CaseRules, Document, parse
from tieline_solvers.model import Transaction

MOST_PER_LIST = 10_000


class _Requests(Document):
    transactions: tuple[Transaction, ...]


def parse_list(case: Case, items: list[Any], scope: Scope = EVERYTHING) -> tuple[Transaction, ...]:
    return _parse(case, items, scope, 1)


def parse_one(case: Case, item: Any, scope: Scope = EVERYTHING) -> Transaction:
    return _parse(case, [item], scope, 2)[0]


def _parse(case: Case, items: list[Any], scope: Scope, wrapping: int) -> tuple[Transaction, ...]:
    """`wrapping` counts the steps of a problem's path that are not in the caller's body."""
    if not 1 <= len(items) <= MOST_PER_LIST:
        raise InvalidCase([Problem((), f"a list holds from 1 to {MOST_PER_LIST} transactions")])
    rules = CaseRules(load_definition(case.definition_id))

    def problems(parsed: _Requests, _: object) -> Iterator[Problem]:
        for problem in rules.transaction_problems(parsed.transactions, ("transactions",)):
            yield problem if scope.is_operator else _discreet(problem, parsed, rules)

    try:
        requests = parse(_Requests, {"transactions": items}, problems).transactions
    except InvalidCase as error:
        raise InvalidCase(
            Problem(p.path[wrapping:], p.message, p.place if wrapping == 1 else "")
            for p in error.problems
        ) from None
    for request in requests:
        if not (scope.acts_for(request.seller) or scope.acts_for(request.buyer)):
            raise Forbidden(f'This key acts for neither "{request.seller}" nor "{request.buyer}".')
    return requests


def _discreet(problem: Problem, parsed: _Requests, rules: CaseRules) -> Problem:
    """Without the hint at a similar name, which would tell a trader who else takes part."""
    _, position, field = problem.path
    if field in ("seller", "buyer"):
        name = getattr(parsed.transactions[int(position)], str(field))
        if name not in rules.participants:
            return Problem(problem.path, f'unknown participant "{name}"')
    return problem


@functools.lru_cache(maxsize=32)
def markets_of(definition: str) -> dict[str, str]:
    """Each participant's market."""
    return {party.id: party.market for party in load_definition(definition).participants}


@functools.lru_cache(maxsize=32)
def tie_ends(definition: str) -> dict[str, tuple[str, str]]:
    """Each tie line's markets."""
    ties = load_definition(definition).tie_lines
    return {tie.id: (tie.from_market, tie.to_market) for tie in ties}


def terms_of(case: Case, request: Transaction) -> dict[str, Any]:
    """The columns for a request. Its times are fixed now, since a horizon can grow later."""
    times = {"start": request.start or case.start, "end": request.end or case.horizon.end}
    return request.model_dump(exclude={"id"}) | times | {"case": case}

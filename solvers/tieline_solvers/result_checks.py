"""Adds up a result's balances, and finds what makes a result unusable."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain, count
from typing import Any

import numpy as np
from pydantic import BaseModel

from .errors import Problem
from .model import Accounts, Case, Charge, Reservation, Result
from .model.case_rules import CaseRules
from .model.columns import Deferred, Rows, rows_of
from .results.shape import shape_of
from .results.tabulation import wrong_period_counts

# So many values are checked together that they stay in the processor's cache.
_BATCH = 1000
_NUMBER_OR_HOLDER: Any = (float, BaseModel, dict, list, tuple, Deferred)


def _listed(field: Any) -> list[Any]:
    """A block's column, or the one value that all its rows have."""
    return field.tolist() if isinstance(field, np.ndarray) else [field]


def balances_of(charges: Rows[Charge]) -> dict[str, float]:
    """Each account's net, added up in the order of the charges."""
    position: dict[str, int] = defaultdict(count().__next__)
    net = np.zeros(0)
    for block in charges.blocks:
        at, amounts = np.empty((block.size, 2), np.int64), np.empty((block.size, 2))
        for side, key in enumerate(("payer", "payee")):
            names = _listed(block.fields[key])
            at[:, side] = np.fromiter(map(position.__getitem__, names), np.int64, len(names))
        amounts[:, 0], amounts[:, 1] = -block.fields["amount"], block.fields["amount"]
        if len(net) < len(position):
            net = np.concatenate([net, np.zeros(len(position) - len(net))])
        np.add.at(net, at.ravel(), amounts.ravel())
    return dict(zip(position, net.tolist(), strict=True))


def faults_of(
    result: Result, charges: Rows[Charge], case: Case, named_accounts: Collection[str]
) -> Iterator[Problem]:
    if not _all_finite([result]):
        yield Problem(_non_finite(result), "is not a finite number")
    yield from _charge_faults(charges, case, named_accounts)
    yield from _reservation_faults(result, case)
    periods = case.horizon.periods
    for path, length in wrong_period_counts(result, shape_of(type(result)), periods):
        yield Problem(path, f"has {length} values for {periods} periods")


def _charge_faults(
    charges: Rows[Charge], case: Case, named_accounts: Collection[str]
) -> Iterator[Problem]:
    accounts, start = Accounts(case), 0
    unknown = accounts.unknown(named_accounts)
    markets, periods = {market.id for market in case.markets}, range(case.horizon.periods)
    for block in charges.blocks:
        named, when = set(_listed(block.fields["market"])), set(_listed(block.fields["period"]))
        suspect = unknown or named - markets or not all(map(periods.__contains__, when))
        for position, charge in enumerate(block.records() if suspect else (), start):
            at = ("charges", position)
            for side in ("payer", "payee"):
                if charge[side] in unknown:
                    yield Problem((*at, side), f'unknown account "{charge[side]}"')
            if charge["market"] not in markets:
                yield Problem((*at, "market"), f'unknown market "{charge["market"]}"')
            if charge["period"] not in periods:
                yield Problem((*at, "period"), "is outside the horizon")
        start += block.size


def _reservation_faults(result: Result, case: Case) -> Iterator[Problem]:
    """Each element is first tried once, with the latest period and the sign of its amounts."""
    held, rules = rows_of(result, "reservations"), CaseRules(case)
    columns = [held.column(name).tolist() for name in ("kind", "market", "element")]
    last = int(held.column("period").max(initial=0))
    samples = [
        Reservation.model_construct(kind=kind, market=market, element=element, period=last, mw=sign)
        for kind, market, element, sign in set(
            zip(*columns, np.sign(held.column("mw")).tolist(), strict=True)
        )
    ]
    if any(rules.reservation_problems(samples, ())):
        yield from rules.reservation_problems(result.reservations, ("reservations",))


def _all_finite(values: list[Any]) -> bool:
    """Whether no NaN or infinity lies in them. Validation misses those assigned afterwards.

    Values of one type are taken together, which keeps the loops out of Python.
    """
    kinds = set(map(type, values))
    for kind in kinds:
        if not issubclass(kind, _NUMBER_OR_HOLDER):
            continue
        alike: list[Any] = (
            values if len(kinds) == 1 else [value for value in values if type(value) is kind]
        )
        if issubclass(kind, float):
            if not all(map(math.isfinite, alike)):
                return False
        elif issubclass(kind, Deferred):
            if not all(value.is_finite() for value in alike):
                return False
        elif not all(map(_all_finite, _contents(kind, alike))):
            return False
    return True


def _contents(kind: Any, containers: list[Any]) -> Iterator[list[Any]]:
    """All that they hold, in lists that are mostly of one type."""
    for start in range(0, len(containers), _BATCH):
        batch = containers[start : start + _BATCH]
        if issubclass(kind, BaseModel):
            rows: list[Any] = list(map(vars, batch))
            cells: list[Any] = list(chain.from_iterable(map(dict.values, rows)))
            width = max(len(rows[0]), 1)
            yield from (cells[field::width] for field in range(width))
        else:
            yield list(
                chain.from_iterable(map(kind.values, batch) if issubclass(kind, dict) else batch)
            )


def _non_finite(node: Any) -> tuple[str | int, ...]:
    """The path of the first NaN or infinity in something that holds one."""
    if isinstance(node, float):
        return ()
    if isinstance(node, BaseModel):
        node = vars(node)
    elif isinstance(node, Rows):
        node = [record for block in node.blocks for record in block.records()]
    elif isinstance(node, Deferred):
        node = node.make()
    items = node.items() if isinstance(node, dict) else enumerate(node)
    step, value = next(item for item in items if not _all_finite([item[1]]))
    return (step, *_non_finite(value))

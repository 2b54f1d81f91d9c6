"""Charges in whole minor units, such that their totals stay right.

Rounded one by one, a thousand charges of 0.004 would come to nothing. Here each charge is rounded
up or down so that each of these is its exact value, also rounded up or down: the sum between two
accounts of one kind in one market, an account's net in one market, and an account's net overall.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from .errors import SolverFailure
from .model import Charge
from .model.money import currency_decimals, money_text, to_minor
from .optimize import Program
from .plugin import Run

K = TypeVar("K", bound=Hashable)
# Payer, payee, market and kind.
_Line = tuple[str, str, str, str]
# Exact amounts are whole millionths of a minor unit.
_FINE = 10**6
_WEIGHT_OF_NETS = 1000.0


def in_minor_units(charges: Sequence[Charge], currency: str) -> list[int]:
    """An amount per charge. The buyer of a transaction pays its total rounded to nearest."""
    lines: dict[_Line, dict[int, int]] = defaultdict(dict)
    for position, (charge, fine) in enumerate(zip(charges, _exact(charges, currency), strict=True)):
        lines[charge.payer, charge.payee, charge.market, charge.kind][position] = fine
    sums = {line: sum(parts.values()) for line, parts in lines.items()}
    if len({line[0] for line in sums}) == 1 and len({line[1:3] for line in sums}) == len(
        {line[1] for line in sums}
    ):
        totals = _split_tree(to_minor(math.fsum(c.amount for c in charges), currency), sums)
    else:
        totals = _round_circulation(sums)
    amounts = [0] * len(charges)
    for line, parts in lines.items():
        for position, minor in _split(totals[line], parts).items():
            amounts[position] = minor
    return amounts


def misrounded(charges: Sequence[Charge], minors: Sequence[int], currency: str) -> list[str]:
    """Names each amount or total that is a whole minor unit or more from its exact value."""
    errors: dict[str, int] = defaultdict(int)
    found = []
    for charge, minor, fine in zip(charges, minors, _exact(charges, currency), strict=True):
        error = minor * _FINE - fine
        line = f"{charge.kind} from {charge.payer} to {charge.payee} in market {charge.market}"
        if abs(error) >= _FINE:
            posted = money_text(minor, currency)
            found.append(f"{line} in period {charge.period} is {posted}, not {charge.amount}")
        errors[f"the sum of {line}"] += error
        for account, sign in ((charge.payer, -1), (charge.payee, 1)):
            errors[f"the net of {account} in market {charge.market}"] += sign * error
            errors[f"the net of {account}"] += sign * error
    return found or [
        f"{total} is off by more than rounding" for total, e in errors.items() if abs(e) >= _FINE
    ]


def _exact(charges: Sequence[Charge], currency: str) -> Iterator[int]:
    scale = 10 ** currency_decimals(currency)
    for charge in charges:
        whole, part = divmod(charge.amount, 1)
        yield int(whole) * scale * _FINE + round(part * scale * _FINE)


def _split(total_minor: int, exact: dict[K, int]) -> dict[K, int]:
    """Rounds all down, and gives the units that are left to the largest remainders."""
    shares = {key: fine // _FINE for key, fine in exact.items()}
    for key in sorted(exact, key=lambda k: -(exact[k] % _FINE))[
        : total_minor - sum(shares.values())
    ]:
        shares[key] += 1
    return shares


def _split_tree(
    total_minor: int, sums: dict[_Line, int], steps: Sequence[int] = (2, 1)
) -> dict[_Line, int]:
    """With one payer, and each payee in one market, the totals nest: by market, then by payee."""
    if not steps:
        return _split(total_minor, sums)
    branches: dict[str, dict[_Line, int]] = defaultdict(dict)
    for line, fine in sums.items():
        branches[line[steps[0]]][line] = fine
    shares = _split(total_minor, {name: sum(own.values()) for name, own in branches.items()})
    parts = (_split_tree(shares[name], own, steps[1:]) for name, own in branches.items())
    return {line: minor for part in parts for line, minor in part.items()}


def _round_circulation(sums: dict[_Line, int]) -> dict[_Line, int]:
    """With the nets as return arcs the amounts form a circulation, so a whole one lies next to it.

    The simplex method finds the nearest, and its vertices are whole.
    """
    arcs: dict[tuple[Hashable, Hashable, str], int] = defaultdict(int)
    for (payer, payee, market, kind), fine in sums.items():
        arcs[(payer, market), (payee, market), kind] = fine
    for (payer, payee, market, _), fine in sums.items():
        for account, income in ((payer, -fine), (payee, fine)):
            arcs[(account, market), account, ""] += income
            arcs[account, None, ""] += income
    remainders = np.array([fine % _FINE / _FINE for fine in arcs.values()])
    raised = np.zeros(len(arcs))
    if remainders.any():
        nodes: dict[Hashable, int] = {}
        ends = [nodes.setdefault(node, len(nodes)) for arc in arcs for node in arc[:2]]
        columns = np.repeat(np.arange(len(arcs)), 2)
        balance = sparse.csr_array((np.tile([-1.0, 1.0], len(arcs)), (ends, columns)))
        weights = np.array([_WEIGHT_OF_NETS if end is None else 1.0 for _, end, _ in arcs])
        program = Program(weights * (1 - 2 * remainders), None, Run())
        program.add_rows(balance)
        needed = (balance @ remainders).round()
        optimum = program.solve(raised, np.ceil(remainders), needed, needed)
        if optimum is None:
            raise SolverFailure("the charges could not be rounded")
        raised = optimum.x.round()
    return {
        line: fine // _FINE + int(up)
        for (line, fine), up in zip(sums.items(), raised, strict=False)
    }

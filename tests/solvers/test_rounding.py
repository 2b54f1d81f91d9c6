import math
import random
from collections import Counter
from fractions import Fraction

import pytest

from tieline_solvers import Charge
from tieline_solvers.rounding import in_minor_units


def charge(payer, payee, amount, market="M", kind="energy"):
    return Charge(payer=payer, payee=payee, market=market, kind=kind, amount=amount)


def test_a_thousand_payers_of_less_than_half_a_cent():
    amounts = in_minor_units([charge(f"p{n}", "dso", 0.004) for n in range(1000)], "USD")
    assert Counter(amounts) == {1: 400, 0: 600}


@pytest.mark.parametrize(
    ("amount", "minor"), [(1.005, 101), (-1.005, -101), (0.004, 0), (0.29, 29)]
)
def test_a_half_goes_away_from_zero(amount, minor):
    assert in_minor_units([charge("a", "b", amount)], "EUR") == [minor]


@pytest.mark.parametrize("seed", range(30))
def test_every_total_is_its_exact_value_rounded_up_or_down(seed):
    rng = random.Random(seed)
    currency, scale = rng.choice([("USD", 100), ("JPY", 1), ("KWD", 1000)])
    payers = rng.choice(["a", "abcdefgh"])
    exact = [
        Fraction(rng.randint(-(10**4), rng.choice([10**4, 10**10])), 10**6) for _ in range(300)
    ]
    # As in a transaction, a sole payer's payees each keep to one market.
    payees = ["bM", "cM", "dN", "eN", "fN"] + ([] if payers == "a" else ["bN", "dM"])
    charges = [
        charge(rng.choice(payers), payee, float(amount), market, rng.choice("xy"))
        for amount, (payee, market) in zip(exact, rng.choices(payees, k=300), strict=True)
    ]

    def totals(amounts):
        found = Counter()
        for position, (one, amount) in enumerate(zip(charges, amounts, strict=True)):
            found[position] = amount
            found[one.payer, one.payee, one.market, one.kind] += amount
            for account, income in ((one.payer, -amount), (one.payee, amount)):
                found[account] += income
                found[account, one.market] += income
        return found

    posted = totals(in_minor_units(charges, currency))
    for key, amount in totals(exact).items():
        assert math.floor(amount * scale) <= posted[key] <= math.ceil(amount * scale), key
    if payers == "a":
        assert -posted["a"] == round(sum(exact) * scale)

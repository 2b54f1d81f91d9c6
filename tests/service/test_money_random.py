"""The four rules of money, under random use. TIELINE_TEST_SEEDS=40 runs that many seeds."""

import os
from collections import Counter

import pytest

from tieline.transactions import valuing
from tieline.transactions.audit import audit

from .desk import desk as desk
from .random_market import DEMAND_SOLVERS, GRID_SOLVERS, RandomMarket

SEEDS = range(int(os.environ.get("TIELINE_TEST_SEEDS", 2)))


def play(desk, seed):
    market = RandomMarket(desk, seed, has_ac=bool(seed % 2))
    market.run((list(DEMAND_SOLVERS) * 2)[seed % 3 :][:2])
    market.done["closed"] += market.close(list(GRID_SOLVERS)[(seed + seed // 2) % 2])
    return market.done


def test_the_rules_hold_whatever_is_done_in_whatever_order(desk):
    done = Counter()
    for seed in SEEDS:
        print("seed", seed)
        done += play(desk, seed)
    print(done)
    steps = {"book", "cancel", "rebook", "curtail", "new_loads", "meter", "couple"}
    assert done.keys() >= {*steps, *DEMAND_SOLVERS, *GRID_SOLVERS, "imbalance"}
    assert done["closed"] >= 0.9 * len(SEEDS)
    assert audit() == []


def test_it_fails_if_a_cancellation_refunds_what_was_paid(desk, monkeypatch):
    monkeypatch.setattr(valuing, "differences", lambda *arguments, **options: [])
    with pytest.raises(AssertionError, match="No free lunch"):
        play(desk, 0)

"""Assignment against SciPy and brute force, on seeded random cases."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from tieline_solvers import load_case, solve
from tieline_solvers.assignment import shared

from .scheduling_reference import close

HOURS = 1 / 3


def random_case(seed, most_consumers, most_producers, periods):
    """Every third has small whole numbers, for tied costs."""
    rng = np.random.default_rng(seed)
    digits, side = (0, 3) if seed % 3 == 0 else (3, 100)

    def party(name, **profiles):
        place = rng.uniform(0, side, 2).round(digits).tolist()
        drawn = {
            key: (rng.uniform(1, high, periods).round(digits) * (rng.random(periods) < 0.9))
            for key, high in profiles.items()
        }
        mw = {key: values.tolist() for key, values in drawn.items()}
        return {"id": name, "market": "m", "location": place} | mw

    largest_mw = rng.choice([8, 12, 30])
    producers = [
        party(f"p{n}", capacity_mw=largest_mw)
        | {"cost": {"linear": round(rng.uniform(-side, side) / 2, digits)}}
        for n in range(rng.integers(1, most_producers + 1))
    ]
    consumers = [party(f"c{n}", demand_mw=10) for n in range(rng.integers(1, most_consumers + 1))]
    return {
        "name": "random",
        "horizon": {"periods": periods, "period_minutes": 20},
        "markets": [{"id": "m"}],
        "participants": producers + consumers,
    }


class Period:
    def __init__(self, case, period):
        parties = {party["id"]: party for party in case["participants"]}
        self.period = period
        self.demand, self.capacity = (
            {name: p[key][period] for name, p in parties.items() if key in p and p[key][period]}
            for key in ("demand_mw", "capacity_mw")
        )
        self.cost = {
            (c, p): mw
            * HOURS
            * (
                math.dist(parties[c]["location"], parties[p]["location"])
                + parties[p]["cost"]["linear"]
            )
            for c, mw in self.demand.items()
            for p, most_mw in self.capacity.items()
            if mw <= most_mw
        }

    def by_scipy(self):
        """The number served and the cost, with a penalty for each pair that does not fit."""
        names = list(itertools.product(self.demand, self.capacity))
        costs = np.array([self.cost.get(pair, 1e6) for pair in names])
        costs = costs.reshape(len(self.demand), len(self.capacity))
        chosen = costs[linear_sum_assignment(costs)]
        return (chosen < 1e6).sum(), chosen[chosen < 1e6].sum()

    def shared_by_brute_force(self):
        choices = [[None, *(pair for pair in self.cost if pair[0] == c)] for c in self.demand]
        tries = ([pair for pair in choice if pair] for choice in itertools.product(*choices))
        count, cost = min((-len(t), sum(map(self.cost.get, t))) for t in tries if self.fits(t))
        return -count, cost

    def fits(self, pairs):
        used = Counter()
        for consumer, producer in pairs:
            used[producer] += self.demand[consumer]
        return all(mw <= self.capacity[producer] + 1e-9 for producer, mw in used.items())

    def audited(self, result):
        """This period's matches, once they are known to fit and to be charged at their cost."""
        matches = [match for match in result.assignments if match.period == self.period]
        left = [one.consumer for one in result.unassigned if one.period == self.period]
        assert sorted([match.consumer for match in matches] + left) == sorted(self.demand)
        assert self.fits([(match.consumer, match.producer) for match in matches])
        paid = Counter()
        for charge in result.charges:
            paid[charge.payer] += charge.amount * (charge.period == self.period)
        for match in matches:
            cost = close(self.cost[match.consumer, match.producer])
            assert (match.cost, paid[f"participant:{match.consumer}"]) == (cost, cost)
        return matches


@pytest.mark.parametrize("seed", range(60))
def test_exact_and_auction_equal_scipy_at_prices_that_leave_no_envy(seed):
    case = random_case(seed, 25, 25, periods=3)
    results = [solve("assignment", case, method=method) for method in ("exact", "auction")]
    for period in (Period(case, number) for number in range(3)):
        count, cost = period.by_scipy()
        for result in results:
            matches = period.audited(result)
            prices = {match.producer: match.price for match in matches}
            assert (len(matches), len(prices)) == (count, count)
            assert sum(match.cost for match in matches) == close(cost)
            paid = {match.consumer: match.cost + match.price for match in matches}
            for (consumer, producer), other in period.cost.items():
                assert paid.get(consumer, -math.inf) <= other + prices.get(producer, 0) + 1e-6


@pytest.mark.parametrize("seed", range(45))
def test_the_market_ends_serves_the_most_and_knows_its_gap(seed):
    case, rounds = random_case(seed, 25, 25, periods=1), (1, 7, 150)[seed // 15]
    result = solve("assignment", case, method="market", max_rounds=rounds)
    period = Period(case, 0)
    count, cost = period.by_scipy()
    assert len({match.producer for match in period.audited(result)}) == count
    assert len(result.assignments) == count
    assert len(result.trace) <= rounds
    assert result.lower_bound == close(cost)


@pytest.mark.parametrize("seed", range(40))
def test_shared_producers_equal_brute_force(seed):
    case = random_case(seed, 6, 3, periods=1)
    result, period = solve("assignment", case, exclusive=False), Period(case, 0)
    count, cost = period.shared_by_brute_force()
    assert len(period.audited(result)) == count
    assert result.status == ("solved" if count == len(period.demand) else "infeasible")
    assert (result.total_cost, result.lower_bound) == (close(cost), close(cost))


@pytest.mark.parametrize("seed", range(20))
def test_a_search_over_some_pairs_still_gives_a_true_bound(seed, monkeypatch):
    monkeypatch.setattr(shared, "MOST_PAIRS", 1)
    monkeypatch.setattr(shared, "FEWEST_CHOICES", 1)
    case = random_case(seed, 5, 4, periods=1)
    result, period = solve("assignment", case, exclusive=False), Period(case, 0)
    count, cost = period.shared_by_brute_force()
    served = len(period.audited(result))
    if result.status != "stopped":
        assert served == count
        assert result.lower_bound - 1e-6 <= cost <= result.total_cost + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_a_period_is_priced_after_others_as_it_is_alone(seed):
    rng, size, periods = np.random.default_rng(seed), 60, 5
    places = rng.uniform(0, 100, (2, size, 2))
    demand_mw = rng.uniform(1, 9, size) * rng.uniform(0.9, 1.1, (periods, size))
    asking = np.tile(rng.uniform(0, 5, size), (periods, 1))
    # A huge period and a prohibitive price leave prices that must not spoil the next period.
    demand_mw[1] *= 1e4 if seed % 3 == 1 else 1
    asking[2, 0] = 1e9 if seed % 3 == 2 else 0
    demand_mw = demand_mw.round(3)
    spare = [{"id": "spare", "location": [50, 50], "capacity_mw": 1e6}] * (seed >= 9)
    parties = [
        *(
            {"id": f"p{k}", "location": places[0, k].tolist(), "capacity_mw": 1e6}
            for k in range(size)
        ),
        *spare,
        *(
            {
                "id": f"c{k}",
                "location": places[1, k].tolist(),
                "demand_mw": demand_mw[:, k].tolist(),
            }
            for k in range(size)
        ),
    ]
    series = {"kind": "participant", "field": "cost_linear"}
    case = load_case(
        {
            "name": "day",
            "horizon": {"periods": periods},
            "markets": [{"id": "m"}],
            "participants": [party | {"market": "m"} for party in parties],
            "series": [
                series | {"element": f"p{k}", "values": asking[:, k].tolist()} for k in range(size)
            ],
        }
    )
    together = solve("assignment", case).assignments
    for period in range(periods):
        window = case.window(*(case.horizon.period_text(k) for k in (period, period + 1)))
        alone = solve("assignment", window).assignments
        own = [match for match in together if match.period == period]
        assert [match.producer for match in own] == [match.producer for match in alone]
        rounding = 1e-12 * max(match.cost for match in alone) + 1e-7
        assert [m.price for m in own] == pytest.approx([m.price for m in alone], abs=rounding)

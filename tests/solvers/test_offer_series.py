"""Series and outages in `scheduling`, `assignment` and `trading`, period by period."""

import copy
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tieline_solvers import InvalidCase, load_case, solve

from . import scheduling_reference, test_assignment_random, trading_cases
from .scheduling_reference import close, optimum
from .trading_reference import central_cost

START = datetime(2027, 1, 4, tzinfo=UTC)


def time_of(case, period):
    time = START + timedelta(minutes=case["horizon"]["period_minutes"] * period)
    return time.isoformat().replace("+00:00", "Z")


def with_price_series(case, seed):
    """Most sellers get a price of their own from some period on."""
    rng, periods = np.random.default_rng(seed), case["horizon"]["periods"]
    case["horizon"]["start"], case["series"] = time_of(case, 0), []
    for party in case["participants"]:
        if "linear" in party.get("cost", {}) and rng.random() < 0.8:
            first = int(rng.integers(periods))
            case["series"].append(
                {"kind": "participant", "element": party["id"], "field": "cost_linear"}
                | {"start": time_of(case, first)}
                | {"values": rng.uniform(5, 120, periods - first).round(2).tolist()}
            )
    return case


def outage(case, kind, element, first, last, **more):
    times = {"start": time_of(case, first), "end": time_of(case, last)}
    return {"kind": kind, "element": element, **times, **more}


def plain_period(case, period):
    """A case of that period alone, with no series or outages."""
    one, now = copy.deepcopy(case), time_of(case, period)
    items = {i["id"]: i for t in ("markets", "tie_lines", "participants") for i in one.get(t, [])}
    for item in items.values():
        item |= {k: [v[period]] for k, v in item.items() if type(v) is list and k != "location"}
    for series in one.pop("series"):
        if now >= series["start"]:
            price = series["values"][period - case["horizon"]["periods"]]
            items[series["element"]]["cost"]["linear"] = price
    for out in (o for o in one.pop("outages", []) if o["start"] <= now < o["end"]):
        if out["kind"] == "tie_line":
            items[out["element"]] |= {"capacity_mw": 0, "reverse_capacity_mw": 0}
        else:
            branches = one["grids"][out["market"]]["branches"]
            next(b for b in branches if b["id"] == out["element"])["in_service"] = False
    held = [r | {"period": 0} for r in one.get("reservations", []) if r["period"] == period]
    return one | {"horizon": one["horizon"] | {"periods": 1}, "reservations": held}


@pytest.mark.parametrize("method", ["exact", "agents"])
def test_scheduling_follows_prices_and_tie_outages(method):
    for seed in range(16):
        case = with_price_series(scheduling_reference.random_case(seed), seed)
        case["outages"] = [outage(case, "tie_line", t["id"], 0, 1) for t in case["tie_lines"][:1]]
        result = solve("scheduling", case, method=method)
        assert not any("does not read" in warning for warning in result.warnings)
        for period in range(case["horizon"]["periods"]):
            most_mw, cost = optimum(plain_period(case, period), 0)
            trades = [trade for trade in result.trades if trade.period == period]
            assert sum(trade.mw for trade in trades) == close(most_mw)
            hours = case["horizon"]["period_minutes"] / 60
            assert sum(trade.cost for trade in trades) == close(cost * hours)


@pytest.mark.parametrize("solver", ["scheduling", "assignment", "trading"])
def test_periods_that_differ_only_in_price_are_not_taken_as_alike(solver):
    case = {
        "name": "bids",
        "horizon": {"periods": 3},
        "markets": [{"id": "m"}],
        "participants": [
            {"id": "coal", "market": "m", "capacity_mw": 5, "cost": {"linear": 30}},
            {"id": "gas", "market": "m", "capacity_mw": 5},
            {"id": "mill", "market": "m", "demand_mw": 2},
        ],
        "series": [
            {"kind": "participant", "element": "gas", "field": "cost_linear", "values": [20, 40, 7]}
        ],
    }
    options = {"assignment": {"distance_price": 0}, "trading": {"dso": False}}.get(solver, {})
    result = solve(solver, case, **options)
    paid = [(charge.payee.removeprefix("participant:"), charge.amount) for charge in result.charges]
    assert paid == [("gas", 40), ("coal", 60), ("gas", 14)]
    assert not result.warnings


@pytest.mark.parametrize("method", ["exact", "auction"])
def test_assignment_follows_prices(method):
    for seed in range(6):
        case = with_price_series(test_assignment_random.random_case(seed, 4, 4, 3), seed)
        result = solve("assignment", case, method=method)
        for period in range(3):
            own = test_assignment_random.Period(plain_period(case, period), 0)
            matches = [match for match in result.assignments if match.period == period]
            assert (-len(matches), close(sum(m.cost for m in matches))) == best_matching(own)


def best_matching(own, consumers=None, taken=()):
    """Minus the number served, and their cost, by trying everything."""
    first, *rest = consumers or [*own.demand, None]
    if first is None:
        return 0, 0
    options = [best_matching(own, rest, taken)]
    for producer, mw in own.capacity.items():
        if producer not in taken and mw >= own.demand[first]:
            served, cost = best_matching(own, rest, (*taken, producer))
            options.append((served - 1, cost + own.cost[first, producer]))
    return min(options)


def switched_feeder(seed, *, storage=False):
    case, options = trading_cases.random_case(seed, storage=storage)
    rng, periods = np.random.default_rng(seed), case["horizon"]["periods"]
    with_price_series(case, seed)["outages"] = [
        outage(case, "branch", branch["id"], first, int(rng.integers(first, periods)) + 1)
        | {"market": name}
        for name, grid in case["grids"].items()
        for branch, first in zip(grid["branches"][::-2], rng.integers(periods, size=2).tolist())  # noqa: B905
    ]
    return case, options


@pytest.mark.parametrize(
    ("method", "seeds", "tolerance"), [("exact", 30, 1e-6), ("subgradient", 6, 1e-3)]
)
def test_trading_follows_prices_and_branch_outages(method, seeds, tolerance):
    solved = 0
    for seed in range(seeds):
        case, options = switched_feeder(seed)
        plain = [plain_period(case, period) for period in range(case["horizon"]["periods"])]
        costs = [central_cost(one, **options) for one in plain]
        result = solve("trading", case, method=method, **options)
        short = {period for period, cost in enumerate(costs) if cost is None}
        assert {limit.period for limit in result.limits} == short
        if short:
            continue
        solved += 1
        assert result.total_cost == pytest.approx(sum(costs), rel=tolerance, abs=tolerance)
        assert sum(result.participant_cost.values()) == close(result.total_cost)
        for party in case["participants"]:
            own = result.schedules[party["id"]]
            for period, demand_mw in enumerate(party["demand_mw"]):
                trades = [trade for trade in result.trades if trade.period == period]
                net_mw = sum(
                    t.mw * ((t.buyer == party["id"]) - (t.seller == party["id"])) for t in trades
                )
                net_mw += own.operator_purchase_mw[period] - own.operator_sale_mw[period]
                assert own.generation_mw[period] + net_mw == close(demand_mw)
    assert solved >= seeds / 4


@pytest.fixture
def street():
    """The operator at bus 0, a shop at 1 and a farm with a generator at 2."""
    return {
        "name": "street",
        "horizon": {"start": "2027-01-04T00:00:00Z", "periods": 3, "period_minutes": 60},
        "grids": {
            "g": {
                "buses": [{"id": bus} for bus in "0123"],
                "branches": [
                    {"id": a + b, "from_bus": a, "to_bus": b, "x_pu": 0.1}
                    for a, b in ("01", "12", "23")
                ],
            }
        },
        "markets": [{"id": "m", "grid": "g", "tariff": 50}],
        "participants": [
            {"id": "shop", "market": "m", "bus": "1", "demand_mw": 2},
            {"id": "farm", "market": "m", "bus": "2", "capacity_mw": 3, "cost": {"linear": 80}},
        ],
    }


def series(kind, element, field, values, **more):
    return {"kind": kind, "element": element, "field": field, "values": values, **more}


def test_a_feeder_that_is_cut_off_for_an_hour_supplies_itself(street):
    street["outages"] = [outage(street, "branch", "01", 1, 2, market="m")]
    result = solve("trading", street)
    assert result.prices["shop"] == [50, 80, 50]
    assert [(c.period, c.kind, c.amount) for c in result.charges] == [
        (0, "operator_purchase", 100),
        (1, "peer_energy", 160),
        (2, "operator_purchase", 100),
    ]
    assert result.standalone_cost == {"shop": None, "farm": 0}
    assert 'market "m" at 2027-01-04T01:00:00Z, with no path' in result.warnings[0]


def test_a_gap_in_the_tariff_is_refused_and_one_in_the_feed_in_tariff_buys_nothing(street):
    street["series"] = [series("market", "m", "feed_in_tariff", [45])]
    street["participants"][1]["cost"] = {"linear": 10}
    assert solve("trading", street).schedules["farm"].operator_sale_mw == [1, 0, 0]
    del street["markets"][0]["tariff"]
    street["series"].append(series("market", "m", "tariff", [50]))
    with pytest.raises(InvalidCase) as refusal:
        solve("trading", street)
    (problem,) = refusal.value.problems
    assert problem.path == ("markets", 0, "tariff")
    assert "is missing from 2027-01-04T01:00:00Z to 2027-01-04T03:00:00Z" in problem.message
    assert solve("trading", street, dso=False).total_cost == close(60)


def test_overloads_follow_the_series_and_keep_their_time_in_a_window(street):
    street["grids"]["g"]["generators"] = [{"id": "pv", "bus": "3", "max_mw": 4, "output_mw": 4}]
    street["series"] = [
        series("branch", "01", "limit_mw", [None, 3, 3], market="m"),
        series("bus", "3", "load_mw", [9, 4, 4], market="m"),
        series("generator", "pv", "max_mw", [0, 4, 1], market="m"),
    ]
    result = solve("trading", load_case(street).window(time_of(street, 1)))
    assert [(x.id, x.period, x.excess_mw) for x in result.overloads] == [("01", 1, close(2))]
    assert "overloaded at 2027-01-04T02:00:00Z, by up to 2 MW" in result.warnings[-1]


def test_a_battery_charges_ahead_of_an_islanding(street):
    street["markets"][0]["tariff"] = [50, 40, 45]
    street["participants"][0]["storage"] = {"energy_mwh": 1.5, "power_mw": 2}
    street["outages"] = [outage(street, "branch", "23", 2, 3, market="m")]
    assert solve("trading", street, method="subgradient").status == "solved"
    street["outages"].append(outage(street, "branch", "01", 1, 2, market="m"))
    result = solve("trading", street)
    assert result.schedules["shop"].stored_mwh == close([1.5, 0, 0])
    assert result.total_cost == close(3.5 * 50 + 0.5 * 80 + 2 * 45)
    with pytest.raises(InvalidCase) as refusal:
        solve("trading", street, method="subgradient")
    (problem,) = refusal.value.problems
    assert problem.path == ("outages", 1)
    assert '"shop" at 2027-01-04T01:00:00Z' in problem.message


def test_batteries_across_outages_match_a_central_qp():
    solved = 0
    for seed in range(30):
        case, options = switched_feeder(seed, storage=True)
        plain = [plain_period(case, period) for period in range(case["horizon"]["periods"])]
        best, result = (
            central_cost(case, by_period=plain, **options),
            solve("trading", case, **options),
        )
        assert (result.status == "infeasible") == (best is None)
        if best is None:
            continue
        solved += 1
        assert result.lower_bound == pytest.approx(best, rel=1e-6, abs=1e-6)
        if result.total_cost != pytest.approx(best, rel=1e-6, abs=1e-6):
            assert any("held to one direction" in warning for warning in result.warnings)
        assert all(saved >= -1e-6 for saved in result.savings.values() if saved is not None)
        for party in case["participants"]:
            own = {key: np.array(v) for key, v in result.schedules[party["id"]]}
            mw = trading_cases._battery_output(party, own, case["horizon"]["period_minutes"] / 60)
            mw += own["generation_mw"] + own["peer_purchase_mw"] - own["peer_sale_mw"]
            mw += own["operator_purchase_mw"] - own["operator_sale_mw"]
            assert mw == close(party["demand_mw"])
    assert solved >= 10

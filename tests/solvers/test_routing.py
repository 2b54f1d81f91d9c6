import itertools
import random

import numpy as np
import pytest

from tests.examples import example
from tieline_solvers import Run, load_case, solve
from tieline_solvers.routing import paths
from tieline_solvers.routing.bellman_ford import LabelExchange
from tieline_solvers.routing.book import Book
from tieline_solvers.routing.borders import Borders
from tieline_solvers.routing.request import Request

both_methods = pytest.mark.parametrize("method", ["exact", "bellman-ford"])


def trade(mw=100, **more):
    return {"seller": "plant-a", "buyer": "factory-d", "mw": mw} | more


def decide(case, *trades, method="exact"):
    return solve("routing", case | {"transactions": trades}, method=method).transactions


def gridless(ties, *trades):
    names = sorted({name for ends, _ in ties for name in ends} | {"A", "D"})
    return {
        "name": "gridless",
        "markets": [{"id": name} for name in names],
        "tie_lines": [
            {"id": ends, "from_market": ends[0], "to_market": ends[1]} | more for ends, more in ties
        ],
        "participants": [{"id": "plant-a", "market": "A"}, {"id": "factory-d", "market": "D"}],
        "transactions": trades,
    }


def test_the_trace_is_the_papers_table():
    first, second = solve("routing", example("four-markets"), method="bellman-ford").transactions
    assert [list(step.border_cost) for step in first.trace] == [["B"], ["B", "C"], ["B", "C", "D"]]
    assert first.trace[-1].border_cost == pytest.approx(
        {"B": 2949.02, "C": 3149.02, "D": 3349.02}, abs=0.005
    )
    assert second.trace[0].border_cost["B"] == pytest.approx(4725.30, abs=0.005)


def test_labels_move_to_the_detour_and_then_vanish_without_counting_up():
    ties = [(ends, {"fee": 1}) for ends in ("AB", "BC", "CD", "DB", "CE", "EB")]
    case = load_case(gridless([*ties, ("AC", {"fee": 50})], trade(1)))
    request = Request(Book(case, Run()), case.transactions[0])
    exchange = LabelExchange(request)
    exchange.settle()
    assert exchange.trace[-1].border_cost == {"B": 1, "C": 2, "D": 2, "E": 2}

    exchange.drop("AB")
    assert [request.area_of(leg).id for leg in exchange.settle()] == ["A", "C", "D"]
    assert exchange.trace[-1].border_cost == {"B": 51, "C": 50, "D": 51, "E": 51}

    rounds = len(exchange.trace)
    exchange.drop("AC")
    assert exchange.settle() is None
    assert exchange.trace[-1].border_cost == {}
    assert len(exchange.trace) - rounds <= len(case.markets)


def test_bellman_ford_reports_its_gap_where_the_cheapest_label_blocks_the_best_route():
    # The cheapest way to X crosses Y, but only a route that reaches Y after X earns the rebate.
    fees = {"AY": 1, "YM": 1, "AN": 3, "NM": 2, "MX": 1, "XY": -10, "YD": 20, "XD": 30}
    ties = [(ends, {"fee": fee, "reverse_capacity_mw": 0}) for ends, fee in fees.items()]
    case = gridless(ties, trade(1))
    exact, labels = (solve("routing", case, method=m) for m in ("exact", "bellman-ford"))
    assert (exact.total_cost, exact.transactions[0].route) == (16, list("ANMXYD"))
    assert (labels.total_cost, labels.lower_bound, labels.gap) == (21, 16, 5 / 16)


@pytest.mark.parametrize("steps", [0, 10**6], ids=["integer-program", "search"])
@pytest.mark.parametrize("seed", range(8))
def test_path_search_among_negative_cycles_equals_enumeration(seed, steps, monkeypatch):
    monkeypatch.setattr(paths, "MOST_SEARCH_STEPS", steps)
    rng = random.Random(seed)
    ties = [(a + b, {}) for a, b in itertools.combinations("ABCDEFG", 2) if rng.random() < 0.8]
    legs = Borders(load_case(gridless(ties))).legs("A", "D")
    costs = np.array([rng.uniform(-10, 10) for _ in legs.entry])

    def best(arc, seen):
        if arc == paths.END:
            return 0
        onward = [i for i in np.flatnonzero(legs.entry == arc) if legs.area[i] not in seen]
        ends = (costs[i] + best(legs.exit[i], seen | {legs.area[i]}) for i in onward)
        return min(ends, default=np.inf)

    found = paths.cheapest_path(legs, costs, Run())
    assert costs[found].sum() == pytest.approx(best(paths.START, set()))


@both_methods
def test_what_is_available_can_be_booked_and_then_nothing_more(method):
    case = example("four-markets-blocked")
    refused, booked, more = decide(case, trade(100), trade(90), trade(1), method=method)
    assert {(limit.market, limit.id) for limit in refused.limits} >= {("B", "7-8"), ("C", "7-8")}
    assert {limit.excess_mw for limit in refused.limits} == {10}
    assert (booked.status, more.status, more.available_mw) == ("confirmed", "refused", 0)


@both_methods
def test_each_direction_has_its_own_capacity_and_opposite_bookings_do_not_net(method):
    back = {"seller": "factory-d", "buyer": "plant-a"}
    case = gridless([("AD", {"capacity_mw": 50, "reverse_capacity_mw": 20})])
    decisions = decide(
        case, trade(50), trade(30, **back), trade(20, **back), trade(5), method=method
    )
    assert [d.available_mw for d in decisions] == [None, 20, None, 0]
    [limit] = decisions[-1].limits
    assert (limit.kind, limit.id, limit.limit_mw, limit.excess_mw) == ("tie_line", "AD", 50, 5)


def test_tenths_of_a_megawatt_fill_a_tie_line_exactly():
    decisions = decide(gridless([("AD", {"capacity_mw": 3})]), *[trade(0.1)] * 31)
    assert [d.status for d in decisions] == ["confirmed"] * 30 + ["refused"]


def test_equal_routes_go_to_fewer_and_then_earlier_tie_lines():
    case = gridless([("AC", {}), ("CD", {}), ("AB", {}), ("BD", {}), ("AD", {"capacity_mw": 1})])
    assert [d.tie_lines for d in decide(case, trade(1), trade(1))] == [["AD"], ["AC", "CD"]]


def test_fewer_tie_lines_win_even_when_they_are_listed_last():
    names = ["AB", "BC", "CD", *(f"X{far}" for far in "KLMNOPQRST"), "AE", "ED"]
    [decision] = decide(gridless([(name, {}) for name in names]), trade(1))
    assert decision.tie_lines == ["AE", "ED"]


def test_a_generated_id_is_not_one_that_holds_reservations():
    case = gridless([("AD", {})], trade())
    first = solve("routing", case)
    second = solve("routing", case | {"reservations": first.reservations})
    assert second.transactions[0].id != first.transactions[0].id


@pytest.mark.parametrize(
    ("currency", "fee", "max_cost", "texts"),
    [
        ("KWD", 1.234, 1.231, ("1.234", "1.231")),
        ("JPY", 99.6, 99.7, ("100", "99.7")),
        ("USD", 1.236, 1.236, ("1.24", "1.236")),
    ],
)
def test_a_refusal_for_cost_shows_the_amounts_that_it_compared(currency, fee, max_cost, texts):
    case = gridless([("AD", {"fee": fee})]) | {"currency": currency}
    [decision] = decide(case, trade(1, max_cost=max_cost))
    assert decision.reason == "The route would cost {}, which is above max_cost ({}).".format(
        *texts
    )


def test_a_seller_cannot_sell_more_than_its_generator_makes():
    local = {"id": "local", "market": "A", "bus": "4"}
    case = example("four-markets")
    case["participants"].append(local)
    case["grids"]["nine-bus"]["branches"][0]["limit_mw"] = 400
    _, refused = decide(case, trade(200, buyer="local"), trade(100, buyer="local"))
    assert refused.available_mw == 50
    assert [(limit.kind, limit.id) for limit in refused.limits] == [("generator", "G1")]


@both_methods
def test_an_energy_price_goes_to_the_seller_in_place_of_the_energy_charge(method):
    case = example("four-markets-congested") | {"transactions": [trade(energy_price="31.5")]}
    result = solve("routing", case, method=method)
    assert result.balances["participant:plant-a"] == 3150
    assert result.balances["market:A"] == pytest.approx(100 + 8103.13 - 7965.05, abs=0.01)
    assert result.total_cost == pytest.approx(4166.44 - 2749.02 + 3150, abs=0.01)


@both_methods
def test_max_cost_refuses_and_books_nothing(method):
    dear, fair = decide(
        example("four-markets"), trade(max_cost=3449.01), trade(max_cost=3449.02), method=method
    )
    assert (dear.refusal, dear.total_cost, fair.status) == ("max_cost", None, "confirmed")
    assert dear.available_mw >= 100
    assert "3449.02" in dear.reason


@both_methods
def test_markets_that_no_tie_line_joins(method):
    [decision] = decide(gridless([("AB", {})]), trade(), method=method)
    assert (decision.refusal, decision.available_mw) == ("no_route", 0)
    [decision] = decide(gridless([]), trade(), method=method)
    assert decision.refusal == "no_route"


@pytest.mark.parametrize(
    ("table", "position", "kind"), [("generators", 0, "generator"), ("buses", 4, "bus")]
)
def test_an_element_out_of_service_is_named(table, position, kind):
    case = example("four-markets")
    element = case["grids"]["nine-bus"][table][position]
    element["in_service"] = False
    [decision] = decide(case, trade())
    assert decision.available_mw == 0
    assert (kind, element["id"]) in {(limit.kind, limit.id) for limit in decision.limits}


def test_a_market_that_cannot_be_dispatched_is_closed():
    case = example("four-markets")
    case["markets"][1]["load_factor"] = 3
    result = solve("routing", case | {"transactions": [trade()]})
    [limit] = [limit for limit in result.transactions[0].limits if limit.market == "B"]
    assert (limit.kind, limit.excess_mw) == ("shortage", 3 * 315 - 820)
    assert result.generation_cost["B"] is None


def test_reservations_carry_the_state_into_a_later_run():
    case = example("four-markets")
    first, second = case["transactions"]
    together = solve("routing", case)
    held = solve("routing", case | {"transactions": [first]}).model_dump(mode="json")[
        "reservations"
    ]
    later = solve("routing", case | {"transactions": [second], "reservations": held})
    assert later.total_cost == pytest.approx(together.transactions[1].total_cost, abs=1e-6)
    assert later.generation_cost == pytest.approx(together.generation_cost, abs=1e-6)


def test_a_cancelled_run_keeps_the_decisions_made():
    shares = []
    run = Run(
        on_progress=lambda share, _: shares.append(share), is_cancelled=lambda: len(shares) > 1
    )
    result = solve("routing", example("four-markets"), run=run)
    assert (result.status, [d.id for d in result.transactions]) == ("stopped", ["t1"])
    assert shares == [0, 0.5]

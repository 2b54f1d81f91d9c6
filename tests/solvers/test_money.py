"""Each MWh is paid once, markets keep only fees and rent, and trades must be backed."""

import random
from collections import Counter

import pytest

from tests.examples import example
from tieline_solvers import InvalidCase, Run, apply_result, load_case, solve
from tieline_solvers.curtailment import curtail
from tieline_solvers.model.backing import unbacked_limits
from tieline_solvers.network.valuation import savings

from .random_days import CONTROLLABLE, MESH, MIXED, random_day


def settle(document, *steps):
    """The balances after routing the case's transactions and then each solver, and the case."""
    case, balances = load_case(document), Counter()
    for step in ("routing", *steps):
        solver, options = (step, {}) if isinstance(step, str) else step
        result = solve(solver, case, **options)
        assert result.status == "solved", result.warnings
        balances.update(result.balances)
        case = apply_result(case, result)
    return balances, case


def party(case, name):
    return next(one for one in case["participants"] if one["id"] == name)


def trade(seller, buyer, mw, **more):
    return {"seller": seller, "buyer": buyer, "mw": mw} | more


@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_a_sale_with_no_price_is_passed_on_and_markets_keep_their_fees(solver):
    balances, _ = settle(example("four-markets"), solver)
    held = [balances[f"market:{market}"] for market in "ABCD"]
    assert held == pytest.approx([100, 250, 250, 100], abs=1e-4)


def test_output_that_is_sold_without_known_takings_is_warned_of():
    case = example("four-markets")
    held = [one.model_dump() for one in solve("routing", case).reservations]
    [warning] = solve("dispatch", case | {"transactions": [], "reservations": held}).warnings
    assert 'market "A", "C" have sold output with no price' in warning


def owning(*trades):
    case = example("four-markets")
    party(case, "factory-d")["owns_load"] = True
    return case | {"transactions": list(trades)}


@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_a_buyer_covers_its_own_load_first(solver):
    balances, _ = settle(owning(trade("plant-a", "factory-d", 90, energy_price=30)), solver)
    assert balances["participant:factory-d"] == pytest.approx(-3330, abs=1e-4)
    assert balances["market:D"] == pytest.approx(90, abs=1e-4)


@pytest.mark.parametrize(("bought_mw", "made_mw"), [([60], 255), ([60, 60], 225)])
def test_only_the_excess_over_the_load_is_new_load(bought_mw, made_mw):
    _, case = settle(owning(*(trade("plant-a", "factory-d", mw) for mw in bought_mw)))
    made = solve("dispatch", case).markets["D"].periods[0].generation_mw
    assert sum(made.values()) == pytest.approx(made_mw)


def test_what_is_sold_on_covers_no_load():
    _, case = settle(owning(trade("plant-a", "factory-d", 60), trade("factory-d", "factory-b", 60)))
    billed = [c.mwh for c in solve("dispatch", case).charges if c.payer == "participant:factory-d"]
    assert billed == [90]


def test_a_sale_to_a_covered_load_at_home_earns_what_that_load_cost():
    case = owning(trade("plant-d", "factory-d", 40))
    case["participants"].append({"id": "plant-d", "market": "D", "generator": "G2"})
    less = example("four-markets")
    less["reservations"] = [{"kind": "load", "market": "D", "element": "5", "mw": -40}]
    costs = [solve("dispatch", one).markets["D"].cost for one in (case, less)]
    assert solve("routing", case).transactions[0].breakdown.energy == pytest.approx(
        costs[0] - costs[1]
    )


def test_redispatch_that_a_buyer_has_paid_for_is_not_billed_to_the_loads():
    case = example("four-markets-congested")
    case["transactions"] = [trade("plant-a", "factory-d", 100, energy_price=30)]
    booked = solve("routing", case)
    assert booked.transactions[0].breakdown.congestion == pytest.approx(717.42, abs=0.005)
    after = solve("congestion", apply_result(load_case(case), booked))
    assert sum(c.amount for c in after.charges if c.kind == "redispatch") == pytest.approx(
        717.42, abs=0.005
    )
    assert [c for c in after.charges if c.kind in ("congestion", "uplift")] == []


def small_town(**more):
    return {
        "name": "town",
        "markets": [{"id": "M", "tariff": 90}],
        "participants": [
            {"id": "plant", "market": "M", "capacity_mw": 100, "cost": {"linear": 20}},
            {"id": "town", "market": "M", "demand_mw": 100},
        ],
    } | more


@pytest.mark.parametrize("step", ["scheduling", "trading", ("assignment", {"distance_price": 0})])
@pytest.mark.parametrize("booked_mw", [100, 30])
def test_demand_that_is_bought_already_is_not_billed_again(step, booked_mw):
    case = small_town(transactions=[trade("plant", "town", booked_mw, energy_price=20)])
    case["markets"][0] |= {"tariff": 20.000001}
    balances, after = settle(case, step)
    assert balances["participant:town"] == pytest.approx(-2000, abs=1e-3)
    assert sum(one.bought_mwh for one in after.positions) == pytest.approx(100)


@pytest.mark.parametrize("step", ["scheduling", "trading", ("assignment", {"distance_price": 0})])
def test_a_plant_with_a_generator_and_a_capacity_is_paid_for_what_it_makes(step):
    case = example("four-markets") | {"transactions": []}
    case["participants"] = [
        party(case, "plant-a") | {"capacity_mw": 90, "cost": {"linear": 20}},
        {"id": "works", "market": "A", "bus": "5", "demand_mw": 90, "owns_load": True},
    ]
    case["markets"][0]["tariff"] = 90
    _, before = settle(case, step)
    dispatch = solve("dispatch", before)
    made_mw = dispatch.markets["A"].periods[0].generation_mw
    assert sum(made_mw.values()) == pytest.approx(315)
    positions = apply_result(before, dispatch).positions
    sold = sum(one.sold_mwh for one in positions if one.participant == "plant-a")
    bought = sum(one.bought_mwh for one in positions if one.participant == "works")
    assert (sold, bought) == pytest.approx((made_mw[case["participants"][0]["generator"]], 90))
    assert dispatch.balances["market:A"] == pytest.approx(0, abs=1e-3)


def priced_ring(exports_mw):
    case = example("loop-flow") | {"transactions": []}
    case["series"] = [
        {"kind": "generator", "market": m, "element": "G", "field": "cost_linear", "values": [bid]}
        for m, bid in {"A": 10, "B": 40, "C": 20}.items()
    ]
    for market, mw in zip(case["markets"], exports_mw, strict=True):
        market["net_export_mw"] = mw
    return case


def test_markets_pay_each_other_for_their_exchange_and_share_the_gain():
    result = solve("dispatch", priced_ring([30, -30, 0]))
    [paid] = [c for c in result.charges if c.kind == "exchange"]
    assert (paid.payer, paid.payee, paid.mwh, paid.amount) == ("market:B", "market:A", 30, 30 * 25)
    assert [result.balances[f"market:{m}"] for m in "ABC"] == [450, 450, 0]


def test_an_import_from_a_dearer_market_is_billed_to_the_importers_loads():
    result = solve("dispatch", priced_ring([-30, 30, 0]))
    assert [result.balances[f"market:{m}"] for m in "ABC"] == [0, 0, 0]
    assert [(c.payer, c.amount) for c in result.charges if c.kind == "uplift"] == [
        ("load:A/1", 900)
    ]


def test_coupled_markets_hold_the_lines_rents_between_them():
    result = solve("dispatch", priced_ring([0, 0, 0]), exchange="optimal")
    held = [result.balances[f"market:{m}"] for m in "ABC"]
    assert (sum(held), min(held) >= 0) == (pytest.approx(175 + 200 - 75), True)


def with_owners(seed, system):
    day = random_day(seed, system)
    parties = [p | {"owns_load": p["id"] in ("works-A", "works-C")} for p in day["participants"]]
    rng = random.Random(seed)
    trades = [
        trade(*rng.sample([p["id"] for p in parties], 2), rng.uniform(5, 30), id=f"t{n}")
        | ({"energy_price": 30} if n % 2 else {})
        for n in range(8)
    ]
    return day | {"participants": parties, "transactions": trades}


SYSTEMS = pytest.mark.parametrize("system", [CONTROLLABLE, MESH, MIXED], ids=["dc", "ac", "mixed"])


@SYSTEMS
@pytest.mark.parametrize("seed", range(2))
def test_cancelling_in_any_order_gives_back_just_the_congestion_that_was_paid(seed, system):
    case = load_case(with_owners(seed, system))
    result = solve("routing", case)
    case, paid = (
        apply_result(case, result),
        sum(c.amount for c in result.charges if c.kind == "congestion"),
    )
    names = [one.id for one in result.transactions if one.status == "confirmed"]
    assert len(names) > 2
    last = [one for one in result.reservations if one.transaction == names[-1]]
    energy = sum(saving.energy for saving in savings(case, last, Run()).values())
    if int(names[-1][1:]) % 2 == 0:
        assert energy == pytest.approx(
            result.transactions[int(names[-1][1:])].breakdown.energy, abs=1e-4
        )
    while names:
        # A counterflow cannot go before the trades that rest on it.
        for name in names:
            own = [one for one in case.reservations if one.transaction == name]
            if all((saved := savings(case, own, Run())).values()):
                break
        names.remove(name)
        paid -= sum(sum(saving.congestion.values()) for saving in saved.values())
        left = tuple(one for one in case.reservations if one.transaction != name)
        case = case.model_copy(update={"reservations": left})
    assert paid == pytest.approx(0, abs=1e-4)


@SYSTEMS
@pytest.mark.parametrize("solver", ["dispatch", "congestion"])
def test_no_market_ends_short_of_its_fees(system, solver):
    day = with_owners(0, system)
    fees = Counter()
    for charge in solve("routing", day).charges:
        fees[charge.payee] += charge.amount * (charge.kind == "wheeling")
    balances, _ = settle(day, solver)
    assert all(balances[f"market:{m}"] >= fees[f"market:{m}"] - 1e-3 for m in "ABCD")


@SYSTEMS
def test_available_mw_holds_across_the_end_of_a_buyers_own_load(system):
    day = with_owners(1, system)

    def decide(seller, buyer, mw):
        trades = [trade("plant-B", "works-A", 3), trade(seller, buyer, mw)]
        return solve("routing", day | {"transactions": trades}).transactions[1]

    for sides in (("plant-D", "works-A"), ("works-A", "works-C"), ("plant-C", "works-C")):
        most_mw = decide(*sides, 1000).available_mw
        assert decide(*sides, most_mw + 0.001).status == "refused"
        assert not most_mw or decide(*sides, most_mw - 0.001).status == "confirmed"


@pytest.mark.parametrize("line_mw", [40, 90, 110])
def test_curtailment_follows_a_purchase_into_and_out_of_the_buyers_own_load(line_mw):
    case = owning(trade("plant-a", "factory-d", 70), trade("plant-a", "factory-d", 50))
    case = settle(case)[1].model_dump(mode="json")
    case["tie_lines"][2]["capacity_mw"] = line_mw
    found = curtail(load_case(case), ["t1", "t2"], Run())
    kept_mw = {"t1": 70, "t2": 50} | {cut.transaction: cut.kept_mw for cut in found.cuts}
    assert (kept_mw, found.limits) == ({"t1": min(line_mw, 70), "t2": max(line_mw - 70, 0)}, [])


def test_a_seller_cannot_sell_more_than_its_capacity_and_purchases():
    case = example("five-areas")
    buyer = next(p["id"] for p in case["participants"] if p.get("demand_mw"))
    trades = [
        trade("supply-b", buyer, 1000),
        trade("supply-b", buyer, 200),
        trade("supply-b", buyer, 101),
    ]
    first, second, third = solve("routing", case | {"transactions": trades}).transactions
    assert (first.refusal, second.status, third.refusal) == ("unbacked", "confirmed", "unbacked")
    assert first.reason.startswith('"supply-b" would sell 700 MW beyond its plant')


def decisions(trades, trader=(), **more):
    case = small_town(transactions=trades, **more)
    case["participants"].append({"id": "trader", "market": "M", **dict(trader)})
    return solve("routing", case).transactions


def test_in_a_study_a_seller_with_no_plant_is_confirmed_with_a_warning():
    bought, backed, naked = decisions(
        [trade("plant", "trader", 9), *[trade("trader", "town", 9)] * 2]
    )
    assert (bought.warnings, backed.warnings, naked.status) == ([], [], "confirmed")
    assert naked.warnings[0].startswith("Nobody makes this power")


def test_in_a_live_market_both_sides_keep_within_max_open_mw():
    trades = [trade("trader", "town", 11), trade("trader", "town", 10), trade("plant", "town", 91)]
    trades += [trade("plant", "trader", 21), trade("plant", "trader", 20)]
    found = decisions(trades, {"max_open_mw": 10}, rules={})
    assert [one.available_mw for one in found] == [10, None, 90, 20, None]
    assert [one.limits[0].kind for one in found if one.limits] == [
        "sales",
        "purchases",
        "purchases",
    ]


def test_positions_beyond_their_backing_are_listed():
    positions = [
        {"participant": "plant", "sold_mwh": 130},
        {"participant": "plant", "bought_mwh": 10},
    ]
    [limit] = unbacked_limits(load_case(small_town(positions=positions)))
    assert (limit.kind, limit.id, limit.excess_mw) == ("sales", "plant", 20)


def test_imbalance_is_the_meter_less_the_position_at_the_nodal_or_given_price():
    case = priced_ring([0, 0, 0]) | {
        "transactions": [trade("plant-a", "works-b", 45, energy_price=30)]
    }
    party(case, "plant-a")["metered_mw"], party(case, "works-b")["metered_mw"] = 90, -47
    case["markets"][1]["imbalance_price"] = 100
    result = solve("imbalance", settle(case, "dispatch")[1])
    assert [(d.position_mwh, d.imbalance_mwh, d.price) for d in result.deviations] == [
        (95, -5, 10),
        (-45, -2, 100),
    ]
    assert result.balances == {
        "participant:plant-a": -50,
        "load:A/1": 50,
        "market:A": 0,
        "participant:works-b": -200,
        "load:B/1": 200,
        "market:B": 0,
    }
    assert "Settle the dispatch first" in solve("imbalance", settle(case)[1]).warnings[0]


def test_a_meter_needs_a_price():
    case = small_town()
    party(case, "town")["metered_mw"] = -90
    with pytest.raises(InvalidCase, match=r"participants\[id=town\].metered_mw: has no price"):
        solve("imbalance", case)


def half_sold_plant(**plant):
    """It has sold 5 MW in the first of two hours. The operator buys at 1 and sells at 1,000."""
    return {
        "name": "plant",
        "horizon": {"periods": 2},
        "markets": [{"id": "M", "tariff": 1000, "feed_in_tariff": 1}],
        "participants": [{"id": "plant", "market": "M", "capacity_mw": 20} | plant],
        "positions": [{"participant": "plant", "period": 0, "sold_mwh": 5}],
    }


@pytest.mark.parametrize("method", ["exact", "subgradient"])
def test_output_that_is_sold_counts_towards_the_minimum_of_its_own_period(method):
    case = half_sold_plant(min_mw=18, cost={"linear": 30})
    result = solve("trading", case, method=method)
    assert result.schedules["plant"].generation_mw == pytest.approx([13, 18])
    assert not result.warnings


@pytest.mark.parametrize(
    ("cost", "from_5_to_9_mw", "from_0_to_4_mw"),
    [
        ({"quadratic": 2, "linear": 10}, 2 * (81 - 25) + 40, 2 * 16 + 40),
        ({"points": [[0, 0], [3, 30], [7, 110], [20, 760]]}, 2 * 20 + 2 * 50, 30 + 20),
    ],
)
def test_output_that_is_sold_takes_the_cheapest_part_of_the_cost(
    cost, from_5_to_9_mw, from_0_to_4_mw
):
    result = solve("trading", half_sold_plant(demand_mw=4, cost=cost))
    assert result.total_cost == pytest.approx(from_5_to_9_mw + from_0_to_4_mw)
    assert result.gap == pytest.approx(0, abs=1e-9)


def test_a_stopped_routing_leaves_the_undecided_transactions_in_the_case():
    requests = [trade("plant", "town", mw, energy_price=20) for mw in (10, 20, 30)]
    case, begun = load_case(small_town(transactions=requests)), []
    run = Run(on_progress=lambda *step: begun.append(step), is_cancelled=lambda: len(begun) > 1)
    after = apply_result(case, solve("routing", case, run=run))
    assert [(one.id, one.mw) for one in after.transactions] == [("t2", 20), ("t3", 30)]
    assert sum(one.bought_mwh for one in after.positions) == 10


@pytest.mark.parametrize("solver", ["scheduling", "assignment"])
def test_a_run_with_no_result_leaves_the_case_as_it_is(solver):
    case = load_case(small_town())
    options = {"distance_price": 0} if solver == "assignment" else {}
    result = solve(solver, case, run=Run(is_cancelled=lambda: True), **options)
    assert apply_result(case, result) == case

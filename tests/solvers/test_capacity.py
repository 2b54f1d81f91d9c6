"""Published capacity against routing and a plain LP."""

import copy

import pytest

from tieline_solvers import InvalidCase, solve
from tieline_solvers.capacity import plugin

from .flow_based_reference import most_exchange
from .random_days import CONTROLLABLE, MESH, MIXED, random_day
from .scheduling_reference import at
from .test_scheduling_grids import booked, example, near


def by_border(case, period=0):
    borders = solve("capacity", case).borders
    return {one.from_market + one.to_market: one for one in borders if one.period == period}


def named(border):
    return [(limit.kind, limit.id, limit.outage) for limit in border.limits]


def routed(case, seller, buyer, mw):
    return solve("routing", case | {"transactions": [{"seller": seller, "buyer": buyer, "mw": mw}]})


def test_a_ring_nets_opposite_trades_and_is_limited_by_its_weak_line():
    case = example("loop-flow")
    case = booked(case, routed(case, "plant-a", "works-b", 45))
    found = by_border(case)
    assert list(found) == ["AB", "BA", "AC", "CA", "CB", "BC"]
    assert [found[b].available_mw for b in ("AB", "BA", "AC")] == [15, 105, 7.5]
    assert [found[b].scheduled_mw for b in ("AB", "BA", "AC")] == [30, -30, 15]
    assert named(found["AB"]) == [("tie_line", "A-C", None)]
    assert routed(case, "plant-a", "works-b", 200).transactions[0].available_mw == 15


def test_under_n_minus_1_the_outage_is_named():
    border = by_border(example("loop-flow") | {"security": "n-1"})["AB"]
    assert (border.available_mw, named(border)) == (20, [("tie_line_after_outage", "A-C", "A-B")])


def test_a_grid_limits_a_controllable_line():
    case = example("four-markets-blocked")
    border = by_border(case)["AB"]
    assert (
        border.available_mw
        == routed(case, "plant-a", "factory-b", 200).transactions[0].available_mw
    )
    assert (border.available_mw, border.scheduled_mw) == (90, 0)
    assert {limit.id for limit in border.limits} == {"6-7", "7-8"}
    case["tie_lines"][0]["capacity_mw"] = 70
    found = by_border(booked(case, routed(case, "plant-a", "factory-b", 50)))
    assert (found["AB"].available_mw, found["AB"].scheduled_mw) == (20, 50)
    assert (found["BA"].available_mw, found["BA"].scheduled_mw) == (70, 0)
    assert [(x.kind, x.id, x.limit_mw) for x in found["AB"].limits] == [("tie_line", "A-B", 70)]


def test_markets_with_no_grids_have_their_lines_together():
    ties = [{"capacity_mw": 30, "reverse_capacity_mw": None}, {"capacity_mw": [5, 8]}]
    case = {
        "name": "pair",
        "horizon": {"periods": 2},
        "markets": [{"id": "A"}, {"id": "B"}],
        "tie_lines": [
            {"id": f"T{n}", "from_market": "A", "to_market": "B"} | t for n, t in enumerate(ties)
        ],
        "outages": [{"kind": "tie_line", "element": "T0", "start": "1970-01-01T01:00:00Z"}],
    }
    assert [one.available_mw for one in solve("capacity", case).borders] == [35, None, 8, 8]


def test_a_border_whose_lines_are_out_carries_nothing():
    outages = [{"kind": "tie_line", "element": line} for line in ("A-B", "C-B")]
    border = by_border(example("loop-flow") | {"outages": outages})["AB"]
    assert (border.available_mw, named(border)) == (0, [("tie_line", "A-B", None)])


def test_it_never_tells_which_generator_has_sold():
    held = {"kind": "floor", "market": "A", "element": "G1", "mw": 777, "transaction": "secret"}
    result = solve("capacity", example("four-markets-blocked") | {"reservations": [held]})
    assert (result.borders[0].available_mw, named(result.borders[0])) == (
        0,
        [("no_dispatch", "A", None)],
    )
    assert not any(word in result.model_dump_json() for word in ("G1", "777", "527", "secret"))
    assert (result.charges, result.reservations, result.total_cost) == ([], [], None)


def test_too_long_a_horizon_is_refused_with_what_fits(monkeypatch):
    monkeypatch.setattr(plugin, "MOST_ROWS", 13)
    case = example("loop-flow")
    case["horizon"]["periods"] = 3
    with pytest.raises(InvalidCase, match="no more than 2 periods"):
        solve("capacity", case)


SYSTEMS = [(0, MESH, "none"), (2, MESH, "n-1"), (3, MIXED, "none"), (6, CONTROLLABLE, "none")]


@pytest.mark.parametrize(("seed", "ac", "security"), SYSTEMS)
def test_every_border_equals_the_lp(seed, ac, security):
    case, period = random_day(seed, ac, security), seed % 3
    borders = list(by_border(case, period).values())
    for border in borders[:: 1 if security == "none" else 3]:
        most_mw = most_exchange(case, period, border.from_market, border.to_market)
        assert border.available_mw == near(most_mw)
        assert border.limits
    # DC links leave a choice of flows, but not of each market's total.
    for market in case["markets"]:
        total_mw = sum(one.scheduled_mw for one in borders if one.from_market == market["id"])
        assert total_mw == near(at(market.get("net_export_mw", 0), period))


@pytest.mark.parametrize(("seed", "ac", "security"), SYSTEMS)
def test_routing_confirms_a_little_less_and_refuses_a_little_more(seed, ac, security):
    """Each market's units are moved to one bus, so that a participant can be at its shift key."""
    case = copy.deepcopy(random_day(seed, ac, security)) | {"series": [], "outages": []}
    case["horizon"]["periods"], case["transactions"] = 1, []
    case["markets"] = [market | {"net_export_mw": 0} for market in case["markets"]]
    for grid in case["grids"].values():
        grid["generators"] = [unit | {"bus": "2"} for unit in grid["generators"]]
        grid["buses"] = [bus | {"load_mw": bus["load_mw"] / 3} for bus in grid["buses"]]
    # With no ring of controllable lines, routing has no way round a border.
    case["tie_lines"] = [t for t in case["tie_lines"] if ac == MESH or t["id"] != f"T{len(ac) + 3}"]
    case["participants"] = [{"id": m, "market": m, "bus": "2"} for m in "ABCD"]
    case = booked(case, routed(case, "A", "C", 3))
    for (seller, buyer), border in by_border(case).items():
        assert border.available_mw > 0
        (more,) = routed(case, seller, buyer, border.available_mw + 1e-3).transactions
        assert (more.status, more.available_mw) == ("refused", near(border.available_mw))
        (less,) = routed(case, seller, buyer, border.available_mw).transactions
        assert less.status == "confirmed"

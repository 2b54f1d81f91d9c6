"""Where a trade flows, against the rules for parallel paths and the router's own tie flows."""

import pytest

from tests.examples import example
from tieline_solvers import load_case, solve
from tieline_solvers.network.trade_flows import trade_flows_mw


def ring(*outages):
    ends = (("a", "b"), ("b", "c"), ("c", "a"))
    grid = {
        "buses": [{"id": bus} for bus in "abc"],
        "branches": [{"id": a + b, "from_bus": a, "to_bus": b, "x_pu": 1} for a, b in ends],
    }
    return load_case(
        {
            "name": "ring",
            "horizon": {"periods": 2},
            "grids": {"g": grid},
            "markets": [{"id": "M", "grid": "g"}, {"id": "N"}],
            "tie_lines": [{"id": "link", "from_market": "M", "from_bus": "c", "to_market": "N"}],
            "participants": [
                {"id": "seller", "market": "M", "bus": "a"},
                {"id": "buyer", "market": "N"},
            ],
            "outages": [
                {"kind": "branch", "market": "M", "element": name, "start": "1970-01-01T01:00:00Z"}
                for name in outages
            ],
        }
    )


def test_a_trade_splits_by_reactance_on_the_grid_of_its_period():
    def flows(case, period, link_mw):
        found = trade_flows_mw(case, period, "seller", "buyer", 90, link_mw)
        return {name: round(mw, 6) for (_, name), mw in found.items()}

    assert flows(ring("ca"), 0, {"link": 90}) == {"ab": 30, "bc": 30, "ca": -60}
    assert flows(ring("ca"), 1, {"link": 90}) == {"ab": 90, "bc": 90}
    # With no way out of the market, or to the tie line, there is nothing true to draw.
    assert flows(ring(), 0, {}) == flows(ring("ca", "bc"), 1, {"link": 90}) == {}


def test_the_flows_on_ac_tie_lines_are_those_that_the_router_bills():
    case = load_case(example("three-markets-week")).window(end="2027-05-03T01:00:00+02:00")
    [trade], [decision] = case.transactions, solve("routing", case).transactions
    found = trade_flows_mw(case, 0, trade.seller, trade.buyer, trade.mw, {})
    ties = {name: mw for (market, name), mw in found.items() if market is None}
    assert len(ties) == 3
    assert ties == pytest.approx(decision.tie_flows_mw)

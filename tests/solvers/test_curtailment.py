"""Curtailment keeps as much of each trade as its rank allows."""

import math
import random
from collections import Counter

import pytest

from tests.examples import example
from tieline_solvers import load_case, solve
from tieline_solvers.host import Cut, curtail

from .day_reference import capacities, cost_per_hour, one_period
from .random_days import MESH, MIXED, PERIODS, random_day


def booked(case, **changes):
    result = solve("routing", case)
    held = [one.model_dump() for one in result.reservations]
    names = [one.id for one in result.transactions if one.status == "confirmed"]
    return case | {"transactions": [], "reservations": held} | changes, names


def ring(weak_mw):
    """t1 and t4 send 45 MW from A to B and t3 sends 30 back; a third of the net crosses A-C."""
    case, names = booked(example("loop-flow"))
    assert names == ["t1", "t3", "t4"]
    case["tie_lines"][1]["capacity_mw"] = weak_mw
    return load_case(case)


@pytest.mark.parametrize(
    ("weak_mw", "ranked", "cuts"),
    [
        (20, "t1 t3 t4", []),
        (15, "t1 t3 t4", [Cut("t4", 0, 45, 30)]),
        (15, "t4 t3 t1", [Cut("t1", 0, 45, 30)]),
        # The counterflow ranks last, but cutting it would not help.
        (15, "t1 t4 t3", [Cut("t4", 0, 45, 30)]),
        (0, "t1 t4 t3", [Cut("t1", 0, 45, 30), Cut("t4", 0, 45, 0)]),
    ],
)
def test_a_derated_line_in_a_ring(weak_mw, ranked, cuts):
    found = curtail(ring(weak_mw), ranked.split())
    assert (found.cuts, found.limits) == (cuts, [])


def test_what_no_cut_can_mend_is_named_and_costs_no_bystander():
    case = ring(20).model_dump(mode="json")
    case["outages"] = [{"kind": "generator", "market": "C", "element": "G"}]
    found = curtail(load_case(case), ["t1", "t3", "t4"])
    assert found.cuts == []
    assert [(x.kind, x.market, x.excess_mw) for x in found.limits] == [("shortage", "C", 50)]


def test_a_plant_that_is_out_loses_its_sales():
    case, names = booked(example("four-markets"))
    seller = next(p for p in case["participants"] if p["id"] == "plant-a")
    case["outages"] = [{"kind": "generator", "market": "A", "element": seller["generator"]}]
    found = curtail(load_case(case), names)
    assert {(cut.transaction, cut.kept_mw) for cut in found.cuts} == {("t1", 0)}
    assert found.limits == []


def fits(case, period, shares):
    held, (_, ties) = Counter(), one_period(case, period)
    for one in case["reservations"]:
        if one["period"] == period:
            key = (one["kind"], one["market"], one["element"])
            held[key[:2] if one["kind"] == "export" else key] += (
                one["mw"] * shares[one["transaction"]]
            )
    for (kind, *_, name), mw in held.items():
        if kind.startswith("tie") and mw:
            most = capacities(ties[name])[kind == "tie_reverse"] if name in ties else 0
            if mw > most + 1e-7:
                return False
    return cost_per_hour(case, period, held) < math.inf


@pytest.mark.parametrize("system", [((), "none"), (MESH, "none"), (MIXED, "none"), (MESH, "n-1")])
def test_the_grid_fits_and_no_cut_trade_could_keep_more(system):
    checked = 0
    for seed in range(3):
        rng, day = random.Random(seed), random_day(seed, *system)
        trades = [
            dict(
                zip(
                    ("seller", "buyer"),
                    rng.sample([p["id"] for p in day["participants"]], 2),
                    strict=True,
                )
            )
            | {"mw": rng.uniform(5, 25)}
            for _ in range(10)
        ]
        weaker = [tie | {"capacity_mw": tie["capacity_mw"] / 4} for tie in day["tie_lines"]]
        case, ranked = booked(day | {"transactions": trades}, tie_lines=weaker)
        rng.shuffle(ranked)
        found = curtail(load_case(case), ranked)
        for period in range(PERIODS):
            if not fits(case, period, dict.fromkeys(ranked, 0)):
                continue
            cuts = [cut for cut in found.cuts if cut.period == period]
            shares = dict.fromkeys(ranked, 1) | {
                c.transaction: c.kept_mw / c.booked_mw for c in cuts
            }
            assert fits(case, period, shares)
            assert period not in {limit.period for limit in found.limits}
            for cut in cuts:
                checked += 1
                more = shares | {cut.transaction: min(shares[cut.transaction] + 1e-3, 1)}
                below = ranked[ranked.index(cut.transaction) + 1 :]
                assert not fits(case, period, more)
                assert not fits(case, period, more | dict.fromkeys(below, 0))
    assert checked

"""Seeded cases with series, outages, shaped trades and tie lines of both kinds."""

import functools
import math
import random
from datetime import UTC, datetime, timedelta

from .day_reference import area_of, cost_per_hour

START = datetime(2027, 1, 4, tzinfo=UTC)
PERIODS, MINUTES = 3, 30


def time_of(period):
    return (START + timedelta(minutes=MINUTES * period)).isoformat()


def _cost(rng, may_bend=True):
    slope = rng.uniform(10, 40)
    if may_bend and rng.random() < 0.3:
        return {"points": [[0, 5], [40, 5 + 40 * slope], [200, 5 + 40 * slope + 160 * (slope + 9)]]}
    return {"linear": slope, "fixed": rng.uniform(0, 20)}


def _grid(rng):
    """A ring of four with a chord, so that no single outage parts it."""
    ends = ["12", "23", "34", "41", "13"]
    return {
        "base_mva": rng.choice([100, 100, 250]),
        "buses": [{"id": bus, "load_mw": rng.uniform(0, 30)} for bus in "1234"],
        "branches": [
            {"id": a + b, "from_bus": a, "to_bus": b, "x_pu": rng.uniform(0.05, 0.3)}
            | {"limit_mw": (mw := rng.uniform(35, 90))}
            | ({"emergency_limit_mw": 1.4 * mw} if rng.random() < 0.6 else {})
            for a, b in ends
        ],
        "generators": [
            {
                "id": f"G{bus}",
                "bus": bus,
                "max_mw": rng.uniform(70, 150),
                "cost": _cost(rng, bus != "1"),
            }
            for bus in "123"
        ],
        "dc_links": [{"id": "L", "from_bus": "2", "to_bus": "4", "min_mw": -5, "max_mw": 10}],
    }


def _span(rng):
    first = rng.randrange(PERIODS)
    return first, rng.randint(first + 1, PERIODS)


def _series(rng, markets, ties):
    def one(kind, element, field, value, market=None):
        first, last = _span(rng)
        values = [value() for _ in range(first, last)]
        series = {"kind": kind, "element": element, "field": field, "values": values}
        return series | {"start": time_of(first)} | ({"market": market} if market else {})

    found = [one("tie_line", rng.choice(ties)["id"], "capacity_mw", lambda: rng.uniform(20, 90))]
    for m in markets:
        choices = [
            one("bus", "4", "load_mw", lambda: rng.uniform(0, 45), m),
            one("generator", "G2", "max_mw", lambda: rng.uniform(15, 90), m),
            one("generator", "G3", "min_mw", lambda: rng.uniform(0, 15), m),
            one("generator", "G1", "cost_linear", lambda: rng.uniform(-5, 60), m),
            one("generator", "G3", "cost", lambda: _cost(rng), m),
            one("branch", "12", "limit_mw", lambda: rng.choice([None, rng.uniform(20, 60)]), m),
            one("dc_link", "L", "max_mw", lambda: rng.uniform(0, 20), m),
            one("market", m, "load_factor", lambda: rng.uniform(0.6, 1.3)),
        ]
        found += rng.sample(choices, 5)
    return found


def _outages(rng, markets, ties):
    def one(kind, element, market=None):
        first, last = _span(rng)
        outage = {"kind": kind, "element": element, "start": time_of(first), "end": time_of(last)}
        return outage | ({"market": market} if market else {})

    return [
        one("branch", rng.choice(["12", "13", "34"]), rng.choice(markets)),
        one("generator", rng.choice(["G1", "G2"]), rng.choice(markets)),
        one("dc_link", "L", rng.choice(markets)),
        one("tie_line", rng.choice(ties)["id"]),
    ]


def _trade(rng, parties):
    seller, buyer = rng.sample(parties, 2)
    first, last = _span(rng)
    trade = {"seller": seller["id"], "buyer": buyer["id"]}
    trade |= {"start": time_of(first), "end": time_of(last)}
    if rng.random() < 0.4:
        return trade | {"mw": rng.uniform(5, 70)}
    profile = [rng.choice([0, rng.uniform(5, 70)]) for _ in range(first + 1, last)]
    profile.insert(rng.randrange(last - first), rng.uniform(5, 70))
    return trade | {"profile_mw": profile}


def _draw(rng, ac, security):
    """`ac` names the pairs of markets that AC lines join. Each area is a ring or has two lines."""
    markets = list("ABCD")
    ties = [
        {"id": f"T{n}", "from_market": a, "to_market": b, "fee": rng.uniform(0, 2)}
        | {"from_bus": rng.choice("1234"), "to_bus": rng.choice("1234")}
        | {"capacity_mw": rng.uniform(25, 80)}
        | ({"reverse_capacity_mw": rng.uniform(25, 80)} if rng.random() < 0.3 else {})
        | (
            {"x_pu": rng.uniform(0.05, 0.3), "shift_deg": rng.choice([0, 0, 1])}
            if n < len(ac)
            else {}
        )
        for n, (a, b) in enumerate([*ac, "AB", "BC", "CD", "DA"])
    ]
    parties = [{"id": f"plant-{m}", "market": m, "bus": "2", "generator": "G2"} for m in markets]
    parties += [{"id": f"works-{m}", "market": m, "bus": rng.choice("134")} for m in markets]
    case = {
        "name": "day",
        "horizon": {"start": time_of(0), "periods": PERIODS, "period_minutes": MINUTES},
        "grids": {m: _grid(rng) for m in markets},
        "markets": [{"id": m, "grid": m, "wheeling_fee": rng.uniform(0, 3)} for m in markets],
        "tie_lines": ties,
        "participants": parties,
        "series": _series(rng, markets, ties),
        "outages": _outages(rng, markets, ties),
        "transactions": [_trade(rng, parties) for _ in range(4)],
        "security": security,
    }
    if area_of(case)["A"] == area_of(case)["B"]:
        exports_mw = [rng.uniform(-15, 15) for _ in range(PERIODS)]
        case["markets"][0]["net_export_mw"] = exports_mw
        case["markets"][1]["net_export_mw"] = [-mw for mw in exports_mw]
    return case


CONTROLLABLE, MESH, MIXED = (), ("AB", "BC", "CD", "DA", "AC"), ("AB", "BA", "CD", "CD")


@functools.cache
def random_day(seed, ac=CONTROLLABLE, security="none", *, feasible=True):
    """Tests share the case, and must not change it."""
    rng = random.Random(seed)
    while True:
        case = _draw(rng, ac, security)
        if not feasible or all(cost_per_hour(case, t) < math.inf for t in range(PERIODS)):
            return case

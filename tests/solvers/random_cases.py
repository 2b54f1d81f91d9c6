"""Seeded random grids and systems of markets, as documents."""

import random
from datetime import UTC, datetime, timedelta

START = datetime(2027, 1, 4, tzinfo=UTC)


def random_cost(rng, kind):
    if kind == "points":
        slopes = sorted(rng.uniform(5, 60) for _ in range(3))
        points = [[20, rng.uniform(0, 500)]]
        for slope in slopes:
            width = rng.uniform(20, 70)
            points.append([points[-1][0] + width, points[-1][1] + slope * width])
        return {"points": points}
    quadratic = rng.uniform(0.01, 0.2) if kind == "quadratic" else 0
    return {"quadratic": quadratic, "linear": rng.uniform(5, 60), "fixed": rng.uniform(0, 100)}


def random_grid(rng, buses=6, features=False):
    """A ring with chords. `features` adds taps, shifts, odd reactances, shunts and DC links."""
    names = [str(number) for number in range(1, buses + 1)]
    ends = [(names[i - 1], names[i]) for i in range(buses)]
    ends += [rng.sample(names, 2) for _ in range(buses // 3)]
    kinds = rng.choice([["linear"], ["quadratic"], ["points", "linear"], ["points", "quadratic"]])
    grid = {
        "buses": [{"id": name, "load_mw": rng.uniform(0, 60)} for name in names],
        "branches": [
            {"id": f"b{i}", "from_bus": a, "to_bus": b, "x_pu": rng.uniform(0.05, 0.3)}
            | ({"limit_mw": rng.uniform(35, 130)} if rng.random() < 0.8 else {})
            for i, (a, b) in enumerate(ends)
        ],
        "generators": [
            {
                "id": f"G{i}",
                "bus": bus,
                "min_mw": rng.choice([0, 0, 10]),
                "max_mw": rng.uniform(100, 260),
                "cost": random_cost(rng, rng.choice(kinds)),
            }
            for i, bus in enumerate(rng.sample(names, buses // 2))
        ],
    }
    if features:
        tap, shifter, capacitor, join, angled, idle = rng.sample(grid["branches"], 6)
        tap["tap"] = rng.uniform(0.9, 1.1)
        shifter["shift_deg"] = rng.uniform(-4, 4)
        capacitor["x_pu"] = -0.02
        join["x_pu"] = 0
        angled.update(angle_min_deg=-rng.uniform(1, 4), angle_max_deg=rng.uniform(1, 4))
        idle["in_service"] = False
        rng.choice(grid["buses"])["shunt_mw"] = rng.uniform(0, 5)
        grid["buses"].append({"id": "isle", "load_mw": 20})
        grid["generators"].append(
            {"id": "local", "bus": "isle", "max_mw": 15, "cost": {"linear": 30}}
        )
        a, b = rng.sample(names, 2)
        grid["dc_links"] = [
            {"id": "inner", "from_bus": a, "to_bus": b, "min_mw": -15, "max_mw": 25},
            {
                "id": "cable",
                "from_bus": b,
                "to_bus": "isle",
                "max_mw": 30,
                "loss_mw": 1,
                "loss_factor": 0.03,
            },
        ]
    return grid


def one_market(grid, **more):
    return {"name": "one", "grids": {"g": grid}, "markets": [{"id": "M", "grid": "g"}]} | more


def random_system(seed, *, tree=False, markets=5, trades=4):
    """The case, and the periods of each of its transactions. Trees too have parallel tie lines."""
    rng = random.Random(seed)
    periods, minutes = rng.choice([(1, 60), (1, 60), (3, 30)])
    names = [f"M{number}" for number in range(markets)]
    gridded = {name for name in names if rng.random() < 0.9}

    def bus(key, market):
        return {key: str(rng.randint(1, 6))} if market in gridded else {}

    def profile(low, high):
        return [rng.choice([high, rng.uniform(low, high)]) for _ in range(periods)]

    pairs = [(rng.choice(names[:i]), names[i]) for i in range(1, markets)]
    pairs += [rng.choice(pairs)[::-1] for _ in range(2)]
    pairs += [] if tree else [rng.sample(names, 2) for _ in range(markets - 1)]
    ties = [
        {"id": f"T{i}", "from_market": a, "to_market": b, "fee": rng.uniform(0, 2)}
        | bus("from_bus", a)
        | bus("to_bus", b)
        | ({"capacity_mw": profile(20, 90)} if rng.random() < 0.6 else {})
        | ({"reverse_capacity_mw": rng.choice([None, 0, 40])} if rng.random() < 0.3 else {})
        for i, (a, b) in enumerate(pairs)
    ]
    parties = []
    for name in names:
        owned = {"generator": "G0"} if name in gridded and rng.random() < 0.7 else bus("bus", name)
        parties.append({"id": f"sell-{name}", "market": name} | owned)
        parties.append({"id": f"buy-{name}", "market": name} | bus("bus", name))
    transactions, spans = [], []
    for number in range(trades):
        first, last = sorted(rng.sample(range(periods + 1), 2))
        spans.append(range(first, last))
        transactions.append(
            {
                "id": f"t{number}",
                "seller": f"sell-{rng.choice(names)}",
                "buyer": f"buy-{rng.choice(names)}",
                "mw": rng.uniform(5, 70),
                "start": (START + timedelta(minutes=minutes * first)).isoformat(),
                "end": (START + timedelta(minutes=minutes * last)).isoformat(),
            }
            | ({"energy_price": 40} if rng.random() < 0.3 else {})
        )
    case = {
        "name": f"random-{seed}",
        "horizon": {"start": START.isoformat(), "periods": periods, "period_minutes": minutes},
        "grids": {name: random_grid(rng) for name in names if name in gridded},
        "markets": [
            {"id": name, "wheeling_fee": rng.uniform(0, 1), "load_factor": profile(0.6, 1)}
            | ({"grid": name} if name in gridded else {})
            for name in names
        ],
        "tie_lines": ties,
        "participants": parties,
        "transactions": transactions,
    }
    return case, spans

"""Random scheduling cases, a plain LP for them, and an audit of a result against its case."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog


def at(profile, period):
    return profile[period] if isinstance(profile, list) else profile


def random_case(seed):
    """Every third has small whole numbers, for tied costs and loops with no fees."""
    rng = np.random.default_rng(seed)
    size, periods, whole = int(rng.integers(2, 10)), int(rng.integers(1, 3)), seed % 3 == 0

    def price(low, high):
        return int(rng.integers(0, 2) * (seed % 2)) if whole else round(rng.uniform(low, high), 3)

    def profile(high):
        values = rng.uniform(0, high, periods).round(-1 if whole else 3).tolist()
        return values if rng.random() < 0.7 else values[0]

    ties, held = [], []
    for number in range(rng.integers(0, 3 * size)):
        start, end = sorted(rng.choice(size, 2, replace=False))
        tie = {"id": f"t{number}", "from_market": f"m{start}", "to_market": f"m{end}"}
        tie |= {"fee": price(0, 5), "capacity_mw": profile(60) if rng.random() < 0.9 else None}
        if rng.random() < 0.3:
            tie |= {"reverse_capacity_mw": profile(60), "fee": price(-1, 5)}
        ties.append(tie)
        if rng.random() < 0.3:
            kind, period = rng.choice(["tie_forward", "tie_reverse"]), rng.integers(periods)
            held.append({"kind": str(kind), "element": tie["id"], "period": int(period), "mw": 10})
    parties = []
    for number in range(rng.integers(2, 3 * size)):
        party = {"id": f"p{number}", "market": f"m{rng.integers(size)}"}
        role = rng.random()
        if role < 0.55:
            party |= {"capacity_mw": profile(120), "cost": {"linear": price(-10, 40)}}
        if role > 0.45:
            party |= {"demand_mw": profile(70)}
        parties.append(party)
    return {
        "name": "random",
        "horizon": {"periods": periods, "period_minutes": int(rng.choice([15, 20, 60]))},
        "markets": [{"id": f"m{m}", "wheeling_fee": price(1, 4)} for m in range(size)],
        "tie_lines": ties,
        "participants": parties,
        "reservations": held,
    }


def free_mw(case, tie, kind, period):
    capacity = tie.get("capacity_mw")
    if kind == "tie_reverse":
        capacity = tie.get("reverse_capacity_mw", capacity)
    held = sum(
        one["mw"]
        for one in case.get("reservations", [])
        if (one["kind"], one["element"], one["period"]) == (kind, tie["id"], period)
    )
    return np.inf if capacity is None else max(at(capacity, period) - held, 0)


def optimum(case, period):
    """The most MW served, and the least cost per hour of that. Fees are paid on leaving."""
    names = [market["id"] for market in case["markets"]]
    fee = {market["id"]: market["wheeling_fee"] for market in case["markets"]}
    columns = []  # leaves, enters, cost, limit
    for party in case["participants"]:
        home, price = party["market"], party.get("cost", {}).get("linear", 0)
        columns.append((None, home, price, at(party.get("capacity_mw", 0), period)))
        columns.append((home, None, fee[home], at(party.get("demand_mw", 0), period)))
    for tie in case["tie_lines"]:
        a, b = tie["from_market"], tie["to_market"]
        columns.append((a, b, fee[a] + tie["fee"], free_mw(case, tie, "tie_forward", period)))
        columns.append((b, a, fee[b] + tie["fee"], free_mw(case, tie, "tie_reverse", period)))
    balance = [[(c[1] == name) - (c[0] == name) for c in columns] for name in names]
    served = [-float(c[1] is None) for c in columns]
    bounds, zeros = [(0, c[3]) for c in columns], [0] * len(names)
    most = -linprog(served, A_eq=balance, b_eq=zeros, bounds=bounds).fun
    costs = [c[2] for c in columns]
    return most, linprog(costs, A_eq=[*balance, served], b_eq=[*zeros, -most], bounds=bounds).fun


def assert_consistent(case, result):
    """Rebuilds the charges and reservations from the trades, and checks every limit."""
    horizon = case.get("horizon", {})
    hours = horizon.get("period_minutes", 60) / 60
    markets, ties, parties = (
        {item["id"]: item for item in case[key]} for key in ("markets", "tie_lines", "participants")
    )
    owed, held, sold, bought = Counter(), Counter(), Counter(), Counter()
    for trade in result.trades:
        seller, route, period = parties[trade.seller], trade.route, trade.period
        assert (route[0], route[-1]) == (seller["market"], parties[trade.buyer]["market"])
        assert len(set(route)) == len(route)
        items = [("energy", f"participant:{trade.seller}", route[0], seller["cost"]["linear"])]
        items += [("wheeling", f"market:{m}", m, markets[m]["wheeling_fee"]) for m in route]
        for name, start, end in zip(trade.tie_lines, route[:-1], route[1:], strict=True):
            tie = ties[name]
            assert {start, end} == {tie["from_market"], tie["to_market"]}
            kind = "tie_forward" if start == tie["from_market"] else "tie_reverse"
            held[kind, name, period] += trade.mw
            items.append(("tie_fee", f"tie_line:{name}", start, tie["fee"]))
        payer = f"participant:{trade.buyer}"
        for kind, payee, market, price in items:
            if price and payee != payer:
                owed[payer, payee, market, kind, period] += price * trade.mw * hours
        assert trade.cost == close(sum(item[3] for item in items) * trade.mw * hours)
        sold[trade.seller, period] += trade.mw
        bought[trade.buyer, period] += trade.mw
    charged = {(c.payer, c.payee, c.market, c.kind, c.period): c.amount for c in result.charges}
    reserved = {(r.kind, r.element, r.period): r.mw for r in result.reservations}
    assert (len(charged), len(reserved)) == (len(result.charges), len(result.reservations))
    assert charged == close(dict(owed))
    assert reserved == close(dict(held))
    for (kind, name, period), mw in reserved.items():
        assert mw <= round(free_mw(case, ties[name], kind, period), 9)
    for one in result.unserved:
        bought[one.buyer, one.period] += one.mw
    for name, party in parties.items():
        for period in range(horizon.get("periods", 1)):
            assert sold[name, period] <= at(party.get("capacity_mw", 0), period) + 1e-9
            assert bought[name, period] == close(at(party.get("demand_mw", 0), period))
    assert result.total_cost == close(sum(trade.cost for trade in result.trades))


def close(expected):
    return pytest.approx(expected, abs=1e-6, rel=1e-12)

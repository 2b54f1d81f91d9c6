"""Seeded trading cases, and an audit of a result against its case."""

from collections import defaultdict

import numpy as np
import pytest

from .trading_reference import generation_cost, layout, loss_prices, profile


def random_feeder(rng, buses, *, r_pu=0.1, switching=True):
    ends = [(int(rng.integers(max(0, k - 6), k)), k) for k in range(1, buses)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(0, 3))]
    branches = [
        {
            "id": f"b{k}",
            "from_bus": str(a),
            "to_bus": str(b),
            "r_pu": 0.0
            if switching and rng.random() < 0.1
            else r_pu * 10 ** rng.uniform(-1.5, 0.5),
            "x_pu": 0.1,
            "in_service": not (switching and rng.random() < 0.07),
        }
        for k, (a, b) in enumerate(ends)
    ]
    nodes = [{"id": str(k), "reference": k == 0} for k in range(buses)]
    return {"base_mva": 10, "buses": nodes, "branches": branches}


def random_microgrid(rng, periods, size, storage):
    party = {"demand_mw": (rng.uniform(0, size, periods) * (rng.random() < 0.9)).tolist()}
    kind, most = rng.choice(5, p=[0.35, 0.2, 0.25, 0.1, 0.1]), size * rng.uniform(0.8, 3)
    linear = float(rng.choice([60, 90, rng.uniform(20, 150)]))
    if kind == 0:
        party["cost"] = {"quadratic": rng.uniform(1, 60) / size, "linear": linear, "fixed": size}
    elif kind == 1:
        party["cost"] = {"linear": linear}
    elif kind == 2:
        party["cost"], most = {}, (most * rng.uniform(-0.5, 1, periods).clip(0)).tolist()
    elif kind == 3:
        party["cost"] = {"points": [[0, size], [size / 2, size * 26], [size, size * 81]]}
    if kind != 4:
        party["capacity_mw"] = most
    if kind < 2 and rng.random() < 0.3:
        party["min_mw"] = size * rng.uniform(0, 0.4)
    if storage and rng.random() < 0.5:
        energy = size * rng.uniform(0.2, 3)
        party["storage"] = {
            "energy_mwh": energy,
            "power_mw": size * rng.uniform(0.1, 1),
            "efficiency": float(rng.choice([1, 0.9, 0.75])),
            "initial_mwh": energy * float(rng.choice([0, 0.5, 1])),
        }
    return party


def random_case(seed, *, storage):
    """A case and its options. They vary in size from households to megawatts."""
    rng = np.random.default_rng(seed)
    periods, size = int(rng.integers(1, 7)), 10 ** rng.uniform(-2.3, 1)
    horizon = {"periods": periods, "period_minutes": int(rng.choice([15, 30, 60, 120]))}
    case = {"name": "random", "horizon": horizon, "grids": {}, "markets": [], "participants": []}
    for name in "ab"[: 1 + (rng.random() < 0.2)]:
        tariff = rng.uniform(-60 if rng.random() < 0.3 else 40, 200, periods)
        tariff *= rng.random(periods) > 0.05
        market, buses = {"id": name, "tariff": tariff.tolist()}, int(rng.integers(2, 10))
        if rng.random() < 0.6:
            market["feed_in_tariff"] = (tariff - rng.choice([0, 30, 80], periods)).tolist()
        if rng.random() < 0.5:
            market["loss_price"] = 10 ** rng.uniform(1, 4.5)
        if rng.random() < 0.9:
            market["grid"], case["grids"][name] = name, random_feeder(rng, buses)
        case["markets"].append(market)
        for k in range(rng.integers(2, 8)):
            place = {"bus": str(rng.integers(buses))} if "grid" in market else {}
            party = random_microgrid(rng, periods, size, storage)
            case["participants"].append({"id": f"{name}{k}", "market": name, **place, **party})
    return case, {"dso": bool(rng.random() < 0.75), "peers": bool(rng.random() < 0.95)}


def large_case(microgrids, periods, *, storage=False, seed=0):
    """One meshed feeder with a microgrid at every bus."""
    rng = np.random.default_rng(seed)
    tariff = rng.uniform(60, 200, periods)
    parties = [random_microgrid(rng, periods, 0.2, storage) for _ in range(microgrids)]
    return {
        "name": "large",
        "horizon": {"periods": periods, "period_minutes": 60},
        "grids": {"f": random_feeder(rng, microgrids, switching=False)},
        "markets": [{"id": "m", "grid": "f", "tariff": tariff.tolist(), "feed_in_tariff": 20}],
        "participants": [
            {"id": f"mg{k}", "market": "m", "bus": str(k), **party}
            for k, party in enumerate(parties)
        ],
    }


def audit(case, result):
    """Recomputes balances, battery levels and every payment from the listed trades."""
    periods, hours = case["horizon"]["periods"], case["horizon"]["period_minutes"] / 60
    assert len(result.trades) == result.trade_count
    for market in case["markets"]:
        parties, r, _ = layout(case, market)
        row = {party["id"]: k for k, party in enumerate(parties)}
        bought, sold = np.zeros((2, len(parties), periods))
        paid = defaultdict(float)
        for trade in (t for t in result.trades if t.buyer in row):
            i, j, t = row[trade.buyer], row[trade.seller], trade.period
            delivery = loss_prices(market, periods)[t] * r[i, j] * trade.mw**2 * hours
            assert trade.mw > 0
            assert trade.delivery_cost == pytest.approx(delivery, rel=1e-6, abs=1e-9)
            assert trade.price == pytest.approx(result.prices[trade.seller][t], abs=1e-9)
            bought[i, t] += trade.mw
            sold[j, t] += trade.mw
            paid[i] += trade.mw * hours * trade.price + delivery
            paid[j] -= trade.mw * hours * trade.price
        for k, party in enumerate(parties):
            own = {key: np.array(v) for key, v in result.schedules[party["id"]]}
            assert own["peer_purchase_mw"] == pytest.approx(bought[k], abs=1e-8)
            assert own["peer_sale_mw"] == pytest.approx(sold[k], abs=1e-8)
            output, most = own["generation_mw"], profile(party.get("capacity_mw", 0), periods)
            assert (output <= most + 1e-8).all()
            assert (output >= np.minimum(party.get("min_mw", 0), most) - 1e-8).all()
            supply = output + bought[k] - sold[k] + _battery_output(party, own, hours)
            supply += own["operator_purchase_mw"] - own["operator_sale_mw"]
            assert supply == pytest.approx(profile(party.get("demand_mw", 0), periods), abs=1e-7)
            for key, flow in (("tariff", 1), ("feed_in_tariff", -1)):
                mw = own["operator_purchase_mw" if flow > 0 else "operator_sale_mw"]
                if mw.any():
                    paid[k] += flow * mw @ profile(market[key], periods) * hours
            income = result.balances.get(f"participant:{party['id']}", 0)
            assert -income == pytest.approx(paid[k], rel=1e-7, abs=1e-6)
            cost = paid[k] + sum(generation_cost(party, mw) for mw in output) * hours
            assert result.participant_cost[party["id"]] == pytest.approx(cost, rel=1e-7, abs=1e-6)
    assert result.total_cost == pytest.approx(sum(result.participant_cost.values()), abs=1e-7)


def _battery_output(party, own, hours):
    if "storage" not in party:
        return 0
    storage, charge, discharge = party["storage"], own["charge_mw"], own["discharge_mw"]
    root, start = storage.get("efficiency", 1) ** 0.5, storage.get("initial_mwh", 0)
    assert not np.minimum(charge, discharge).any()
    assert np.maximum(charge, discharge).max() <= storage["power_mw"] + 1e-8
    level = start + np.cumsum(charge * root - discharge / root) * hours
    assert own["stored_mwh"] == pytest.approx(level, abs=1e-7)
    assert -1e-7 <= level.min() <= level.max() <= storage["energy_mwh"] + 1e-7
    assert level[-1] >= start - 1e-7
    return discharge - charge


def tied_case(seed, *, storage):
    """Round numbers: equal costs, demand that exactly meets a limit, and prices of zero."""
    case, options = random_case(seed, storage=storage)
    rng, periods = np.random.default_rng(seed), case["horizon"]["periods"]
    for market in case["markets"]:
        tariff = rng.choice([-20, 0, 60, 60, 90], periods)
        market["tariff"] = tariff.tolist()
        if "feed_in_tariff" in market:
            market["feed_in_tariff"] = (tariff - rng.choice([0, 60], periods)).tolist()
    for party in case["participants"]:
        party["demand_mw"] = rng.integers(0, 3, periods).tolist()
        party["capacity_mw"] = most = int(rng.integers(0, 4))
        party["min_mw"] = min(most, int(rng.random() < 0.3))
        party["cost"] = {"linear": int(rng.choice([0, 60, 90]))}
        if "storage" in party:
            party["storage"] |= {
                "energy_mwh": 2,
                "power_mw": 1,
                "initial_mwh": int(rng.integers(3)),
            }
    return case, options | {"dso": bool(rng.random() < 0.5)}

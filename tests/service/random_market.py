"""A seeded market that is booked, changed and settled at random, and held to the four rules.

The checks use the API's answers and this file's own arithmetic, and none of the audit's code.
"""

import random
from collections import Counter, defaultdict

import pytest

from .books import hour

PERIODS, HOURS, MARKETS = 2, 2, "ABC"
ENERGY = {"energy", "sale", "redispatch", "peer_energy", "operator_purchase", "operator_sale"}
DEMAND_SOLVERS = {"scheduling": {}, "trading": {}, "assignment": {"distance_price": 0}}
GRID_SOLVERS = {"dispatch": {}, "congestion": {}}
# Each of a market's dozen charges in a period is rounded on its own.
CENTS = 0.12


def time_of(period):
    return hour(HOURS * period)


def document(rng, name, has_ac):
    """Three triangles in a ring, with cheap power behind a short line in each."""

    def grid():
        return {
            "buses": [{"id": bus, "load_mw": rng.randint(20, 40)} for bus in "123"],
            "branches": [
                {"id": a + b, "from_bus": a, "to_bus": b, "x_pu": 0.1, "r_pu": 0, "limit_mw": mw}
                for a, b, mw in (("1", "2", rng.randint(18, 26)), ("2", "3", 90), ("3", "1", 90))
            ],
            "generators": [
                {"id": f"G{bus}", "bus": bus, "max_mw": 160}
                | {"cost": {"linear": low + rng.uniform(0, 9), "quadratic": 0.05}}
                for bus, low in (("1", 10), ("2", 35))
            ],
        }

    ties = [
        {"id": a + b, "from_market": a, "to_market": b, "from_bus": "3", "to_bus": "2"}
        | {"capacity_mw": 45, "fee": 0.5}
        | ({"x_pu": 0.2} if has_ac and a + b != "CA" else {})
        for a, b in ("AB", "BC", "CA")
    ]
    parties = []
    for m in MARKETS:
        cost = {"linear": rng.uniform(15, 25)}
        parties += [
            {"id": f"plant-{m}", "market": m, "generator": "G1", "capacity_mw": 70, "cost": cost},
            {"id": f"works-{m}", "market": m, "bus": "2", "owns_load": True, "demand_mw": 12},
            {"id": f"desk-{m}", "market": m, "bus": "3"},
        ]
    return {
        "name": name,
        "horizon": {"start": time_of(0), "periods": PERIODS, "period_minutes": 60 * HOURS},
        "grids": {m: grid() for m in MARKETS},
        "markets": [{"id": m, "grid": m, "wheeling_fee": 1, "tariff": 80} for m in MARKETS],
        "tie_lines": ties,
        "participants": parties,
    }


class RandomMarket:
    """`twin` gets the same trades and data, but its grids and meters are settled only last."""

    def __init__(self, desk, seed, has_ac):
        self.rng, self.done = random.Random(seed), Counter()
        self.case = document(self.rng, f"main-{seed}", has_ac)
        self.main = desk.other(self.case)
        self.twin = desk.other(self.case | {"name": f"twin-{seed}"})
        self.load_mw = {
            (m, bus["id"], period): bus["load_mw"]
            for m, grid in self.case["grids"].items()
            for bus in grid["buses"]
            for period in range(PERIODS)
        }
        self.metered_mw, self.solver_of, self.trades = {}, {}, 0
        self.demand_solver = None

    def both(self, method, path, body=None):
        """The status, which must not depend on what has been settled."""
        found = [d.api.send(method, d.case + path, body) for d in (self.main, self.twin)]
        assert found[0].status_code == found[1].status_code in (200, 202, 409), found[0].content
        self.main.work()
        return found[0]

    def confirmed(self):
        return self.main.all("transactions", status="confirmed")

    def _book(self, terms):
        self.trades += 1
        self.both("post", "/transactions", terms | {"id": (name := f"t{self.trades}")})
        return self.main.api.get(f"{self.main.case}/transactions/{name}")["status"] == "confirmed"

    def book(self):
        rng = self.rng
        seller, buyer = rng.sample([party["id"] for party in self.case["participants"]], 2)
        if rng.random() < 0.6:
            seller, buyer = f"plant-{rng.choice(MARKETS)}", f"works-{rng.choice(MARKETS)}"
        terms = {"seller": seller, "buyer": buyer, "energy_price": rng.choice([None, 30])}
        if is_booked := self._book(terms | {"profile_mw": rng.sample(range(3, 30), PERIODS)}):
            assert all(one["outdated"] for one in self.main.all("settlements") if one["standing"])
        return is_booked

    def cancel(self):
        if not (rows := self.confirmed()):
            return False
        part = self.rng.choice([None, {"start": time_of(1)}])
        path = f"/transactions/{self.rng.choice(rows)['id']}/cancel"
        return self.both("post", path, part).status_code == 200

    def rebook(self):
        """No free lunch: to cancel a trade and book it again earns nothing."""

        def earned():
            # What is paid for energy only ever passes from buyers to sellers.
            rows = (one for one in self.main.ledger() if one["kind"] != "energy")
            return sum(float(r["amount"]) for r in rows if r["account"].startswith("participant"))

        def grid():
            rows = self.main.all("reservations")
            return {(r["kind"], r["market"], r["element"], r["period"]): r["mw"] for r in rows}

        if not (rows := self.confirmed()):
            return False
        row, before, held = self.rng.choice(rows[:2]), earned(), grid()
        if self.both("post", f"/transactions/{row['id']}/cancel").status_code != 200:
            return False
        terms = {key: row[key] for key in ("seller", "buyer", "energy_price")}
        is_booked = self._book(terms | {"profile_mw": self._profile_mw(row)})
        if not is_booked or grid() != pytest.approx(held, abs=1e-6):
            return False
        assert earned() - before == pytest.approx(0, abs=0.05), "No free lunch"
        return True

    @staticmethod
    def _profile_mw(row):
        return row["remaining_profile_mw"] or row["profile_mw"]

    def _put(self, series):
        return self.both("put", "/series?curtail=true", series)

    def new_loads(self):
        m, bus, period = at = self.rng.choice(list(self.load_mw))
        self.load_mw[at] = self.rng.randint(13, 45)
        load = {"kind": "bus", "market": m, "element": bus, "field": "load_mw"}
        return self._put([load | {"start": time_of(period), "values": [self.load_mw[at]]}])

    def curtail(self):
        """Derates the plant that has sold most, to below its sales."""
        sold_mw = Counter()
        for row in self.confirmed():
            sold_mw[row["seller"]] += self._profile_mw(row)[0] * row["seller"].startswith("plant")
        if not +sold_mw:
            return False
        [(plant, mw)] = sold_mw.most_common(1)
        # In a study, a period whose generation is settled is delivered, and is not cut.
        for desk in (self.main, self.twin):
            self._reverse(desk, "grid-load")
        unit = {"kind": "generator", "market": plant[-1], "element": "G1", "field": "max_mw"}
        was_cut = "curtailment" in self._put([unit | {"values": [0.6 * mw]}]).json()
        self._put([unit | {"values": [160]}])
        return was_cut

    def _reverse(self, desk, delivery):
        parts = desk.all("settlements", delivery=delivery)
        paths = {f"/jobs/{one['job']}/settle/reverse" for one in parts if one["standing"]}
        return all(desk.api.send("post", path).status_code == 201 for path in sorted(paths))

    def _resettle(self, desk, solver, window=(), **options):
        answer = desk.api.send("post", desk.study(solver, window, **options), {"resettle": True})
        if answer.status_code != 201:
            assert answer.json()["code"] in ("not_solved", "overbooked", "has_bookings"), (
                answer.json()
            )
            return None
        self.solver_of[answer.json()["job"]] = solver
        self.done[solver] += 1
        return answer.json()["job"]

    def settle_demand(self, solver):
        jobs = [self._resettle(d, solver, **DEMAND_SOLVERS[solver]) for d in (self.main, self.twin)]
        self.demand_solver = solver if jobs[0] else self.demand_solver
        return jobs[0]

    def settle_grids(self, solver):
        window = self.rng.choice([{}, {}, {"start": time_of(1)}, {"end": time_of(1)}])
        return self._resettle(self.main, solver, window)

    def couple(self):
        """What it reserves is the schedule for later trades, so the twin needs it too."""
        jobs = [self._resettle(d, "dispatch", exchange="optimal") for d in (self.main, self.twin)]
        return jobs[0]

    def meter(self):
        name = self.rng.choice([p["id"] for p in self.case["participants"] if p["id"][0] != "d"])
        sign = 1 if name.startswith("plant") else -1
        self.metered_mw[name] = [sign * self.rng.randint(15, 50) for _ in range(PERIODS)]
        reading = {"kind": "participant", "element": name, "field": "metered_mw"}
        self._put([reading | {"values": self.metered_mw[name]}])
        return self._resettle(self.main, "imbalance")

    def run(self, demand_solvers):
        """Every kind of step, in a random order after a few bookings."""
        steps = [(name,) for name in ("book", "book", "cancel", "rebook", "rebook", "curtail")]
        steps += [("new_loads",), ("meter",), ("couple",)]
        steps += [("settle_grids", solver) for solver in GRID_SOLVERS]
        steps += [("settle_demand", solver) for solver in demand_solvers]
        self.rng.shuffle(steps)
        for name, *arguments in [("book",)] * 3 + steps:
            self.done[name] += bool(getattr(self, name)(*arguments))

    def close(self, solver):
        """Renews every stage, and checks the other three rules. False if that cannot be done."""
        if self.demand_solver and not self.settle_demand(self.demand_solver):
            undone = [self._reverse(d, "participant-demand") for d in (self.main, self.twin)]
            if not all(undone):
                return False
        jobs = [self._resettle(desk, solver) for desk in (self.main, self.twin)]
        if not jobs[0]:
            return False
        assert all(self._resettle(desk, "imbalance") for desk in (self.main, self.twin))
        assert not any(one["outdated"] for one in self.main.all("settlements"))
        ledger, result = self.main.ledger(), self.main.result(jobs[0])
        for period in range(PERIODS):
            rows = [row for row in ledger if row["period"] == period]
            reports = {m: result["markets"][m]["periods"][period] for m in MARKETS}
            open_mwh = self._check_once(rows, reports, period)
            self._check_neutral(rows, reports, open_mwh)
        balances = [{k: float(v) for k, v in d.balances().items()} for d in (self.main, self.twin)]
        for account in {*balances[0], *balances[1]}:
            one, other = (side.get(account, 0) for side in balances)
            assert one == pytest.approx(other, abs=0.025), f"Any order: {account}"
        return True

    def _check_once(self, rows, reports, period):
        """Gives what no trade covers at each bus: load, less output."""
        settled_mwh, imbalance_mwh = Counter(), Counter()
        bought_mwh, sold_mwh = Counter(), Counter()
        for row in rows:
            if row["kind"] in ENERGY:
                settled_mwh[row["account"]] += row["mwh"]
            imbalance_mwh[row["account"]] += row["mwh"] * (row["kind"] == "imbalance")
            if row["kind"] in ENERGY and self.solver_of.get(row["job"]) in DEMAND_SOLVERS:
                side = sold_mwh if "plant" in row["account"] else bought_mwh
                side[row["account"]] += row["mwh"] * (1 if side is sold_mwh else -1)
        served_mwh, booked_mwh, unpaid_mwh = bought_mwh.copy(), Counter(), Counter()
        for trade in self.confirmed():
            mwh = self._profile_mw(trade)[period] * HOURS
            seller, buyer = (f"participant:{trade[side]}" for side in ("seller", "buyer"))
            sold_mwh[seller] += mwh
            bought_mwh[buyer] += mwh
            booked_mwh.update({buyer: mwh, seller: -mwh})
            if trade["energy_price"] is None and "plant" not in seller:
                # With no price and no generator there is no charge for the energy.
                unpaid_mwh.update({buyer: -mwh, seller: mwh})

        due_mwh, open_mwh = {}, defaultdict(float)
        for m, report in reports.items():
            made = {
                k: mw * HOURS
                for k, mw in (report.get("generation_mw") or report["final_mw"]).items()
            }
            load = {bus: self.load_mw[m, bus, period] * HOURS for bus in "123"}
            plant, works, desk = (f"participant:{name}-{m}" for name in ("plant", "works", "desk"))
            assert served_mwh[works] <= max(12 * HOURS - max(booked_mwh[works], 0), 0) + 1e-4, (
                "Once"
            )
            kept_mwh = bought_mwh[works] - sold_mwh[works]
            uncovered_mwh = load["2"] - min(max(kept_mwh, 0), load["2"])
            due_mwh |= {
                plant: made["G1"] - bought_mwh[plant],
                works: -kept_mwh - uncovered_mwh,
                desk: sold_mwh[desk] - bought_mwh[desk],
                f"generator:{m}/G2": made["G2"],
                f"load:{m}/1": -load["1"],
                f"load:{m}/3": -load["3"],
            }
            open_mwh[m, "1"] = load["1"] - (made["G1"] - sold_mwh[plant])
            open_mwh[m, "2"], open_mwh[m, "3"] = uncovered_mwh - made["G2"], load["3"]
        assert sum(due_mwh.values()) == pytest.approx(0, abs=1e-3), "Once: the grids balance"
        for account, mwh in due_mwh.items():
            found_mwh = settled_mwh[account] + unpaid_mwh[account]
            assert found_mwh == pytest.approx(mwh, abs=1e-3), f"Once: {account}"
            if metered_mw := self.metered_mw.get(account.removeprefix("participant:")):
                found_mwh += imbalance_mwh[account]
                assert found_mwh == pytest.approx(metered_mw[period] * HOURS, abs=1e-3), "Once"
        return open_mwh

    def _check_neutral(self, rows, reports, open_mwh):
        beside_fees, sums = Counter(), Counter()
        for row in (row for row in rows if row["account"].startswith("market:")):
            stage = "booking" if row["transaction"] else self.solver_of[row["job"]]
            if row["kind"] not in ("wheeling", "delivery"):
                beside_fees[row["account"][-1]] += float(row["amount"])
            if (stage, row["kind"]) == ("booking", "congestion"):
                sums["rent"] += float(row["amount"])
            if stage in GRID_SOLVERS and row["kind"] in ("uplift", "exchange"):
                sums[row["kind"], row["account"][-1]] += float(row["amount"])
        for m in MARKETS:
            assert beside_fees[m] > -CENTS, f"Neutral: {m} is short"
            if abs(sums["uplift", m]) > CENTS or not (
                "prices" in reports[m] or abs(sums["exchange", m]) > CENTS
            ):
                assert beside_fees[m] == pytest.approx(0, abs=CENTS), f"Neutral: {m} has no rent"
        if "prices" in reports["A"]:
            rent = sums["rent"] + sum(
                mwh * reports[m]["prices"][bus] for (m, bus), mwh in open_mwh.items()
            )
            uplift = sum(sums["uplift", m] for m in MARKETS)
            assert beside_fees.total() - uplift == pytest.approx(rent, abs=3 * CENTS), "Neutral"

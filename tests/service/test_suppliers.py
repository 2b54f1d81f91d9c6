"""Who sends which data to a live market, and what each learns from the answer."""

import json
from datetime import datetime

import pytest

from tieline.access.services import create_key
from tieline.api.rules import Role
from tieline.cases import changes, gates
from tieline.cases.models import Case
from tieline_solvers.formats import import_case

from .admin_pages import Staff, url
from .conftest import Api
from .two_areas import CASE, LOAD, SPUR, TIE, WIND, at, book, document, during, next_periods, study

SERIES, OUTAGES, PRICES = f"{CASE}/series", f"{CASE}/outages", f"{CASE}/prices"
COAL = {"kind": "generator", "market": "A", "element": "coal"}
GAS = {"kind": "generator", "market": "B", "element": "gas"}
TOWN_LOAD = {"kind": "bus", "market": "B", "element": "2", "field": "load_mw"}
IMBALANCE_PRICE = {"kind": "market", "element": "B", "field": "imbalance_price"}
PARTIES = [
    {"id": "plant", "market": "A", "generator": "coal"},
    {"id": "farm", "market": "A", "bus": "1", "capacity_mw": 30, "cost": {"linear": 5}},
    {"id": "mill", "market": "B", "bus": "1", "demand_mw": 35},
    {"id": "town", "market": "B", "bus": "2", "owns_load": True},
]


def own(name, field):
    return {"kind": "participant", "element": name, "field": field}


def values(key, first, *numbers):
    return [key | {"start": at(first), "values": list(numbers)}]


def deal(seller, buyer, mw, **more):
    return {"seller": seller, "buyer": buyer, "mw": mw, "energy_price": 40} | during(2, 4) | more


def desk(*names):
    return Api(create_key("desk", Role.TRADER, case="days", participants=names))


def operator_of(market):
    return Api(create_key("market", Role.MARKET, case="days", market=market))


def code(client, body, status, method="put", path=SERIES):
    return client.refused(method, path, body, status=status)["code"]


@pytest.fixture
def clock(monkeypatch):
    """The gate of period 1 has just closed. A test moves the clock by assigning to `hour`."""

    class Clock:
        hour = 0

        def now(self):
            return datetime.fromisoformat(at(self.hour))

    monkeypatch.setattr(gates, "timezone", clock := Clock())
    return clock


@pytest.fixture
def case(api, clock):
    api.create(document(participants=PARTIES, rules={}))


def test_a_trader_sends_reads_and_removes_its_own_until_the_gate(api, case, clock, monkeypatch):
    plant, bid = desk("plant"), COAL | {"field": "cost_linear"}
    plant.json("put", SERIES, values(bid, 2, 31, 32), status=200)
    desk("town").json("put", SERIES, values(TOWN_LOAD, 2, 90), status=200)
    desk("mill").json("put", SERIES, values(own("mill", "demand_mw"), 3, 50), status=200)
    assert [one["values"] for one in plant.results(SERIES)] == [[31, 32]]
    assert [event["type"] for event in plant.results("/events")] == ["series.changed"]
    assert plant.get(CASE)["open_from"] == at(2)
    assert code(plant, values(bid, 1, 33, 33), 409) == "gate_closed"

    clock.hour = 1
    everything = f"{SERIES}?kind=generator"
    assert code(plant, None, 409, "delete", everything) == "gate_closed"
    plant.json("delete", f"{everything}&start={at(3)}", status=200)
    assert [one["values"] for one in api.results(everything)] == [[31], [20] * 4]

    # The gate closes while the grid is being checked.
    monkeypatch.setattr(changes, "protect_bookings", lambda *_: setattr(clock, "hour", 2))
    assert code(plant, values(bid, 3, 99), 409) == "gate_closed"
    operator_of("A").json("put", SERIES, values(bid, 0, 29), status=200)


def test_a_trader_stays_within_what_is_its_own_and_built(api, case):
    trader, before = desk("plant", "farm", "town"), api.get(f"{CASE}/export")
    others = [WIND, LOAD, own("mill", "demand_mw"), own("mil", "demand_mw"), IMBALANCE_PRICE]
    others += [own("plant", "metered_mw"), TOWN_LOAD | {"element": "1"}, WIND | GAS]
    for key in others:
        problem = trader.refused(
            "put", SERIES, values(TOWN_LOAD, 2, 1) + values(key, 2, 1), status=403
        )
        assert problem["detail"].startswith("This key may not set")
    beyond = [
        values(COAL | {"field": "max_mw"}, 2, 300, 300.1),
        values(COAL | {"field": "max_mw"}, 2, 300, None),
        values(COAL | {"field": "min_mw"}, 2, 0, -1),
        values(own("farm", "capacity_mw"), 2, 30, 31),
        values(own("town", "capacity_mw"), 2, 0, 1),
        values(TOWN_LOAD, 2, 0, -1),
    ]
    for body in beyond:
        assert (
            trader.refused("put", SERIES, body, status=400)["errors"][0]["pointer"] == "/0/values/1"
        )
    for field in ("credit_limit", "max_open_mw"):
        trader.refused("put", SERIES, values(own("farm", field), 2, 1e6), status=400)
        trader.refused("patch", f"{CASE}/participants/farm", {field: 1e6}, status=403)
    trader.refused("put", f"{SERIES}?curtail=true", values(TOWN_LOAD, 2, 1), status=403)
    trader.refused("delete", f"{SERIES}?kind=generator&element=wind&start={at(2)}", status=404)
    assert api.get(f"{CASE}/export") == before

    api.json("put", SERIES, values(own("farm", "metered_mw"), 2, 7), status=200)
    trader.refused("delete", f"{SERIES}?kind=participant&start={at(2)}", status=403)
    assert [one["values"] for one in trader.results(SERIES)] == [[7]]


@pytest.mark.parametrize("key", [COAL | {"field": "max_mw"}, own("farm", "capacity_mw")])
def test_a_trader_stays_below_an_operators_derating_until_it_is_lifted(api, case, key):
    api.json("put", SERIES, values(WIND, 2, 100, 100), status=200)
    trader, north = desk("plant", "farm"), operator_of("A")
    stored = f"{SERIES}?kind={key['kind']}&element={key['element']}"
    north.json("put", SERIES, values(key, 1, 20, 20, 20), status=200)
    problem = trader.refused("put", SERIES, values(key, 2, 20, 21), status=409)
    assert (problem["code"], "20 MW" in problem["detail"]) == ("derated", True)
    assert code(trader, None, 409, "delete", f"{stored}&start={at(2)}") == "derated"
    for mw in (5, 20):
        trader.json("put", SERIES, values(key, 2, mw, mw), status=200)

    api.json("put", SERIES, values(key, 2, 25), status=200)
    north.json("delete", f"{stored}&start={at(3)}", status=200)
    assert code(trader, values(key, 2, 26, 30), 409) == "derated"
    trader.json("put", SERIES, values(key, 2, 25, 30), status=200)
    assert [one["values"] for one in trader.results(stored)] == [[20, 25, 30]]


def test_a_trader_cannot_take_the_backing_from_its_trades(api, case, work):
    mill = desk("mill")
    mill.json("put", SERIES, values(own("mill", "demand_mw"), 2, 40, 40), status=200)
    for trade in (deal("farm", "mill", 25), deal("plant", "mill", 15)):
        assert book(api, work, trade)["status"] == "confirmed"
    for name, key, needed_mw in (
        ("farm", own("farm", "capacity_mw"), 25),
        ("plant", COAL | {"field": "max_mw"}, 15),
        ("mill", own("mill", "demand_mw"), 40),
    ):
        problem = desk(name).refused("put", SERIES, values(key, 3, needed_mw - 2), status=409)
        [limit] = problem["limits"]
        assert (problem["code"], limit["id"]) == ("unbacked", name)
        assert (limit["period"], limit["excess_mw"]) == (3, 2)
    assert code(mill, None, 409, "delete", f"{SERIES}?kind=participant&start={at(2)}") == "unbacked"
    desk("farm").json("put", SERIES, values(own("farm", "capacity_mw"), 3, 25), status=200)

    # What an operator has left unbacked may get better, but not worse.
    api.json("put", SERIES, values(own("mill", "demand_mw"), 3, 10), status=200)
    mill.json("put", SERIES, values(own("mill", "demand_mw"), 3, 20), status=200)
    assert code(mill, values(own("mill", "demand_mw"), 3, 19), 409) == "unbacked"


def test_a_booking_that_lands_during_the_check_counts(api, case, work):
    def book_meanwhile(*_):
        monkeypatch.undo()
        assert book(api, work, deal("farm", "mill", 25))["status"] == "confirmed"

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(changes, "protect_bookings", book_meanwhile)
        assert code(desk("farm"), values(own("farm", "capacity_mw"), 3, 1), 409) == "unbacked"


def test_a_trader_cannot_jam_the_grid_and_learns_nothing_of_others_trades(api, case, work):
    town = desk("town")
    # Gas can make 300 MW, so with nothing booked this is the most that B can be sent.
    unbooked = town.refused("put", SERIES, values(TOWN_LOAD, 3, 301), status=409)
    town.json("put", SERIES, values(TOWN_LOAD, 3, 300), status=200)
    town.json("delete", f"{SERIES}?kind=bus&start={at(3)}", status=200)
    api.json("patch", f"{CASE}/participants/farm", {"max_open_mw": 25}, status=200)
    api.json(
        "post", f"{CASE}/participants", {"id": "gas", "market": "B", "generator": "gas"}, status=201
    )
    assert book(api, work, deal("gas", "farm", 25))["status"] == "confirmed"
    assert api.refused("put", SERIES, values(TOWN_LOAD, 3, 290), status=409)["cuts"]
    assert town.refused("put", SERIES, values(TOWN_LOAD, 3, 290), status=409) == unbooked
    assert (unbooked["code"], unbooked["limits"]) == ("not_carried", [])


def test_a_markets_operator_sends_its_own_markets_data(api, case, work):
    north, south = operator_of("A"), operator_of("B")
    for key in (LOAD, TOWN_LOAD, IMBALANCE_PRICE, own("mill", "metered_mw")):
        south.json("put", SERIES, values(key, 0, 1), status=200)
        assert code(north, values(key, 0, 2), 403) == "forbidden"
    for key in (TIE | {"field": "capacity_mw"}, LOAD | {"field": "net_export_mw"}):
        assert code(south, values(key, 0, 0), 403) == "forbidden"
    assert [one["element"] for one in north.results(SERIES)] == ["wind"]
    north.refused("delete", f"{SERIES}?kind=participant", status=404)
    assert len(south.results(SERIES)) == 4

    north.json("post", OUTAGES, {"id": "repair"} | COAL | during(0, 1), status=201)
    assert south.results(OUTAGES) == []
    assert code(south, COAL, 403, "post", OUTAGES) == "forbidden"
    assert code(north, GAS, 403, "patch", f"{OUTAGES}/repair") == "forbidden"
    for method, body in (("get", None), ("put", SPUR), ("patch", SPUR), ("delete", None)):
        south.refused(method, f"{OUTAGES}/repair", body, status=404)
    assert "repair" in str(north.results("/events"))
    assert "repair" not in str(south.results("/events"))

    book(api, work, deal("farm", "mill", 25, id="deal"))
    storm = TIE | during(3, 4)
    needed = south.refused("post", OUTAGES, storm, status=409)
    assert [limit["id"] for limit in needed["limits"]] == ["A-B"]
    made = south.json("post", f"{OUTAGES}?curtail=true", storm, status=201)["curtailment"]
    assert made["cuts"] == needed["cuts"]
    assert [(c["transaction"], c["period"], c["kept_mw"]) for c in made["cuts"]] == [("deal", 3, 0)]


def test_a_markets_operator_does_not_see_the_limits_of_other_markets(api, case, work):
    api.json("post", f"{CASE}/participants", PARTIES[2] | {"id": "shop", "market": "A"}, status=201)
    book(api, work, deal("plant", "shop", 30, id="inside-a"))
    book(api, work, deal("farm", "mill", 25, id="across"))
    # This leaves A short in a way that no cut mends.
    api.json("post", f"{OUTAGES}?curtail=true", COAL | during(2, 3), status=201)
    problem = operator_of("B").refused("post", OUTAGES, TIE | during(2, 4), status=409)
    assert {cut["transaction"] for cut in problem["cuts"]} == {"across"}
    assert {limit["id"] for limit in problem["limits"]} == {"A-B"}
    assert len(api.refused("post", OUTAGES, TIE | during(2, 4), status=409)["limits"]) > 1


def test_settled_prices_and_a_markets_part_of_the_dispatch(api, case, work):
    trader, south = desk("mill"), operator_of("B")
    api.json("put", SERIES, values(GAS | {"field": "cost_linear"}, 1, 81, 82, 83), status=200)
    job = study(api, work, **during(1, 4))
    assert trader.results(PRICES) == []
    [listed] = south.results(dispatches := f"{CASE}/markets/B/dispatches")
    part = south.get(f"{dispatches}/{listed['id']}?start={at(2)}")
    assert [(p["start"], p["generation_mw"], p["cost"]) for p in part["periods"]] == [
        (at(2), {"gas": 100}, 8200),
        (at(3), {"gas": 100}, 8300),
    ]
    assert "coal" not in json.dumps(part)
    south.refused("get", f"{CASE}/markets/A/dispatches/{listed['id']}", status=404)

    api.json("post", f"{job}/settle", during(1, 3), status=201)
    assert [(p["start"], p["market"], p["nodal_prices"]) for p in trader.results(PRICES)] == [
        (at(1), "A", {"1": 30}),
        (at(1), "B", {"1": 81, "2": 81}),
        (at(2), "A", {"1": 30}),
        (at(2), "B", {"1": 82, "2": 82}),
    ]
    first = trader.get(f"{PRICES}?market=B&bus=2&limit=1")
    following = trader.results(first["next"].partition("/api/v1")[2])
    assert [p["nodal_prices"] for p in first["results"] + following] == [{"2": 81}, {"2": 82}]
    assert len(trader.results(f"{PRICES}?start={at(2)}")) == 2
    for query in ("market=C", "market=A&bus=2", "buss=2"):
        trader.refused("get", f"{PRICES}?{query}", status=400)

    # Readings come later, and leave the dispatch as good as it was.
    meters = study(api, work, **during(3, 4))
    readings = values(own("town", "metered_mw"), 2, -104, -100) + values(IMBALANCE_PRICE, 2, 150)
    south.json("put", SERIES, readings, status=200)
    api.json("patch", f"{CASE}/markets/A", {"imbalance_price": 99}, status=200)
    api.json("post", f"{meters}/settle", status=201)
    imbalance = study(api, work, "imbalance", **during(2, 3))
    south.json("put", SERIES, values(own("town", "metered_mw"), 2, -102), status=200)
    assert code(api, None, 409, "post", f"{imbalance}/settle") == "stale"
    api.json("post", f"{study(api, work, 'imbalance', **during(2, 3))}/settle", status=201)
    shown = trader.results(f"{PRICES}?market=B")
    assert [p["imbalance_price"] for p in shown] == [None, 150, None]
    assert [p["nodal_prices"]["1"] for p in shown] == [81, 82, 83]

    south.json("put", SERIES, values(GAS | {"field": "cost_linear"}, 1, 70), status=200)
    again = study(api, work, **during(1, 2))
    api.json("post", f"{again}/settle", {"resettle": True}, status=201)
    api.json("post", f"{meters}/settle/reverse", {"reason": "too early"}, status=201)
    assert [p["nodal_prices"]["1"] for p in trader.results(f"{PRICES}?market=B")] == [70, 82]


@pytest.mark.parametrize(
    ("solver", "field", "price"),
    [("congestion", "clearing_price", 30), ("scheduling", "coupling_price", 5)],
)
def test_other_settlements_have_their_prices_too(api, case, work, solver, field, price):
    api.json("put", SERIES, values(own("mill", "demand_mw"), 1, 10, 10), status=200)
    api.json("post", f"{study(api, work, solver, **during(1, 3))}/settle", during(2, 3), status=201)
    [shown] = desk("town").results(f"{PRICES}?market=A")
    assert (shown["period"], shown[field]) == (2, pytest.approx(price))


def test_readings_recheck_no_booking(api, case, work, monkeypatch):
    book(api, work, deal("farm", "mill", 25))
    monkeypatch.setattr("tieline.cases.guards.overbooked_limits", lambda _: pytest.fail("solved"))
    api.json("put", SERIES, values(own("mill", "metered_mw"), 2, -9), status=200)
    api.json("put", SERIES, values(IMBALANCE_PRICE, 2, 90), status=200)
    api.json("patch", f"{CASE}/markets/A", {"imbalance_price": [1, 2, 3, 4]}, status=200)
    with pytest.raises(pytest.fail.Exception):
        api.send("put", SERIES, values(LOAD, 2, 2))


@pytest.mark.parametrize("by_append", [True, False])
def test_the_horizon_grows_without_readings(api, by_append):
    parties = [PARTIES[2] | {"metered_mw": [-1, -2, -3, -4]}]
    series = values(own("mill", "metered_mw"), 1, -9) + values(IMBALANCE_PRICE, 3, 70)
    markets = [{"id": "A", "grid": "north"}, {"id": "B", "grid": "south"}]
    api.create(document(participants=parties, series=series, markets=markets))
    if by_append:
        api.json("post", f"{CASE}/periods", {"end": at(6)}, status=200)
    else:
        api.json("patch", CASE, {"horizon": {"periods": 6}}, status=200)
    assert sorted(one["values"] for one in api.results(SERIES)) == [[-1, -9, -3, -4], [70]]
    assert "metered_mw" not in api.get(f"{CASE}/participants/mill")
    api.json("post", f"{CASE}/periods", next_periods(7, 1), status=200)


def test_the_new_fields_pass_through_the_admin_and_files(api, case):
    staff, pk = Staff(superuser=True), Case.objects.get().pk
    typed = {"max_open_mw": "5", "credit_limit": "1000.50", "metered_mw": "-1 -2 -3 -4"}
    staff.save(url("part_edit", pk, "participants") + "?id=mill", typed)
    staff.save(url("part_edit", pk, "markets") + "?id=B", {"imbalance_price": "-20"})
    mill = api.get(f"{CASE}/participants/mill")
    assert [mill[field] for field in typed] == [5, 1000.5, [-1, -2, -3, -4]]
    api.json("put", SERIES, values(own("town", "metered_mw"), 1, -99), status=200)
    exported = api.get(f"{CASE}/export")
    for form in ("xlsx", "zip"):
        read = import_case(api.send("get", f"{CASE}/export/{form}").content, f"c.{form}").case
        assert read.model_dump(mode="json")["participants"] == exported["participants"]
        assert read.values("market", "B", "imbalance_price").tolist() == [-20] * 4
        assert read.values("participant", "town", "metered_mw")[1] == -99

"""Every route against every role, and what each role sees there."""

import pytest
from django.test import Client
from django.urls import path
from rest_framework.response import Response

from tests.examples import example
from tieline import urls
from tieline.access.services import create_key
from tieline.api.rules import Role
from tieline.api.views import ApiView

from . import world
from .conftest import Api
from .world import BID, CAP, CASE, OTHER_TRADE, PRICE, PRIVATE, TRADE

# Who may call what: o is an operator, m a market's operator and t a trader.
RULES = """
    /events                                         get:omt
    /webhooks                                       get:omt post:omt
    /webhooks/{id}                                  get:omt patch:omt delete:omt
    /keys                                           get:o post:o
    /keys/{id}                                      get:o
    /keys/{id}/revoke                               post:o
    /solvers                                        get:omt
    /solvers/{name}                                 get:omt
    /templates/{form}                               get:omt
    /grids                                          get:om post:o
    /grids/{id}                                     get:om
    /cases                                          get:omt post:o
    CASE                                            get:omt patch:o delete:o
    CASE/export                                     get:o
    CASE/export/{form}                              get:o
    CASE/tables                                     post:o
    CASE/reservations                               get:om
    CASE/series                                     get:omt put:omt delete:omt
    CASE/outages                                    get:om post:om
    CASE/outages/{id}                               get:om put:om patch:om delete:om
    CASE/periods                                    post:o
    CASE/markets                                    get:omt post:o
    CASE/markets/{id}                               get:omt put:o patch:o delete:o
    CASE/tie-lines                                  get:omt post:o
    CASE/tie-lines/{id}                             get:omt put:o patch:o delete:o
    CASE/participants                               get:omt post:o
    CASE/participants/{id}                          get:omt put:o patch:o delete:o
    CASE/transactions                               get:omt post:ot
    CASE/transactions/{id}                          get:omt
    CASE/transactions/{id}/approve                  post:ot
    CASE/transactions/{id}/cancel                   post:ot
    CASE/transactions/{id}/refund                   get:ot
    CASE/quotes                                     post:ot
    CASE/quotes/{id}                                get:ot
    CASE/capacity                                   get:omt
    CASE/positions                                  get:ot
    CASE/settlements                                get:o
    CASE/adjustments                                post:o
    CASE/adjustments/{id}                           get:o
    CASE/prices                                     get:omt
    MARKET/dispatches                               get:om
    MARKET/dispatches/{id}                          get:om
    CASE/ledger                                     get:omt
    CASE/balances                                   get:omt
    MARKET/statements                               get:omt post:om
    MARKET/statements/{number}                      get:omt
    MARKET/statements/{number}/export/{form}        get:omt
    MARKET/statements/{number}/postings             get:omt
    MARKET/bank-statements                          post:om
    MARKET/dues                                     get:omt
    MARKET/payments                                 get:omt post:om
    MARKET/payments/{id}                            get:omt
    MARKET/payments/{id}/reverse                    post:om
    /jobs                                           get:o post:o
    /jobs/{id}                                      get:o
    /jobs/{id}/result                               get:o
    /jobs/{id}/result/tables                        get:o
    /jobs/{id}/result/tables/{name}.csv             get:o
    /jobs/{id}/log                                  get:o
    /jobs/{id}/cancel                               post:o
    /jobs/{id}/repeat                               post:o
    /jobs/{id}/settle                               get:o post:o
    /jobs/{id}/settle/preview                       get:o
    /jobs/{id}/settle/reverse                       post:o
    /batches                                        get:o post:o
    /batches/{id}                                   get:o
    /batches/{id}/cancel                            post:o
    /batches/{id}/table                             get:o
    /batches/{id}/table.csv                         get:o
""".replace("MARKET", "CASE/markets/{market}").replace("CASE", "/cases/{case}")
ALLOWED = {
    (rule.split(":")[0], route): rule.split(":")[1]
    for route, *rules in map(str.split, RULES.strip().splitlines())
    for rule in rules
}


@pytest.fixture
def ids(api, markets, work):
    return world.fill(api, work)


def everything(client, ids):
    """The text of every answer that a client can get, refusals included, by path."""
    reads = (route for method, route in world.operations() if method == "get")
    return {
        path: client.send("get", path).content.decode(errors="replace")
        for route in reads
        for path in world.paths(route, ids)
    }


def places_of(secret, answers):
    """Where it shows, other than as the echo of a path that was asked for."""
    return [path for path, text in answers.items() if secret in text and secret not in path]


def test_every_route_has_a_rule_here():
    assert set(world.operations()) == set(ALLOWED)
    others = {
        route
        for route, view in world.url_patterns()
        if not issubclass(getattr(view, "cls", object), ApiView) and not route.startswith("/admin/")
    }
    assert others == {"/", "/api/schema", "/api/docs"}


def test_every_route_against_every_role(api, ids, trader, market_operator):
    clients = {"t": trader("plant-a", "factory-d"), "m": market_operator("A"), "o": api}
    for method, route in world.operations():
        path = world.paths(route, ids)[0]
        assert getattr(Client(), method)(f"/api/v1{path}").status_code == 401
        for role, client in clients.items():
            # A stale tag stops each change, but only once the role has been let through.
            status = client.send(method, path, **{"If-Match": '"stale"'}).status_code
            assert (status != 403) == (role in ALLOWED[method, route]), (role, method, route)
            assert status < 500


def test_a_route_without_a_rule_is_refused_and_noticed(api, settings):
    class Forgotten(ApiView):
        def get(self, request):
            return Response({})

    class Urls:
        urlpatterns = [*urls.urlpatterns, path("api/v1/forgotten", Forgotten.as_view())]

    settings.ROOT_URLCONF = Urls
    assert api.refused("get", "/forgotten", status=403)["code"] == "forbidden"
    with pytest.raises(AssertionError):
        test_every_route_has_a_rule_here()


def test_no_answer_shows_what_belongs_to_others(api, ids, trader, market_operator):
    cost = {row["id"]: row["total_cost"] for row in api.results(f"{CASE}/transactions")}
    others = [str(BID), str(PRICE), str(CAP), "plant-c", "factory-b", "cb-deal", "receiver.invalid"]
    others.append(cost["cb-deal"])
    private = [str(figure) for figure in PRIVATE.values()]
    others += private
    grid = ["0.1225", ids["grids"][0]]
    readers = [
        (trader("factory-d"), [*others, *grid]),
        (trader("plant-a"), [*others, *grid, cost["ad"]]),
        (trader("plant-c"), [str(CAP), cost["cb-deal"], "plant-a", "factory-d", *grid]),
        (market_operator("A"), [*others, cost["ad"]]),
        (market_operator("B"), [str(BID), str(PRICE), str(CAP), *cost.values(), *private]),
    ]
    all_there_is = everything(api, ids)
    for client, secrets in readers:
        answers = everything(client, ids)
        for secret in secrets:
            assert places_of(secret, all_there_is), secret
            assert places_of(secret, answers) == [], secret


def test_a_key_of_another_case_finds_nothing(api, ids):
    api.create(example("four-markets") | {"name": "twin", "transactions": [], "grids": {}} | BARE)
    keys = [
        create_key("desk", Role.TRADER, case="twin", participants=["plant-a", "factory-d"]),
        create_key("market", Role.MARKET, case="twin", market="A"),
    ]
    for client in map(Api, keys):
        for method, route in world.operations():
            if route.startswith("/cases/"):
                assert client.send(method, world.paths(route, ids)[0]).status_code in (403, 404)
        assert [case["name"] for case in client.results("/cases")] == ["twin"]
        assert client.results("/events") == []
    assert client.results("/grids") == []


BARE = {
    "markets": [{"id": "A"}],
    "tie_lines": [],
    "participants": [{"id": "plant-a", "market": "A"}, {"id": "factory-d", "market": "A"}],
}


def test_each_role_sees_its_own(api, ids, trader, market_operator):
    buyer, seller, transit = trader("factory-b"), trader("plant-c"), market_operator("B")

    def listed(client, part, key="id"):
        return {row[key] for row in client.results(f"{CASE}/{part}")}

    deal = f"{CASE}/transactions/cb-deal"
    assert buyer.get(deal) == api.get(deal)
    sold = seller.get(deal)
    assert (sold["total_cost"], sold["breakdown"], sold["max_cost"]) == (None, None, None)
    assert sold["owed"] == [
        {"payee": "participant:plant-c", "market": "C", "kind": "energy", "amount": "815.48"}
    ]
    assert seller.balances(CASE) == {"participant:plant-c": "815.48"}
    assert seller.get(f"{CASE}/participants/plant-c")["cost"]["linear"] == BID
    assert listed(seller, "participants") == {"plant-c"}
    assert listed(seller, "markets") == set("ABCD")

    assert listed(transit, "transactions") == {"ad", "cb-deal"}
    assert {line["market"] for line in transit.get(deal)["owed"]} == {"B"}
    assert listed(transit, "markets") == listed(transit, "ledger", "market") == {"B"}
    assert listed(transit, "participants") == {"factory-b"}
    assert listed(transit, "tie-lines") == {"A-B", "B-C"}
    held = transit.results(f"{CASE}/reservations")
    assert {row["market"] or row["element"] for row in held} == {"B", "A-B", "B-C"}
    assert transit.get(f"/grids/{ids['grids'][0]}")["bus_count"] == 9
    assert listed(market_operator("D"), "transactions") == {"ad"}
    assert market_operator("C").get(deal)["energy_price"] == str(PRICE)
    transit.refused("post", f"{CASE}/markets/A/statements", {}, status=404)


def test_errors_and_refusals_tell_a_trader_nothing_of_others(api, trader, work):
    buyer, seller, url = trader("factory-b"), trader("plant-c"), f"{CASE}/transactions"
    typo = OTHER_TRADE | {"seller": "plant-x"}
    assert "did you mean" in api.refused("post", url, typo, status=400)["detail"]
    assert buyer.refused("post", url, typo, status=400)["detail"].endswith('participant "plant-x"')
    assert buyer.refused("post", url, [OTHER_TRADE, TRADE], status=403)["code"] == "forbidden"
    assert api.results(url) == []

    api.json("post", url, OTHER_TRADE | {"id": "dear", "max_cost": 1}, status=202)
    work()
    assert "905.48" in buyer.get(f"{url}/dear")["reason"]
    assert seller.get(f"{url}/dear")["reason"] == "The route would cost more than the buyer allows."


def test_a_quote_does_not_give_away_the_other_side(trader, work):
    buyer, seller, url = trader("factory-b"), trader("plant-c"), f"{CASE}/quotes"

    def ask(client, body):
        address = client.send("post", url, body, Prefer="wait=0")["Location"]
        work()
        return address.removeprefix("/api/v1")

    at_cost = OTHER_TRADE | {"energy_price": None}
    assert buyer.refused("post", url, at_cost, status=403)["code"] == "needs_energy_price"
    seller.refused("post", url, OTHER_TRADE | {"max_cost": 900}, status=403)
    buyer.refused("post", url, TRADE | {"energy_price": 1}, status=403)
    bought = ask(buyer, OTHER_TRADE)
    assert buyer.get(bought)["total_cost"] == "905.48"
    seller.refused("get", bought, status=404)
    sold = seller.get(ask(seller, at_cost))
    assert (sold["route"], sold["total_cost"], sold["owed"]) == (["C", "B"], None, [])


def test_names_that_differ_in_case_or_look_like_numbers_stay_apart(api):
    names = ["1", "m", "M"]
    parties = [{"id": f"{side}{name}", "market": name} for name in names for side in "sb"]
    case = api.create(
        {"name": "c", "markets": [{"id": name} for name in names], "participants": parties}
    )
    trades = [{"id": n, "seller": f"s{n}", "buyer": f"b{n}", "mw": 1} for n in names]
    api.json("post", f"{case}/transactions", trades, status=202)
    for name in names:
        client = Api(create_key("market", Role.MARKET, case="c", market=name))
        assert [row["id"] for row in client.results(f"{case}/transactions")] == [name]
        assert [event["data"]["id"] for event in client.results("/events")] == [name]
        assert {row["market"] for row in client.results(f"{case}/participants")} == {name}


def test_a_key_for_thousands_of_participants(api):
    names = [f"home-{number}" for number in range(2000)]
    parties = [{"id": name, "market": "A"} for name in names]
    case = api.create({"name": "c", "markets": [{"id": "A"}], "participants": parties})
    client = Api(create_key("aggregator", Role.TRADER, case="c", participants=names[1:]))
    trade = {"seller": names[0], "buyer": names[-1], "mw": 1}
    client.json("post", f"{case}/transactions", trade, status=202)
    assert len(client.results("/events")) == len(client.results(f"{case}/transactions")) == 1

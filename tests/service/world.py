"""The four markets with something of every kind in them, and the routes that lead there."""

import re

from django.urls import URLResolver, get_resolver

from tieline.access.services import create_key

CASE = "/cases/four-markets"
# Figures that occur nowhere else, so that a search of any answer finds a leak.
BID, PRICE, CAP = 31.4159, 27.1828, 98765.43
PRIVATE = {
    "credit_limit": 86420.13,
    "max_open_mw": 57.7215,
    "metered_mw": 16.1803,
    "cost_linear": 14.1421,
}
TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 20}
OTHER_TRADE = {"seller": "plant-c", "buyer": "factory-b", "mw": 30, "energy_price": PRICE}


def fill(api, work):
    """Gives the ids of what it made, by the first word of their routes."""
    api.json("patch", f"{CASE}/participants/plant-c", {"cost": {"linear": BID}}, status=200)
    limits = {field: PRIVATE[field] for field in ("credit_limit", "max_open_mw")}
    api.json("patch", f"{CASE}/participants/plant-c", limits, status=200)
    plant = {"kind": "participant", "element": "plant-c"}
    series = [plant | {"field": f, "values": [PRIVATE[f]]} for f in PRIVATE.keys() - limits.keys()]
    api.json("put", f"{CASE}/series", series, status=200)
    outage = {"id": "works", "kind": "branch", "market": "D", "element": "5-6"}
    api.json("post", f"{CASE}/outages", outage, status=201)
    trades = [TRADE | {"id": "ad"}, OTHER_TRADE | {"id": "cb-deal", "max_cost": CAP}]
    api.json("post", f"{CASE}/transactions", trades, status=202)
    quote = api.send("post", f"{CASE}/quotes", OTHER_TRADE, Prefer="wait=0").json()
    work()
    study = {"case": "four-markets", "solver": "dispatch"}
    job = api.json("post", "/jobs", study, status=202)
    api.send("get", f"{CASE}/capacity", Prefer="wait=0")
    batch = api.json("post", "/batches", {"jobs": [study]}, status=202)
    work()
    payments = {}
    for market, buyer in (("A", "factory-d"), ("B", "factory-b"), ("C", "factory-b")):
        books = f"{CASE}/markets/{market}"
        api.json("post", f"{books}/statements", {}, status=201)
        paid = {"statement": 1, "counterparty": f"participant:{buyer}", "amount": "1.00"}
        paid["reference"] = f"bank-{buyer}"
        payments[market] = api.json("post", f"{books}/payments", paid, status=201)["id"]
    hook = {"url": "https://receiver.invalid/private", "active": False}
    # A walk over every route revokes this key, so it must not be the caller's own.
    create_key("spare")
    return {
        "cases": ["four-markets"],
        "markets": ["A", "B", "C"],
        "tie-lines": ["A-B", "B-C"],
        "participants": ["plant-a", "plant-c", "factory-b", "factory-d"],
        "transactions": ["ad", "cb-deal"],
        "outages": ["works"],
        "quotes": [quote["id"]],
        "grids": [api.get(CASE)["grids"]["nine-bus"]],
        "jobs": [job["id"]],
        "dispatches": [job["id"]],
        "keys": [key["id"] for key in api.results("/keys") if key["name"] == "spare"],
        "tables": ["charges"],
        "batches": [batch["id"]],
        "solvers": ["routing"],
        "adjustments": [1],
        "statements": [1],
        "payments": list(payments.values()),
        "webhooks": [api.json("post", "/webhooks", hook, status=201)["id"]],
        "templates": ["zip"],
        "export": ["csv", "html", "zip"],
    }


def url_patterns(patterns=None, prefix="/"):
    """Each pattern of the URLconf, as `/api/v1/cases/{case}`, with its view."""
    for entry in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", str(entry.pattern))
        if isinstance(entry, URLResolver):
            yield from url_patterns(entry.url_patterns, route)
        else:
            yield route, entry.callback


def operations():
    """Each method and route of the API."""
    return [
        (method.lower(), route.removeprefix("/api/v1"))
        for route, view in url_patterns()
        if route.startswith("/api/v1/")
        for method in view.cls().allowed_methods
        if method != "OPTIONS"
    ]


def paths(route, ids):
    """The route with every combination of ids."""
    slot = re.search(r"([\w-]+)/(\{\w+\})", route)
    if slot is None:
        return [route]
    filled = (route.replace(slot[2], str(one), 1) for one in ids[slot[1]])
    return [path for one in filled for path in paths(one, ids)]

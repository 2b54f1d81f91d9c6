"""Examples and links for the OpenAPI description.

The examples work on the case `four-markets`: what one creates, the others read, change and delete.
"""

import re
from collections.abc import Iterator
from typing import Any

_CASE, _OWN_CASE = "four-markets", "island"
_GRID = {
    "buses": [{"id": "1", "reference": True}, {"id": "2", "load_mw": 40}],
    "branches": [{"id": "1-2", "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "limit_mw": 100}],
    "generators": [{"id": "G1", "bus": "1", "max_mw": 80, "cost": {"linear": 30}}],
}
_MARKET = {"id": "E", "grid": "nine-bus", "wheeling_fee": 1}
_TIE_LINE = {"id": "A-D", "from_market": "A", "from_bus": "9", "to_market": "D", "to_bus": "7"}
_PARTICIPANT = {"id": "shop-d", "market": "D", "bus": "7"}
_OUTAGE = {"id": "overhaul", "kind": "branch", "market": "B", "element": "5-6"}
_TRADE = {"seller": "plant-a", "buyer": "factory-d", "mw": 5}
_STUDY = {"case": _CASE, "solver": "dispatch"}
_BODIES: dict[str, Any] = {
    "createGrid": {"name": "two-bus", **_GRID},
    "createCase": {
        "format": "tieline-case/1",
        "name": _OWN_CASE,
        "grids": {"two-bus": _GRID},
        "markets": [{"id": "A", "grid": "two-bus"}],
    },
    "changeCase": {"description": "Four markets in a chain."},
    "createMarket": _MARKET,
    "replaceMarket": _MARKET | {"wheeling_fee": 2},
    "changeMarket": {"wheeling_fee": 1.5},
    "createTieLine": _TIE_LINE | {"fee": 10},
    "replaceTieLine": _TIE_LINE | {"fee": 12},
    "changeTieLine": {"capacity_mw": 200},
    "createParticipant": _PARTICIPANT,
    "replaceParticipant": _PARTICIPANT | {"bus": "9"},
    "changeParticipant": {"demand_mw": 3},
    "createOutage": _OUTAGE,
    "replaceOutage": _OUTAGE | {"element": "6-7"},
    "changeOutage": {"element": "5-6"},
    "appendPeriods": {"end": "2027-01-04T02:00:00Z"},
    "putSeries": [
        {
            "kind": "bus",
            "market": "B",
            "element": "7",
            "field": "load_mw",
            "start": "2027-01-04T01:00:00Z",
            "values": [95],
        }
    ],
    "askQuote": _TRADE,
    "submitTransactions": _TRADE | {"id": "t3"},
    "cancelTransaction": {},
    "createJob": _STUDY,
    "settleJob": {},
    "reverseSettlement": {},
    "addAdjustment": {
        "payer": "market:A",
        "payee": "participant:factory-d",
        "market": "A",
        "amount": "12.50",
        "reason": "A fee that was charged twice.",
    },
    "createKey": {"name": "desk", "role": "trader", "case": _CASE, "participants": ["plant-a"]},
    "createBatch": _STUDY | {"sweep": {"markets/A/load_factor": [0.9, 1.1]}},
    "issueStatement": {},
    "recordPayment": {
        "statement": 1,
        "counterparty": "participant:factory-d",
        "amount": "10.00",
        "reference": "transfer 4711",
    },
    "createWebhook": {"url": "https://desk.example/tieline", "types": ["transaction.confirmed"]},
    "changeWebhook": {"active": False},
}
# By the step of the path that comes before the parameter. Generated ids are reached by links.
_IDS: dict[str, Any] = {
    "cases/{case}": _CASE,
    "markets/{market}": "A",
    "markets/{id}": _MARKET["id"],
    "tie-lines/{id}": _TIE_LINE["id"],
    "participants/{id}": _PARTICIPANT["id"],
    "outages/{id}": _OUTAGE["id"],
    "transactions/{id}": "t3",
    "statements/{number}": 1,
    "solvers/{name}": "routing",
    "tables/{name}": "charges",
    "export/{form}": "xlsx",
    "templates/{form}": "xlsx",
}
_PARAMETERS: dict[str, dict[str, Any]] = {
    "deleteCase": {"case": _OWN_CASE},
    "deleteSeries": {"kind": "bus"},
}
# The field of an answer that fills a parameter, where their names differ.
_FIELDS = {"cases/{case}": "name", "markets/{market}": "id", "adjustments/{id}": "entry"}


def add_examples(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    for path, operations in result["paths"].items():
        slots = re.findall(r"([\w-]+/\{(\w+)\})", path)
        ids = {name: _IDS[step] for step, name in slots if step in _IDS}
        for operation in operations.values():
            _illustrate(operation, ids | _PARAMETERS.get(operation["operationId"], {}))
        if "post" in operations and (links := dict(_links(path, result["paths"]))):
            for status, answer in operations["post"]["responses"].items():
                if status.startswith("2"):
                    answer["links"] = links
    return result


def _illustrate(operation: dict[str, Any], values: dict[str, Any]) -> None:
    for parameter in operation.get("parameters", ()):
        if parameter.get("required") and parameter["name"] in values:
            parameter["example"] = values[parameter["name"]]
    if (name := operation["operationId"]) in _BODIES:
        operation["requestBody"]["content"]["application/json"]["example"] = _BODIES[name]


def _links(collection: str, paths: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """From a POST to a collection, to all that can be done with what it made."""
    known = {name: f"$request.path.{name}" for name in re.findall(r"\{(\w+)\}", collection)}
    for path, operations in paths.items():
        if item := re.match(re.escape(collection) + r"/\{(\w+)\}", path):
            field = _FIELDS.get("/".join(item[0].split("/")[-2:]), item[1])
            parameters = known | {item[1]: f"$response.body#/{field}"}
            for operation in operations.values():
                name = operation["operationId"]
                yield name, {"operationId": name, "parameters": parameters}

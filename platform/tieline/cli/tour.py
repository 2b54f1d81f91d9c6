"""The demo's script. It uses nothing but the REST API, as a trading system would.

It stops at the first figure that differs from its example's `expected.json`.
"""

import itertools
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import click
import httpx

from tieline_solvers.host import example_cases

from .display import console, print_table

WEEK = "three-markets-week"
_SATURDAY = {"start": "2027-05-08T00:00:00+02:00", "end": "2027-05-09T00:00:00+02:00"}
_OUTAGE = {
    "id": "storm",
    "kind": "generator",
    "market": "north",
    "element": "wind",
    "start": "2027-05-08T17:00:00+02:00",
    "end": "2027-05-08T20:00:00+02:00",
}
# Each paper's example, with its first author and its own method.
_PAPERS = {
    "four-markets": ("Tai", "bellman-ford"),
    "five-areas": ("Wei", "agents"),
    "thirty-bus": ("Dalabeih", "minimal-path"),
    "two-microgrids": ("Mo", "subgradient"),
    "fifteen-consumers": ("HomChaudhuri", "market"),
}


class Tour:
    def __init__(self, url: str, key: str) -> None:
        headers = {"Authorization": f"Bearer {key}", "Prefer": "wait=120"}
        self._http = httpx.Client(
            base_url=f"{url}/api/v1", headers=headers, timeout=150, trust_env=False
        )

    def run(self) -> None:
        examples = example_cases()
        with self._http:
            self._week(examples.pop(WEEK))
            solved = {name: self._example(folder) for name, folder in examples.items()}
        rows = [_paper_row(name, solved[name].runs) for name in _PAPERS]
        title = "== Each paper's case: total cost by its own method, and by the exact one"
        print_table(title, ("paper", "case", "method", "cost", "exact"), rows)
        out = console()
        out.print("\nBooked in four-markets:")
        for trade in solved["four-markets"].trades:
            out.print(f"  {_power(trade)}, by {' > '.join(trade['route'])}, for {_cost(trade)}")
        out.print(f"Also run: {', '.join(name for name in solved if name not in _PAPERS)}.")
        count = sum(len(one.runs) for one in solved.values())
        out.print(f"All {count} runs gave the expected figures.")

    def _week(self, folder: Path) -> None:
        document, runs = _read(folder)
        requests = document.pop("transactions")
        case = self._load(document)
        _heading(f"== {case}")
        console().print(document["description"])
        quote = self._quote(case, requests[0])
        requests[0]["max_cost"] = quote["total_cost"]
        trades = self._book(case, requests, runs[0])
        _check("the booking's cost", trades[0]["total_cost"], quote["total_cost"])
        rows = [[_power(one), one["status"], _amount(one)] for one in trades]
        title = "2. It is booked at that price, and the week's other trades follow"
        print_table(title, ("trade", "status", quote["currency"]), rows)
        [refused] = (one for one in trades if one["status"] == "refused")
        _check("the limit", refused["limits"][0]["id"], "east-south")
        _heading(f"3. A loop flow refuses {_power(refused)}")
        console().print("It is sold from north to south, but part of it would pass through east.")
        console().print(refused["reason"])
        self._outage(case)
        self._statement(case, "south")

    def _quote(self, case: str, request: dict[str, Any]) -> Any:
        quote = self._call("POST", f"/cases/{case}/quotes", request)
        _heading(f"1. A quote for {_power(quote)}, all week")
        parts = (f"{k.replace('_', ' ')} {float(v):,.2f}" for k, v in quote["breakdown"].items())
        flows = (f"{line} {mw:,.1f}" for line, mw in quote["tie_flows_mw"].items())
        console().print(
            f"It fits, for {_cost(quote)}:\n  {', '.join(parts)}\n"
            f"The MW take both ways round the ring:\n  {', '.join(flows)}"
        )
        return quote

    def _outage(self, case: str) -> None:
        made = self._call("POST", f"/cases/{case}/outages?curtail=true", _OUTAGE)
        cuts = made["curtailment"]["cuts"]
        _check("the cuts", cuts, [{"transaction": "wind-weekend", "kept_mw": 0}] * 3)
        trade = self._call("GET", f"/cases/{case}/transactions/{cuts[0]['transaction']}")
        refund = float(trade["reductions"][-1]["refund"])
        # Three of its 24 like hours, to within the rounding of each hour's charges.
        _check("the refund", refund, float(trade["total_cost"]) * 3 / 24, tolerance=0.1)
        _heading("4. A storm stops north's wind farm on Saturday evening")
        console().print(
            f"Its sale is cut from {cuts[0]['booked_mw']:g} MW to {cuts[0]['kept_mw']:g} for "
            f"{len(cuts)} hours, and {trade['buyer']} gets "
            f"{refund:,.2f} {trade['currency']} back."
        )

    def _statement(self, case: str, market: str) -> None:
        job = self._call("POST", "/jobs", {"case": case, "solver": "dispatch"} | _SATURDAY)
        self._call("POST", f"/jobs/{job['id']}/settle")
        issued = self._call("POST", f"/cases/{case}/markets/{market}/statements", _SATURDAY)
        rows = [
            [one["payer"], one["payee"], float(one["amount_due"])]
            for one in issued["counterparties"]
            if one["payer"]
        ]
        title = f"5. Saturday is dispatched and settled, and {market} issues its statement"
        print_table(title, ("payer", "payee", issued["currency"]), rows)

    def _example(self, folder: Path) -> "_Solved":
        document, runs = _read(folder)
        requests = document.pop("transactions", [])
        case = self._load(document)
        # Other solvers are expected to see no bookings, and routing needs the transactions.
        routing = [run for run in runs if run["solver"] == "routing"]
        done = [self._study(case, run) for run in runs if run not in routing]
        trades = self._book(case, requests, routing[0]) if routing else []
        return _Solved(trades, done + [self._study(case, run) for run in routing])

    def _study(self, case: str, run: dict[str, Any]) -> dict[str, Any]:
        job = self._call(
            "POST", "/jobs", {"case": case, "solver": run["solver"], "options": run["options"]}
        )
        result = self._call("GET", f"/jobs/{job['id']}/result")
        _check(f"{case}: {run['solver']}", result, run["expect"], run["tolerance"])
        return {"options": run["options"], "total_cost": result["total_cost"]}

    def _book(self, case: str, requests: list[Any], run: dict[str, Any]) -> list[Any]:
        trades = [self._call("POST", f"/cases/{case}/transactions", one) for one in requests]
        _check(f"{case}: transactions", trades, run["expect"]["transactions"], run["tolerance"])
        return trades

    def _call(self, method: str, path: str, body: Any = None) -> Any:
        answer = self._http.request(method, path, json=body)
        if answer.status_code not in (200, 201):
            raise click.ClickException(
                f"{method} {path} answered {answer.status_code}: {answer.text}"
            )
        return answer.json()

    def _load(self, document: dict[str, Any]) -> str:
        """An earlier run's cases stay, so this one's get a number."""
        names = (
            f"{document['name']}-{n}" if n > 1 else document["name"] for n in itertools.count(1)
        )
        name: str = next(n for n in names if self._http.get(f"/cases/{n}").status_code != 200)
        self._call("POST", "/cases", document | {"name": name})
        return name


class _Solved(NamedTuple):
    trades: list[Any]
    runs: list[dict[str, Any]]


def _read(folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """An example's document, and its expected runs."""
    document, runs = ((folder / name).read_text() for name in ("case.json", "expected.json"))
    return json.loads(document), json.loads(runs)


def _check(place: str, got: Any, expected: Any, tolerance: float = 1e-6) -> None:
    """Objects must agree in the expected keys, lists item by item, and numbers nearly."""
    if isinstance(expected, dict) and isinstance(got, dict):
        for key, value in expected.items():
            _check(f"{place}.{key}", got.get(key), value, tolerance)
    elif isinstance(expected, list) and isinstance(got, list) and len(got) == len(expected):
        for position, value in enumerate(expected):
            _check(f"{place}[{position}]", got[position], value, tolerance)
    elif isinstance(expected, int | float) and got is not None:
        if not math.isclose(float(got), expected, abs_tol=tolerance):
            raise click.ClickException(f"{place} is {got}, but should be {expected}.")
    elif got != expected:
        raise click.ClickException(f"{place} is {got}, but should be {expected}.")


def _paper_row(case: str, runs: list[dict[str, Any]]) -> list[Any]:
    author, method = _PAPERS[case]
    own = next(run for run in runs if run["options"].get("method") == method)
    exact = next(run for run in runs if run["options"] == own["options"] | {"method": "exact"})
    return [author, case, method, own["total_cost"], exact["total_cost"]]


def _heading(text: str) -> None:
    console().print(f"\n{text}", style="bold")


def _power(trade: dict[str, Any]) -> str:
    shaped = "up to " * bool(trade["profile_mw"])
    return f"{shaped}{trade['mw']:g} MW from {trade['seller']} to {trade['buyer']}"


def _amount(trade: dict[str, Any]) -> float | None:
    return None if trade["total_cost"] is None else float(trade["total_cost"])


def _cost(trade: dict[str, Any]) -> str:
    return f"{_amount(trade):,.2f} {trade['currency']}"

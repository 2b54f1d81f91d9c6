"""The demo's script. It uses nothing but the REST API, as a trading system would."""

import itertools
import json
from typing import Any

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


class Tour:
    def __init__(self, url: str, key: str) -> None:
        headers = {"Authorization": f"Bearer {key}", "Prefer": "wait=120"}
        self._http = httpx.Client(
            base_url=f"{url}/api/v1", headers=headers, timeout=150, trust_env=False
        )

    def run(self) -> None:
        examples = example_cases()
        trades, studies = [], []
        with self._http:
            self._week(json.loads((examples[WEEK] / "case.json").read_text()))
            console().print("\n== The other examples, in brief", style="bold")
            for folder in (folder for name, folder in examples.items() if name != WEEK):
                document = json.loads((folder / "case.json").read_text())
                requests = document.pop("transactions", [])
                name = self._load(document)
                runs = json.loads((folder / "expected.json").read_text())
                studies += [self._study(name, run) for run in runs if run["solver"] != "routing"]
                trades += [[name, *_trade_row(self._book(name, one))] for one in requests]
        print_table("Trades", ("case", *_TRADE_COLUMNS), trades)
        print_table("Studies", ("case", "solver", "options", "status", "total cost"), studies)

    def _week(self, document: dict[str, Any]) -> None:
        requests = {one["id"]: one for one in document.pop("transactions")}
        case = self._load(document)
        console().print(f"\n== {case}", style="bold")
        console().print(document["description"])
        first, *others = requests.values()
        quote = self._quote(case, first)
        booked = [self._book(case, first | {"max_cost": quote["total_cost"]})]
        booked += [self._book(case, one) for one in others]
        rows = [_trade_row(one) for one in booked]
        print_table("2. Booked at that price, then the week's other trades", _TRADE_COLUMNS, rows)
        for refused in (one for one in booked if one["status"] == "refused"):
            console().print(f"\n3. Why {refused['id']} is refused", style="bold")
            console().print(refused["reason"])
        self._outage(case)
        self._statement(case, "south")

    def _quote(self, case: str, request: dict[str, Any]) -> Any:
        quote = self._call("POST", f"/cases/{case}/quotes", request)
        console().print(f"\n1. A quote for {_power(quote)}, all week", style="bold")
        parts = (f"{k.replace('_', ' ')} {float(v):,.2f}" for k, v in quote["breakdown"].items())
        flows = (f"{line} {mw:,.1f} MW" for line, mw in quote["tie_flows_mw"].items())
        console().print(
            f"It fits, for {float(quote['total_cost']):,.2f} {quote['currency']}: "
            f"{', '.join(parts)}.\nThe power takes both ways round the ring: {', '.join(flows)}."
        )
        return quote

    def _outage(self, case: str) -> None:
        made = self._call("POST", f"/cases/{case}/outages?curtail=true", _OUTAGE)
        cuts = made["curtailment"]["cuts"]
        rows = [[c["transaction"], c["period"] % 24, c["booked_mw"], c["kept_mw"]] for c in cuts]
        title = "4. A storm stops north's wind farm on Saturday evening, and its sale is cut"
        print_table(title, ("trade", "hour", "booked MW", "kept MW"), rows)
        for key in dict.fromkeys(cut["transaction"] for cut in cuts):
            trade = self._call("GET", f"/cases/{case}/transactions/{key}")
            refund = float(trade["reductions"][-1]["refund"])
            console().print(f"{trade['buyer']} gets {refund:,.2f} {trade['currency']} back.")

    def _statement(self, case: str, market: str) -> None:
        job = self._call("POST", "/jobs", {"case": case, "solver": "dispatch"} | _SATURDAY)
        self._call("POST", f"/jobs/{job['id']}/settle")
        issued = self._call("POST", f"/cases/{case}/markets/{market}/statements", _SATURDAY)
        rows = [
            [one["payer"], one["payee"], float(one["amount_due"]), one["payment_reference"]]
            for one in issued["counterparties"]
            if one["payer"]
        ]
        title = f"5. Saturday is dispatched and settled. The statement of market {market}"
        print_table(title, ("payer", "payee", issued["currency"], "reference"), rows)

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

    def _study(self, case: str, run: dict[str, Any]) -> list[Any]:
        job = self._call(
            "POST", "/jobs", {"case": case, "solver": run["solver"], "options": run["options"]}
        )
        result = self._call("GET", f"/jobs/{job['id']}/result")
        options = " ".join(
            f"{k}={json.dumps(v)}".replace('"', "") for k, v in run["options"].items()
        )
        return [case, run["solver"], options, result["status"], result["total_cost"]]

    def _book(self, case: str, request: dict[str, Any]) -> Any:
        return self._call("POST", f"/cases/{case}/transactions", request)


_TRADE_COLUMNS = ("id", "trade", "status", "route", "total cost")


def _power(trade: dict[str, Any]) -> str:
    shaped = "up to " * bool(trade["profile_mw"])
    return f"{shaped}{trade['mw']:g} MW from {trade['seller']} to {trade['buyer']}"


def _trade_row(trade: dict[str, Any]) -> list[Any]:
    total = None if trade["total_cost"] is None else float(trade["total_cost"])
    return [trade["id"], _power(trade), trade["status"], " > ".join(trade["route"]), total]

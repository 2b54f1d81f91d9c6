"""The demo's script. It uses nothing but the REST API, as a trading system would."""

import itertools
import json
from typing import Any

import click
import httpx

from tieline_solvers.host import example_cases

from .display import console, print_table


class Tour:
    def __init__(self, url: str, key: str) -> None:
        headers = {"Authorization": f"Bearer {key}", "Prefer": "wait=120"}
        self._http = httpx.Client(
            base_url=f"{url}/api/v1", headers=headers, timeout=150, trust_env=False
        )

    def run(self) -> str:
        """Gives the name of the first case that it loaded."""
        traded, studies = [], []
        with self._http:
            for folder in example_cases().values():
                document = json.loads((folder / "case.json").read_text())
                requests = document.pop("transactions", [])
                name = self._load(document)
                runs = json.loads((folder / "expected.json").read_text())
                studies += [self._study(name, run) for run in runs if run["solver"] != "routing"]
                if requests:
                    console().print(f"\n== {name}: {document['description']}", style="bold")
                    self._trade(name, requests)
                    traded.append(name)
        print_table(
            "== Studies, each run as a job",
            ("case", "solver", "options", "status", "total cost"),
            studies,
        )
        return traded[0]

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

    def _trade(self, case: str, requests: list[dict[str, Any]]) -> None:
        rows = []
        for request in requests:
            got = self._call("POST", f"/cases/{case}/transactions", request)
            trade = f"{got['mw']:g} MW from {got['seller']} to {got['buyer']}"
            if got["status"] != "confirmed":
                console().print(f"\n{got['id']}: {trade} is {got['status']}. {got['reason']}")
                continue
            amounts = map(float, (*got["breakdown"].values(), got["total_cost"]))
            rows.append([got["id"], trade, " > ".join(got["route"]), *amounts])
        columns = ("id", "trade", "route", "energy", "congestion", "wheeling", "tie fees", "total")
        print_table("Confirmed and posted", columns, rows)
        balances = self._call("GET", f"/cases/{case}/balances")["results"]
        balances.sort(key=lambda row: row["account"].startswith("participant:"))
        incomes = [[row["account"], float(row["balance"]), row["currency"]] for row in balances]
        print_table("Income, from the ledger", ("account", "income", ""), incomes)

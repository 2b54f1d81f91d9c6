"""`routing` against a script that calls pandapower's `rundcopp` once per crossing."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline_solvers import load_case
from tieline_solvers.examples import example_cases

from .harness import measure
from .ours import solving
from .pglib import pglib
from .report import COMPARISON, agree, compared, table

_SCRIPT = "benchmarks.peers.crossing_script:routing"
_CHAIN_SAMPLE, _MESH_SAMPLE = 50, 2
# A cost is a sum of differences between optima, and pandapower's are good to about this much.
_WITHIN = 0.005


def _trades(count: int, sellers: list[str], buyers: list[str], most_mw: float) -> list[Any]:
    """A shorter list is the start of a longer one."""
    rng = np.random.default_rng(1)
    return [
        {
            "id": f"t{number}",
            "seller": sellers[rng.integers(len(sellers))],
            "buyer": buyers[rng.integers(len(buyers))],
            "mw": round(rng.uniform(most_mw / 5, most_mw), 3),
        }
        for number in range(count)
    ]


def four_markets(transactions: int) -> dict[str, Any]:
    """The example with trades of 0.05 to 0.25 MW between its plants and factories. 1,000 fit."""
    case = json.loads((example_cases()["four-markets"] / "case.json").read_text())
    trades = _trades(transactions, ["plant-a", "plant-c"], ["factory-b", "factory-d"], 0.25)
    return case | {"transactions": trades}


def mesh(transactions: int, rows: int = 5, columns: int = 6) -> dict[str, Any]:
    """A lattice of IEEE 118-bus markets at different loads, each with a seller and a buyer."""
    rng = np.random.default_rng(1)
    (grid,) = load_case(pglib("118_ieee")).grids.values()
    buses = [bus.id for bus in grid.buses if bus.load_mw > 30]
    units = [unit.id for unit in grid.generators if unit.max_mw > 200]
    names = [f"m{number}" for number in range(rows * columns)]
    pairs = [(k, k + 1) for k in range(len(names)) if (k + 1) % columns]
    pairs += [(k, k + columns) for k in range(len(names) - columns)]
    sellers = [{"id": f"s-{m}", "market": m, "generator": str(rng.choice(units))} for m in names]
    buyers = [{"id": f"b-{m}", "market": m, "bus": str(rng.choice(buses))} for m in names]
    return {
        "name": "mesh",
        "horizon": {"periods": 1},
        "grids": {"ieee": grid.model_dump(mode="json")},
        "markets": [
            {
                "id": name,
                "grid": "ieee",
                "load_factor": round(rng.uniform(0.85, 1.0), 3),
                "wheeling_fee": round(rng.uniform(1, 3), 2),
            }
            for name in names
        ],
        "tie_lines": [
            {
                "id": f"{names[start]}-{names[end]}",
                "from_market": names[start],
                "from_bus": str(rng.choice(buses)),
                "to_market": names[end],
                "to_bus": str(rng.choice(buses)),
                "fee": round(rng.uniform(1, 3), 2),
            }
            for start, end in pairs
        ],
        "participants": sellers + buyers,
        "transactions": _trades(
            transactions, [s["id"] for s in sellers], [b["id"] for b in buyers], 5.0
        ),
    }


def script_seconds_per_transaction(transactions: int = _CHAIN_SAMPLE) -> float:
    """The script's time for each trade of `four_markets(transactions)`, its costs checked."""
    case = four_markets(transactions)
    script = measure(_SCRIPT, case, repeats=3)
    ours = measure(solving, "routing", case, costs, repeats=1)
    agree("four-markets", ours.answer, script.answer, within=_WITHIN)
    return script.seconds / transactions


def costs(result: Any) -> list[float]:
    if refused := [one.id for one in result.transactions if one.status != "confirmed"]:
        raise ValueError(f"the benchmark's trades must all fit, but {refused[0]} does not")
    return [one.total_cost for one in result.transactions]


def _rows() -> Iterator[list[str]]:
    for name, make, count, sample, target in (
        ("`four-markets`", four_markets, 1000, _CHAIN_SAMPLE, 25),
        ("mesh of 30 markets", mesh, 200, _MESH_SAMPLE, 100),
    ):
        script = measure(_SCRIPT, make(sample), repeats=3)
        for size in (count, sample):
            ours = measure(solving, "routing", make(size), costs)
            agree(name, ours.answer[:sample], script.answer, within=_WITHIN)
            work, peer = f"{name}, {size:,} transactions", f"script, first {sample}"
            yield compared(work, peer, ours.per(size), script.per(sample), target)


def main() -> None:
    table("Routing, per transaction", COMPARISON, _rows())

"""`routing` against a script that calls pandapower's `rundcopp` once per crossing."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline_solvers import load_case
from tieline_solvers.examples import example_cases
from tieline_solvers.formats import import_path
from tieline_solvers.model import Grid

from .harness import Measurement, measure
from .ours import solving
from .pglib import QUARTER_HOURS, TEN_O_CLOCK, over_a_day, pglib
from .report import COMPARISON, OVER_PERIODS, agree, compared, over_periods, table

_SCRIPT = "benchmarks.peers.crossing_script:routing"
_RUNDCOPP = "benchmarks.peers.pandapower_opf:dispatch"
_ANGLE_FORM = "benchmarks.peers.angle_form:rise_in_cost"
_CHAIN_SAMPLE, _MESH_SAMPLE = 50, 2
_AC_GRID, _AC_TRADES = "2000_goc", 20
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


def _varied(grid: Grid, rng: np.random.Generator) -> dict[str, Any]:
    """Another grid of the same layout, with reactances, loads and costs of its own."""
    varied = grid.model_dump(mode="json")
    for branch in varied["branches"]:
        branch["x_pu"] *= rng.uniform(0.9, 1.1)
    for bus in varied["buses"]:
        bus["load_mw"] *= rng.uniform(0.9, 1.1)
    for unit in varied["generators"]:
        unit["cost"]["linear"] *= rng.uniform(0.9, 1.1)
    return varied


def mesh(transactions: int, rows: int = 5, columns: int = 6) -> dict[str, Any]:
    """A lattice of markets, each with its own variant of IEEE 118, a seller and a buyer."""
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
        "grids": {name: _varied(grid, rng) for name in names},
        "markets": [
            {
                "id": name,
                "grid": name,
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


def three_ac_markets(transactions: int) -> dict[str, Any]:
    """2000_goc split at its areas. Each trade takes 10 to 50 MW to another market, with no fees."""
    case, rng = import_path(pglib(_AC_GRID), ac_ties=True).case, np.random.default_rng(1)
    parties, trades = {}, []
    for _ in range(transactions):
        source, sink = (case.markets[at] for at in rng.permutation(len(case.markets))[:2])
        units = [u for u in case.grids[source.grid].generators if u.in_service and u.max_mw > 200]
        buses = [bus for bus in case.grids[sink.grid].buses if bus.load_mw > 30]
        unit, bus = (some[rng.integers(len(some))].id for some in (units, buses))
        parties[f"s-{unit}"] = {"market": source.id, "generator": unit}
        parties[f"b-{bus}"] = {"market": sink.id, "bus": bus}
        trades.append({"seller": f"s-{unit}", "buyer": f"b-{bus}", "mw": int(rng.integers(10, 51))})
    participants = [party | {"id": name} for name, party in parties.items()]
    return case.model_dump(mode="json") | {"participants": participants, "transactions": trades}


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
    yield from _ac_rows()


def total_of_costs(result: Any) -> float:
    return sum(costs(result))


def _trading_in(case: dict[str, Any]) -> Measurement:
    """Per transaction. The costs must add up to the rise between two optima of the angle form."""
    ours = measure(solving, "routing", case, total_of_costs)
    theirs = measure(_ANGLE_FORM, pglib(_AC_GRID), case, repeats=1)
    agree(f"trades on {_AC_GRID}", ours.answer, theirs.answer, within=_WITHIN)
    return ours.per(len(case["transactions"]))


def _ac_rows() -> Iterator[list[str]]:
    rundcopp = measure(_RUNDCOPP, pglib(_AC_GRID), repeats=3)
    for count, text, target in ((_AC_TRADES, "transactions", 200), (1, "transaction", None)):
        work = f"{_AC_GRID} in three AC markets, {count} {text}"
        ours = _trading_in(three_ac_markets(count))
        yield compared(work, "one `rundcopp`", ours, rundcopp, target)


def _day_rows() -> Iterator[list[str]]:
    case = three_ac_markets(_AC_TRADES)
    one = _trading_in(over_a_day(case, slice(TEN_O_CLOCK, TEN_O_CLOCK + 1)))
    work = f"{_AC_GRID} in three AC markets, {QUARTER_HOURS} periods"
    yield over_periods(work, one, _trading_in(over_a_day(case)), 30)


def main() -> None:
    table("Routing, per transaction", COMPARISON, _rows())
    table("Routing over a day, per transaction", OVER_PERIODS, _day_rows())

"""`scheduling` on a large mesh: against two minimum-cost flow solvers, and at scale."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from tieline_solvers import Run, load_case
from tieline_solvers.scheduling.exact import CheapestFlow
from tieline_solvers.scheduling.system import System

from .harness import Work, measure
from .ours import solving
from .report import COMPARISON, agree, compared, duration, table

_MARKETS, _PERIODS = 2000, 24
# networkx starts each period afresh, so these stand for the day.
_SAMPLE = list(range(0, _PERIODS, 4))
_PEERS = "benchmarks.peers.min_cost_flow"


def mesh(markets: int, periods: int, supply: float = 1.0) -> dict[str, Any]:
    """Markets on a plane, joined to their nearest neighbours. Each has a buyer, half a seller."""
    rng = np.random.default_rng(1)
    places = rng.random((markets, 2))
    nearest = KDTree(places).query(places, 12)[1]
    pairs = dict.fromkeys(
        (min(market, other), max(market, other))
        for rank in range(1, 12)
        for market, other in enumerate(nearest[:, rank].tolist())
    )
    day = 1 + 0.2 * np.sin(np.arange(periods) * np.pi / 12)
    buyers = [
        {
            "id": f"buyer-{market}",
            "market": f"m{market}",
            "demand_mw": (rng.uniform(10, 100) * day * rng.uniform(0.95, 1.05, periods))
            .round(2)
            .tolist(),
        }
        for market in range(markets)
    ]
    sellers = [
        {
            "id": f"seller-{market}",
            "market": f"m{market}",
            "capacity_mw": round(supply * rng.uniform(150, 450), 2),
            "cost": {"linear": round(rng.uniform(10, 60), 2)},
        }
        for market in range(0, markets, 2)
    ]
    return {
        "name": "mesh",
        "horizon": {"periods": periods},
        "markets": [
            {"id": f"m{market}", "wheeling_fee": round(rng.uniform(0.5, 3), 2)}
            for market in range(markets)
        ],
        "tie_lines": [
            {
                "id": f"t{number}",
                "from_market": f"m{start}",
                "to_market": f"m{end}",
                "fee": round(rng.uniform(0.5, 3), 2),
                "capacity_mw": round(rng.uniform(100, 300), 2),
            }
            for number, (start, end) in enumerate(list(pairs)[: 3 * markets])
        ],
        "participants": buyers + sellers,
    }


def _period_costs(result: Any) -> list[float]:
    periods, costs = zip(*((trade.period, trade.cost) for trade in result.trades), strict=True)
    return np.bincount(periods, costs).tolist()


def _flows_alone(document: dict[str, Any]) -> Work:
    """The part of the solver that does what the peers do."""
    case = load_case(document)

    def run() -> list[float]:
        system = System(case)
        flows = CheapestFlow(system, Run())
        return [system.cost_per_hour(flows.solve(system, period)) for period in system.periods]

    return Work(run)


def _rows() -> Iterator[list[str]]:
    case = mesh(_MARKETS, _PERIODS)
    networkx = measure(f"{_PEERS}:networkx", case, _SAMPLE, repeats=3)
    networkx = networkx._replace(seconds=networkx.seconds * _PERIODS / len(_SAMPLE))
    ortools = measure(f"{_PEERS}:ortools", case)
    for work, ours, targets in (
        ("full result", measure(solving, "scheduling", case, _period_costs, repeats=3), (3, 1)),
        ("flows alone", measure(_flows_alone, case), (None, None)),
    ):
        agree(f"{work}, networkx", [ours.answer[k] for k in _SAMPLE], networkx.answer, rel=1e-9)
        agree(f"{work}, OR-Tools", ours.answer, ortools.answer, rel=1e-9)
        yield compared(work, f"networkx, from {len(_SAMPLE)} periods", ours, networkx, targets[0])
        yield compared(work, "OR-Tools", ours, ortools, targets[1])


def main() -> None:
    table(f"Scheduling, {_MARKETS:,} markets and {_PERIODS} periods", COMPARISON, _rows())


def _figures(result: Any) -> list[str]:
    gap = "" if result.gap is None else f"{result.gap:.1%}"
    return [gap, f"{len(result.charges):,}", f"{len(result.model_dump_json()) / 1e6:.1f}"]


def _scale_rows() -> Iterator[list[object]]:
    for label, periods, supply, options in (
        ("`exact`", 1, 1.0, {}),
        ("`exact`, short supply", 1, 0.3, {}),
        ("`exact`", _PERIODS, 1.0, {}),
        ("`agents`", 1, 1.0, {"method": "agents"}),
        ("`agents`, `firm`", 1, 1.0, {"method": "agents", "firm": True}),
    ):
        case = mesh(_MARKETS, periods, supply)
        ours = measure(solving, "scheduling", case, _figures, repeats=1, **options)
        yield [label, periods, *ours.answer, duration(ours.seconds), f"{ours.peak_mb:.0f}"]


def scale() -> None:
    columns = ("method", "periods", "gap", "charges", "JSON MB", "time", "MB")
    table("Scheduling at scale", columns, _scale_rows())

"""`congestion` on PGLib's 2869_pegase: against pandapower, and its methods side by side."""

import importlib
from typing import Any

from .dispatch import TOOLS, against
from .harness import Work, measure
from .ours import solving
from .pglib import pglib
from .report import COMPARISON, duration, table

_GRID = "2869_pegase"
_RUNS: dict[str, dict[str, Any]] = {
    "`exact`": {},
    "`minimal-path`": {"method": "minimal-path"},
    "`minimal-path`, `step_mw=10`": {"method": "minimal-path", "step_mw": 10},
    "`exact`, `n_minus_1`": {"n_minus_1": True},
    "`exact`, `power_flow=ac`": {"power_flow": "ac"},
}


def main() -> None:
    rows = against("congestion", _GRID, {"pandapower": TOOLS["pandapower"]}, 20)
    table("Congestion", COMPARISON, rows)


def _figures(result: Any) -> list[str]:
    ((period,),) = (market.periods for market in result.markets.values())
    figures = (period.final_cost, period.congestion_cost, period.remaining_overload_mw)
    cells = ["" if figure is None else f"{figure:,.2f}" for figure in figures]
    return [period.status, *cells, f"{len(period.trace):,}"]


def _method(options: dict[str, Any]) -> Work:
    if options.get("power_flow") == "ac":
        importlib.import_module("pandapower")
    return solving("congestion", pglib(_GRID), _figures, **options)


def methods() -> None:
    runs = ((label, measure(_method, options, repeats=1)) for label, options in _RUNS.items())
    table(
        "Congestion's methods",
        ("run", "status", "cost", "congestion cost", "overload MW", "steps", "time", "MB"),
        ([label, *run.answer, duration(run.seconds), f"{run.peak_mb:.0f}"] for label, run in runs),
    )

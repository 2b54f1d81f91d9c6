"""The screening of every outage, on which `n-1` rests, against pypowsybl's security analysis."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tieline_solvers import load_case
from tieline_solvers.network.dc import DcNetwork
from tieline_solvers.network.inputs import PeriodInputs
from tieline_solvers.network.overrides import Ratings
from tieline_solvers.plugin import Run

from .harness import Work, attempt, measure
from .ours import solving
from .pglib import pglib
from .report import COMPARISON, agree, compared, table

_GRID = "2869_pegase"
_PEER = "benchmarks.peers.powsybl_security:screening"
_WITHIN_MW = 0.001


def outputs_mw(result: Any) -> list[float]:
    ((period,),) = (market.periods for market in result.markets.values())
    return list(period.generation_mw.values())


def screening(path: Path, output_mw: list[float]) -> Work:
    """From a loaded grid to each branch's worst overload in MW, or zero."""
    (grid,) = load_case(path).grids.values()

    def run() -> Any:
        network = DcNetwork(grid)
        inputs = PeriodInputs(network, ratings=Ratings(is_secured=True))
        made_mw = np.bincount(network.generator_bus, output_mw, len(network.buses))
        flows_mw = network.flows(made_mw - inputs.demand_mw)
        found = inputs.limits.after_outages(flows_mw, 0.0, Run())
        return np.bincount(found.branch, inputs.limits.excess_of(found, flows_mw), len(flows_mw))

    return Work(run)


def _rows() -> Iterator[list[str]]:
    path = pglib(_GRID)
    output_mw = measure(solving, "dispatch", path, outputs_mw, repeats=1).answer
    ours, theirs = measure(screening, path, output_mw), attempt(_PEER, path, output_mw, repeats=3)
    if theirs:
        agree(f"{_GRID} in pypowsybl", ours.answer, theirs.answer, within=_WITHIN_MW)
    yield compared(f"every outage of {_GRID}", "pypowsybl, fast mode", ours, theirs, 20)


def main() -> None:
    table("Screening", COMPARISON, _rows())

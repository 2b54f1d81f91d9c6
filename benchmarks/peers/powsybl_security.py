"""pypowsybl's DC security analysis, in OpenLoadFlow's fast mode."""

from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pypowsybl

from ..harness import NotConverged, Work
from .grid_arrays import GridArrays

_KV = 100.0


def _frame(names: Any, index: str = "id", **columns: Any) -> Any:
    return pd.DataFrame(columns, index=pd.Index(names, name=index))


def _network(grid: GridArrays, output_mw: list[float]) -> Any:
    """The same DC model. A branch's id is its position, and only a phase shifter is no line."""
    net = pypowsybl.network.create_empty()
    buses = np.array([f"bus{number}" for number in range(len(grid.load_mw))], dtype=object)
    levels, at = buses + "-level", grid.generator_bus
    net.create_substations(id="all")
    net.create_voltage_levels(
        _frame(levels, substation_id="all", topology_kind="BUS_BREAKER", nominal_v=_KV)
    )
    net.create_buses(_frame(buses, voltage_level_id=levels))
    net.create_loads(
        _frame(buses + "-load", voltage_level_id=levels, bus_id=buses, p0=grid.load_mw, q0=0.0)
    )
    units = _frame(
        [f"unit{number}" for number in range(len(at))],
        voltage_level_id=levels[at],
        bus_id=buses[at],
        min_p=grid.min_mw,
        max_p=grid.max_mw,
        target_p=output_mw,
    )
    net.create_generators(units.assign(target_v=_KV, voltage_regulator_on=True))
    branches = _frame(
        list(map(str, range(len(grid.limit_mw)))),
        voltage_level1_id=levels[grid.from_bus],
        bus1_id=buses[grid.from_bus],
        voltage_level2_id=levels[grid.to_bus],
        bus2_id=buses[grid.to_bus],
        r=0.0,
        x=_KV**2 / grid.mw_per_radian,
    )
    shifts = grid.shift_mw != 0
    net.create_lines(branches[~shifts].assign(g1=0.0, b1=0.0, g2=0.0, b2=0.0))
    net.create_2_windings_transformers(
        branches[shifts].assign(g=0.0, b=0.0, rated_u1=_KV, rated_u2=_KV)
    )
    shifters, alpha = branches.index[shifts], np.degrees(grid.shift_mw / grid.mw_per_radian)[shifts]
    net.create_phase_tap_changers(
        _frame(shifters, regulation_mode="CURRENT_LIMITER", regulating=False, low_tap=0, tap=0),
        _frame(shifters, g=0.0, b=0.0, r=0.0, x=0.0, rho=1.0, alpha=alpha),
    )
    limits = _frame(
        branches.index, "element_id", value=grid.emergency_limit_mw, acceptable_duration=-1
    )
    net.create_loading_limits(limits.assign(side="ONE", name="rating", type="ACTIVE_POWER"))
    return net


def _outages(grid: GridArrays) -> list[str]:
    """The loss of a branch that splits the grid is left out, as Tieline leaves it out."""
    ends = list(zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return [str(at) for at, pair in enumerate(ends) if frozenset(pair) not in bridges]


def screening(path: Path, output_mw: list[float]) -> Work:
    """Its answer is each branch's worst overload in MW, or zero."""
    pypowsybl.set_config_read(False)
    grid = GridArrays(path)
    net, analysis = _network(grid, output_mw), pypowsybl.security.create_analysis()
    analysis.add_single_element_contingencies(_outages(grid))
    parameters = pypowsybl.security.Parameters(
        pypowsybl.loadflow.Parameters(distributed_slack=False),
        # It would otherwise keep quiet about a small rise on a branch that is full already.
        pypowsybl.security.IncreasedViolationsParameters(0.0, 0.0, 0.0, 0.0, 0.0),
        provider_parameters={"dcFastMode": "true", "threadCount": "1"},
    )

    def overloads_mw(result: Any) -> list[float]:
        if any(one.status.name != "CONVERGED" for one in result.post_contingency_results.values()):
            raise NotConverged
        found, worst_mw = result.limit_violations.reset_index(), np.zeros(len(grid.limit_mw))
        excess_mw = (abs(found["value"]) - found["limit"]).to_numpy()
        np.maximum.at(worst_mw, found["subject_id"].astype(int).to_numpy(), excess_mw)
        return list(worst_mw)

    return Work(lambda: analysis.run_dc(net, parameters), overloads_mw)

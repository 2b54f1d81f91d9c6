"""AC power flow by Newton's method, on pandapower.

The model is MATPOWER's: a branch is a pi section behind an ideal transformer at its `from_bus`,
and a generator holds its bus at its voltage, whatever reactive power that takes, unless it has
a fixed reactive output.

The grid is in per unit, so base voltages do not matter and every bus is handed over at 1 kV.
Every branch becomes a transformer whose high-voltage side is `from_bus`, so that no tap or phase
shift changes sides. pandapower's transformers take no capacitance, so what leads to earth
becomes shunts.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..model.fields import Floats, Ints
from ..model.grid_index import components
from ..optimize.tolerances import TOLERANCE_MW
from .dc import DcNetwork
from .slacks import slack_buses, voltage_holders

Phasors = NDArray[np.complex128]

# Stands in for a reactance of zero. Rounding would swamp the flow over a smaller one.
_JOIN_PU, _JOIN_PER_RESISTANCE = 1e-7, 1e-6
# On a smaller base the same ohms are fewer per unit.
_JOIN_BASE_MVA = 100.0
# The mismatch to reach, unless rounding over the smallest impedance is larger.
_MISMATCH_PU, _ROUNDING = 1e-10, 2e-15
_LEAST_LOSS_MW = 1e-9
_MOST_ITERATIONS = 30


class NoPowerFlow(Exception):
    """The AC equations could not be solved. The message says why, as part of a sentence."""


@dataclass(frozen=True)
class AcFlow:
    """Arrays follow the order of the network's elements in service."""

    voltage_pu: Phasors
    """Zero in an island that nothing energises."""
    from_mw: Floats
    """Enters each branch at its `from_bus`."""
    to_mw: Floats
    """Enters each branch at its `to_bus`."""
    generated_mvar: Floats
    """Per bus, what holding its voltage takes beside any fixed reactive output."""
    missing_mw: Floats
    """What each island's slack bus had to inject beyond its schedule."""

    @property
    def losses_mw(self) -> Floats:
        """Per branch."""
        return self.from_mw + self.to_mw

    @property
    def midpoint_mw(self) -> Floats:
        """Each branch's flow from its `from_bus`, less half of its losses."""
        return (self.from_mw - self.to_mw) / 2


@contextmanager
def _quiet_pandapower() -> Iterator[Any]:
    """pandapower, which takes seconds to import, with its warnings and log held back."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            import pandapower

            yield pandapower
    finally:
        logger.setLevel(level)


class AcNetwork:
    """One topology in pandapower. Each solve changes it, so it is not shared between runs."""

    def __init__(self, dc: DcNetwork) -> None:
        self.dc, self.base_mva = dc, dc.grid.base_mva
        r_pu, x_pu, g_pu, b_pu, self.tap, self.shift_deg = (
            np.array([(b.r_pu, b.x_pu, b.g_pu, b.b_pu, b.tap, b.shift_deg) for b in dc.branches])
            .reshape(-1, 6)
            .T
        )
        self.to_earth_pu: Phasors = (g_pu + 1j * b_pu) / 2
        """The admittance at each end of a branch, behind its tap."""
        least_pu = _JOIN_PU * min(self.base_mva / _JOIN_BASE_MVA, 1.0)
        join_pu = np.maximum(least_pu, _JOIN_PER_RESISTANCE * abs(r_pu))
        self.impedance_pu: Phasors = r_pu + 1j * np.where(dc.joins, join_pu, x_pu)
        self.shunt_mvar = np.array([bus.shunt_mvar for bus in dc.buses])
        self._tolerance_pu = max(_MISMATCH_PU, _ROUNDING / abs(self.impedance_pu).min(initial=1.0))
        self.tolerance_mw = max(TOLERANCE_MW, 2 * self._tolerance_pu * self.base_mva)
        self._choose_sources()
        if len(self.slack_buses):
            with _quiet_pandapower() as pandapower:
                self._net = self._to_pandapower(pandapower)

    def _choose_sources(self) -> None:
        """The buses that hold a voltage, and one of them per island as its slack."""
        dc = self.dc
        count = len(dc.buses)
        solid = dc.joins & (self.impedance_pu.real == 0) & (self.tap == 1)
        node = components(count, dc.from_bus[solid], dc.to_bus[solid])
        holders = voltage_holders(dc)
        self.slack_buses: Ints = slack_buses(dc)
        self.held_buses: Ints = np.union1d(dc.generator_bus[holders], self.slack_buses)
        self.energised: NDArray[np.bool_] = np.isin(dc.island, dc.island[self.slack_buses])
        # As in MATPOWER, the last generator at a node sets its voltage. One with a fixed reactive
        # output does so only as the slack of an island that has no other kind.
        units = [*np.flatnonzero(np.isin(dc.generator_bus, self.slack_buses)), *holders]
        held_pu = {node[dc.generator_bus[at]]: dc.generators[at].voltage_pu for at in units}
        self._held_pu = np.array([held_pu.get(label, 1.0) for label in node])
        fixed_mvar = [unit.fixed_mvar or 0.0 for unit in dc.generators]
        self._fixed_mvar = np.bincount(dc.generator_bus, fixed_mvar, count)

    def _to_pandapower(self, pandapower: Any) -> Any:
        dc, count = self.dc, len(self.dc.buses)
        net = pandapower.create_empty_network(sn_mva=self.base_mva, add_stdtypes=False)
        buses = pandapower.create_buses(net, count, vn_kv=1.0)
        pandapower.create_loads(net, buses, p_mw=0.0)
        pandapower.create_gens(
            net,
            self.held_buses,
            p_mw=0.0,
            vm_pu=self._held_pu[self.held_buses],
            slack=np.isin(self.held_buses, self.slack_buses),
        )
        to_earth_mva = dc.shunt_mw + 1j * self.shunt_mvar
        np.add.at(to_earth_mva, dc.from_bus, self.to_earth_pu * self.base_mva / self.tap**2)
        np.add.at(to_earth_mva, dc.to_bus, self.to_earth_pu * self.base_mva)
        pandapower.create_shunts(
            net, buses, q_mvar=-to_earth_mva.imag, p_mw=to_earth_mva.real, vn_kv=1.0
        )
        if dc.branches:
            pandapower.create_transformers_from_parameters(
                net,
                hv_buses=dc.from_bus,
                lv_buses=dc.to_bus,
                sn_mva=self.base_mva,
                vn_hv_kv=self.tap,
                vn_lv_kv=1.0,
                vkr_percent=100 * self.impedance_pu.real,
                vk_percent=100 * abs(self.impedance_pu) * np.sign(self.impedance_pu.imag),
                pfe_kw=0.0,
                i0_percent=0.0,
                shift_degree=self.shift_deg,
            )
        return net

    def flow(self, injection_mw: Floats, load_mvar: Floats, *, warm: bool = False) -> AcFlow:
        """Solve for each bus's injection, which counts `shunt_mw` as load as the DC model does.

        `warm` first tries from the last solution.
        """
        dc = self.dc
        drawn_mw = -injection_mw - dc.shunt_mw
        if len(dead := np.flatnonzero(~self.energised & (abs(injection_mw) > TOLERANCE_MW))):
            raise NoPowerFlow(
                f'the island of bus "{dc.buses[dead[0]].id}" carries power, but has no generator '
                "or DC link to hold its voltage"
            )
        missing_mw = np.zeros(len(dc.island_root))
        if not len(self.slack_buses):
            idle, level = np.zeros(len(dc.branches)), np.zeros(len(dc.buses))
            return AcFlow(level.astype(complex), idle, idle, level, missing_mw)
        net = self._net
        net.load["p_mw"], net.load["q_mvar"] = drawn_mw, load_mvar - self._fixed_mvar
        if not ((warm and self._converges(None)) or self._converges(self._guess(injection_mw))):
            raise NoPowerFlow(
                f"the AC power flow did not converge in {_MOST_ITERATIONS} Newton iterations"
            )

        def column(table: str, name: str) -> Floats:
            return np.asarray(np.nan_to_num(net[table][name].to_numpy(dtype=float)))

        angle = np.radians(column("res_bus", "va_degree"))
        np.add.at(missing_mw, dc.island[self.held_buses], column("res_gen", "p_mw"))
        generated_mvar = np.zeros(len(dc.buses))
        generated_mvar[self.held_buses] = column("res_gen", "q_mvar")
        size_pu, leak_mw = column("res_bus", "vm_pu"), self.to_earth_pu.real * self.base_mva
        return AcFlow(
            np.asarray(size_pu * np.exp(1j * angle), dtype=complex),
            column("res_trafo", "p_hv_mw") + leak_mw * (size_pu[dc.from_bus] / self.tap) ** 2,
            column("res_trafo", "p_lv_mw") + leak_mw * size_pu[dc.to_bus] ** 2,
            generated_mvar,
            missing_mw,
        )

    def _converges(self, start_pu: Phasors | None) -> bool:
        """With no start, pandapower goes on from its last voltages and matrices."""
        start: dict[str, Any]
        if start_pu is not None:
            start = {"init_vm_pu": abs(start_pu), "init_va_degree": np.degrees(np.angle(start_pu))}
        elif self._net.converged:
            start = {"recycle": {"bus_pq": True, "trafo": False, "gen": False}}
        else:
            return False
        with _quiet_pandapower() as pandapower:
            try:
                pandapower.runpp(
                    self._net,
                    **start,
                    max_iteration=_MOST_ITERATIONS,
                    # Despite its name, this is compared with the mismatch in per unit.
                    tolerance_mva=self._tolerance_pu,
                    trafo_model="pi",
                    voltage_depend_loads=False,
                    numba=False,
                    lightsim2grid=False,
                )
            except pandapower.LoadflowNotConverged:
                self._net.converged = False
                return False
        return True

    def rough_losses_mw(self, injection_mw: Floats) -> Floats:
        """Per bus, half of what its branches would lose at their DC flows."""
        dc = self.dc
        flows_mw = dc.flows(injection_mw) * self.energised[dc.from_bus]
        lost_mw = self.impedance_pu.real * flows_mw**2 / self.base_mva
        return np.asarray(abs(dc.incidence).T @ lost_mw / 2)

    def _guess(self, injection_mw: Floats) -> Phasors:
        """DC angles. pandapower's own would send all that is meant for losses to the slack."""
        dc = self.dc
        weights = self.rough_losses_mw(injection_mw).clip(_LEAST_LOSS_MW)
        spare = np.bincount(dc.island, injection_mw) / np.bincount(dc.island, weights)
        flows_mw = dc.flows(injection_mw - weights * spare[dc.island])
        across = np.where(dc.joins, 0.0, flows_mw / dc.mw_per_radian) + np.radians(self.shift_deg)
        angle = np.zeros(len(dc.buses))
        free = np.setdiff1d(np.flatnonzero(self.energised), self.slack_buses)
        if len(free):
            ends = dc.incidence[:, free]
            angle[free] = spsolve(sparse.csc_array(ends.T @ ends), ends.T @ across)
        return np.asarray(self._held_pu * np.exp(1j * angle))

    def angles_across(self, flow: AcFlow) -> Floats:
        """Each branch's angle from end to end in radians, within half a turn of its shift."""
        shift = np.radians(self.shift_deg)
        product = flow.voltage_pu[self.dc.from_bus] * flow.voltage_pu[self.dc.to_bus].conj()
        return np.asarray(np.angle(product * np.exp(-1j * shift)) + shift)

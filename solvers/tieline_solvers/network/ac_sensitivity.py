"""How an AC power flow answers small changes in the buses' injections.

The unknowns u are the angles of all buses but the slacks, and the voltages that nothing holds.
The power flow's Jacobian J gives  J du = d(injection),  so any quantity q has the factors
(dq/du) J^-1: one solve with the transpose of J.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model.fields import Floats
from .ac import AcFlow, AcNetwork, NoPowerFlow


class AcSensitivity:
    """`from_mw`, `to_mw`, `midpoint_mw` and `across` (the angle): a row of dq/du per branch."""

    def __init__(self, network: AcNetwork, flow: AcFlow) -> None:
        dc, diagonal = network.dc, sparse.diags_array
        self._count = count = len(dc.buses)
        live = np.flatnonzero(network.energised)
        self._free_angles = np.setdiff1d(live, network.slack_buses)
        free_voltages = np.setdiff1d(live, network.held_buses)
        buses = sparse.eye_array(count, format="csr")
        voltage = flow.voltage_pu
        angles = sparse.hstack(
            [buses[:, self._free_angles], 0 * buses[:, free_voltages]], format="csr"
        )
        magnitudes = sparse.hstack(
            [0 * buses[:, self._free_angles], buses[:, free_voltages]], format="csr"
        )
        voltage_slopes = (
            diagonal(1j * voltage) @ angles + diagonal(np.exp(1j * np.angle(voltage))) @ magnitudes
        )

        def power(at: sparse.csr_array, admittance: sparse.csr_array) -> sparse.csr_array:
            """The derivative of S = V conj(I), where V = at @ voltage, I = admittance @ voltage."""
            by_voltage = diagonal((admittance @ voltage).conj()) @ at @ voltage_slopes
            by_current = diagonal(at @ voltage) @ (admittance @ voltage_slopes).conj()
            return sparse.csr_array(network.base_mva * (by_voltage + by_current))

        starts, ends = buses[dc.from_bus], buses[dc.to_bus]
        series = diagonal(1 / network.impedance_pu)
        own = series + diagonal(network.to_earth_pu)
        ratio = diagonal(np.exp(-1j * np.radians(network.shift_deg)) / network.tap)
        into_start = ratio.conj() @ (own @ ratio @ starts - series @ ends)
        into_end = own @ ends - series @ ratio @ starts
        shunts = diagonal((dc.shunt_mw + 1j * network.shunt_mvar) / network.base_mva)
        injected = power(buses, starts.T @ into_start + ends.T @ into_end + shunts)

        self.from_mw: sparse.csr_array = power(starts, into_start).real
        self.to_mw: sparse.csr_array = power(ends, into_end).real
        self.across: sparse.csr_array = dc.incidence @ angles
        slacks = network.slack_buses
        self._slack_of = sparse.csr_array(
            (np.ones(len(slacks)), (dc.island[slacks], slacks)), shape=(len(dc.island_root), count)
        )
        self._at_slacks = self._slack_of @ injected.real
        jacobian = sparse.vstack([injected[self._free_angles].real, injected[free_voltages].imag])
        try:
            self._factor = splu(sparse.csc_array(jacobian))
        except RuntimeError:
            raise NoPowerFlow("the grid is at the point of voltage collapse") from None

    @property
    def midpoint_mw(self) -> sparse.csr_array:
        return (self.from_mw - self.to_mw) / 2

    def factors(self, rows: sparse.csr_array) -> Floats:
        """For each row of dq/du, the rise in q per MW injected at each bus."""
        factors = np.zeros((rows.shape[0], self._count))
        solved = self._factor.solve(rows.toarray().T, trans="T")
        factors[:, self._free_angles] = solved[: len(self._free_angles)].T
        return factors

    def missing_factors(self) -> Floats:
        """For each island, the rise in `AcFlow.missing_mw` per MW injected at each bus."""
        return np.asarray(self.factors(self._at_slacks) - self._slack_of.toarray())

    def response(self, injection_mw: Floats) -> Floats:
        """The change in the unknowns from a change in the buses' injections."""
        change = np.zeros(self._factor.shape[0])
        change[: len(self._free_angles)] = injection_mw[self._free_angles]
        return np.asarray(self._factor.solve(change))

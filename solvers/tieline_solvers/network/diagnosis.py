"""Says why a grid cannot be dispatched, and by how many MW."""

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model import Limit
from ..model.listing import first_few
from ..model.reservation import RESOLUTION_MW
from ..optimize import Program
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .angle_form import AngleForm
from .flow_program import FlowProgram
from .state import GridState

_NOTICEABLE_MW = TOLERANCE_MW / 100


def violated_limits(state: GridState, run: Run) -> list[Limit]:
    """Bookings that cannot be kept; else islands out of balance; else the least total overload."""
    return _overbooked_elements(state) or _imbalances(state, run) or _overloads(state, run)


def _overbooked_elements(state: GridState) -> list[Limit]:
    stranded = [
        Limit(kind=kind, id=element, limit_mw=0, excess_mw=abs(mw))
        for kind, element, mw in state.stranded()
    ]
    outputs_mw = (state.least_output_mw().tolist(), state.inputs.supply.max_mw.tolist())
    return stranded or [
        Limit(kind="generator", id=name, limit_mw=most, excess_mw=round(least - most, 9))
        for name, least, most in zip(state.network.generator_ids, *outputs_mw, strict=True)
        if least > most + RESOLUTION_MW
    ]


def _imbalances(state: GridState, run: Run) -> list[Limit]:
    network, roots, (lower, upper) = state.network, state.network.island_root, state.bounds()
    at_roots = sparse.eye_array(len(network.buses), format="csr")[:, roots]
    injections = sparse.hstack([state.inputs.supply.injections, at_roots, -at_roots], format="csr")
    slacks = np.ones(2 * len(roots))
    program = FlowProgram(network, injections, run)
    program.set_costs(np.concatenate([np.zeros(len(lower)), slacks]))
    bounds = np.concatenate([lower, 0 * slacks]), np.concatenate([upper, np.inf * slacks])
    optimum = program.solve(state.withdrawal_mw(), *bounds, None)
    if optimum is None:
        raise SolverFailure("no imbalance explains why the grid cannot be dispatched")
    return [
        Limit(kind=kind, id=network.buses[root].id, excess_mw=round(mw, 9))
        for kind, amounts in zip(
            ("shortage", "surplus"), optimum.x[len(lower) :].reshape(2, -1).tolist(), strict=True
        )
        for root, mw in zip(roots, amounts, strict=True)
        if mw > _NOTICEABLE_MW
    ]


def _overloads(state: GridState, run: Run) -> list[Limit]:
    network, supply, limits = state.network, state.inputs.supply, state.inputs.limits
    angles, withdrawal_mw = AngleForm(network, supply.injections), state.withdrawal_mw()
    branches = sparse.eye_array(len(network.branches), format="csr")
    overloads = np.ones(2 * len(network.branches))
    program = Program(np.concatenate([angles.costs(0 * supply.linear), overloads]), None, run)
    blocks = [
        [angles.balance_rows(), None, None],
        [angles.flow_rows(branches), branches, -branches],
    ]
    program.add_rows(sparse.block_array(blocks, format="csr"))
    # A rating and an angle limit may exclude each other; the rating then stands for both.
    crossed = limits.flow_min_mw > limits.flow_max_mw
    low_mw = np.where(crossed, -limits.limit_mw, limits.flow_min_mw)
    high_mw = np.where(crossed, limits.limit_mw, limits.flow_max_mw)
    (lower, upper), balance_mw = angles.bounds(*state.bounds()), angles.balance_mw(withdrawal_mw)
    optimum = program.solve(
        np.concatenate([lower, 0 * overloads]),
        np.concatenate([upper, np.inf * overloads]),
        np.concatenate([balance_mw, low_mw - network.shift_flow_mw]),
        np.concatenate([balance_mw, high_mw - network.shift_flow_mw]),
    )
    if optimum is None:
        raise SolverFailure("no overload explains why the grid cannot be dispatched")
    flows_mw = network.flows(supply.injections @ optimum.x[: len(supply.linear)] - withdrawal_mw)
    excess_mw, found = limits.excess_mw(flows_mw), []
    for branch in sorted(np.flatnonzero(excess_mw > _NOTICEABLE_MW), key=lambda b: -excess_mw[b]):
        kind, limit_mw = limits.bound_of(branch, flows_mw[branch])
        name, excess = network.branch_ids[branch], round(float(excess_mw[branch]), 9)
        found.append(Limit(kind=kind, id=name, limit_mw=limit_mw, excess_mw=excess))
    return found


def describe(limits: list[Limit], most: int = 3) -> str:
    """The first few limits, as part of a sentence."""
    return first_few(limits, _phrase, most)


def _phrase(limit: Limit) -> str:
    if limit.kind in ("shortage", "surplus"):
        return f'the island of bus "{limit.id}" has a {limit.kind} of {limit.excess_mw:g} MW'
    noun = "the angle of branch" if limit.kind == "angle" else limit.kind.replace("_", " ")
    return f'{noun} "{limit.id}" is {limit.excess_mw:g} MW over its limit'

"""Says why a grid cannot be dispatched, and by how many MW."""

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model import Limit
from ..model.fields import Floats
from ..model.listing import first_few
from ..optimize import Program
from ..optimize.tolerances import TOLERANCE_MW
from .flow_program import ANGLE_SCALE, FlowProgram
from .opf import Opf
from .situation import Situation

_NOTICEABLE_MW = TOLERANCE_MW / 100


def violated_limits(opf: Opf, situation: Situation) -> list[Limit]:
    """Oversold generators; else islands out of balance; else the least total overload."""
    network, supply = opf.network, opf.supply
    least_mw = supply.least_output_mw(situation)
    oversold = [
        Limit(kind="generator", id=g.id, limit_mw=g.max_mw, excess_mw=round(least - g.max_mw, 9))
        for g, least in zip(network.generators, least_mw.tolist(), strict=True)
        if g.max_mw is not None and least > g.max_mw + 1e-9
    ]
    state = (supply.withdrawal_mw(situation), *supply.bounds(least_mw))
    return oversold or _imbalances(opf, *state) or _overloads(opf, *state)


def _imbalances(opf: Opf, withdrawal_mw: Floats, lower: Floats, upper: Floats) -> list[Limit]:
    network, roots = opf.network, opf.network.island_root
    at_roots = sparse.eye_array(len(network.buses), format="csr")[:, roots]
    injections = sparse.hstack([opf.supply.injections, at_roots, -at_roots], format="csr")
    slacks = np.ones(2 * len(roots))
    costs = np.concatenate([np.zeros(len(lower)), slacks])
    optimum = FlowProgram(network, injections, costs, None, opf.run, branch_limits=False).solve(
        withdrawal_mw, np.concatenate([lower, 0 * slacks]), np.concatenate([upper, np.inf * slacks])
    )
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


def _overloads(opf: Opf, withdrawal_mw: Floats, lower: Floats, upper: Floats) -> list[Limit]:
    network = opf.network
    branches, angles = len(network.branches), network.bus_matrix.shape[1]
    slack = sparse.eye_array(branches)
    program = Program(
        np.concatenate([np.zeros(len(lower) + angles), np.ones(2 * branches)]), None, opf.run
    )
    program.add_rows(
        sparse.block_array(
            [
                [opf.supply.injections, -network.bus_matrix / ANGLE_SCALE, None, None],
                [None, network.flow_matrix / ANGLE_SCALE, slack, -slack],
            ],
            format="csr",
        )
    )
    demand_mw = withdrawal_mw + network.shift_injection_mw
    # A rating and an angle limit may exclude each other; the rating then stands for both.
    crossed = network.flow_min_mw > network.flow_max_mw
    low_mw = np.where(crossed, -network.limit_mw, network.flow_min_mw)
    high_mw = np.where(crossed, network.limit_mw, network.flow_max_mw)
    optimum = program.solve(
        np.concatenate([lower, np.full(angles, -np.inf), np.zeros(2 * branches)]),
        np.concatenate([upper, np.full(angles + 2 * branches, np.inf)]),
        np.concatenate([demand_mw, low_mw - network.shift_flow_mw]),
        np.concatenate([demand_mw, high_mw - network.shift_flow_mw]),
    )
    if optimum is None:
        raise SolverFailure("no overload explains why the grid cannot be dispatched")
    flows_mw = network.flows(opf.supply.injections @ optimum.x[: len(lower)] - withdrawal_mw)
    excess_mw = network.excess_mw(flows_mw)
    limits = []
    for branch in sorted(np.flatnonzero(excess_mw > _NOTICEABLE_MW), key=lambda b: -excess_mw[b]):
        kind, limit_mw = network.bound_of(branch, flows_mw[branch])
        name, excess = network.branches[branch].id, round(float(excess_mw[branch]), 9)
        limits.append(Limit(kind=kind, id=name, limit_mw=limit_mw, excess_mw=excess))
    return limits


def describe(limits: list[Limit], most: int = 3) -> str:
    """The first few limits, as part of a sentence."""
    return first_few(limits, _phrase, most)


def _phrase(limit: Limit) -> str:
    if limit.kind in ("shortage", "surplus"):
        return f'the island of bus "{limit.id}" has a {limit.kind} of {limit.excess_mw:g} MW'
    noun = "the angle of branch" if limit.kind == "angle" else limit.kind.replace("_", " ")
    return f'{noun} "{limit.id}" is {limit.excess_mw:g} MW over its limit'

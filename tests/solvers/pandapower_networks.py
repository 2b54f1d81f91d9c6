"""Compares DC and AC flows with pandapower's, on each of its own networks under 1 MB.

Run it as `python -m tests.solvers.pandapower_networks [NAME...]`. A difference counts as explained
only if it vanishes once pandapower is made to leave out what the import's warnings name.
"""

import copy
import inspect
import logging
import sys
import warnings
from collections import Counter

import pandapower as pp
from pandapower import networks

from tieline_solvers import InvalidCase, solve
from tieline_solvers.formats import import_case

MOST_BYTES = 10**6
# A share of the largest flow.
TOLERANCE = 1e-6
ENDS = [
    ("line", "p_from_mw", "", 1),
    ("trafo", "p_hv_mw", "", 1),
    ("impedance", "p_from_mw", "", 1),
    ("trafo3w", "p_hv_mw", "-hv", 1),
]


def no_open_ends(net):
    """The active power that an open line loses is all that a reactive shunt lacks."""
    opened = net.switch[~net.switch.closed & (net.switch.et == "l")]
    net.line.loc[opened.element, ["r_ohm_per_km", "g_us_per_km"]] = 0.0


def balanced(net):
    for table, create in (("asymmetric_load", pp.create_load), ("asymmetric_sgen", pp.create_sgen)):
        for row in net[table].itertuples():
            mw, mvar = (
                row.p_a_mw + row.p_b_mw + row.p_c_mw,
                row.q_a_mvar + row.q_b_mvar + row.q_c_mvar,
            )
            create(net, row.bus, mw, mvar, scaling=row.scaling, in_service=row.in_service)
        net[table] = net[table].iloc[:0]


def one_slack(net):
    for index in net.ext_grid.index[1:]:
        row = net.ext_grid.loc[index]
        pp.create_gen(net, row.bus, 0.0, row.vm_pu, in_service=row.in_service)
    net.ext_grid = net.ext_grid.iloc[:1]


def constant_loads(net):
    net.load[[column for column in net.load if column.startswith("const_")]] = 0.0


CAUSES = {
    "open at one end": no_open_ends,
    "three phases": balanced,
    "Further slacks": one_slack,
    "depend on voltage": constant_loads,
}


def imported(net):
    return import_case(pp.to_json(net).encode(), "net.json")


def run(net, model):
    with warnings.catch_warnings(action="ignore"):
        if model == "dc":
            pp.rundcpp(net, numba=False)
        else:
            pp.runpp(net, numba=False, tolerance_mva=1e-9)


def agrees(net, case, model):
    run(net, model)
    [ours] = solve("power-flow", case, power_flow=model).markets["net"].periods
    theirs = {
        f"{table}-{index}{suffix}": sign * mw
        for table, column, suffix, sign in ENDS
        for index, mw in net[f"res_{table}"][column].fillna(0).items()
    }
    allowed_mw = TOLERANCE * max(map(abs, theirs.values()), default=0) + 1e-9
    voltages = net.res_bus.vm_pu.dropna().items() if model == "ac" else ()
    return (
        ours.status == "solved"
        and all(abs(ours.flows_mw.get(name, 0) - mw) <= allowed_mw for name, mw in theirs.items())
        and all(abs(ours.voltages_pu[str(bus)] - pu) <= TOLERANCE for bus, pu in voltages)
    )


def verdict(net, model):
    try:
        run(net, model)
    except (pp.LoadflowNotConverged, UserWarning):
        return "not solved by pandapower", ""
    try:
        read = imported(net)
    except InvalidCase as error:
        return "refused", str(error)
    if agrees(net, read.case, model):
        return "match", ""
    named = [cause for cause in CAUSES if any(cause in warning for warning in read.warnings)]
    plain = copy.deepcopy(net)
    for cause in named:
        CAUSES[cause](plain)
    is_explained = named and agrees(plain, imported(plain).case, model)
    return "warned" if is_explained else "UNEXPLAINED", ", ".join(named)


def main(names):
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    tally = Counter()
    for name, make in inspect.getmembers(networks, inspect.isfunction):
        needed = [p for p in inspect.signature(make).parameters.values() if p.default is p.empty]
        if not make.__module__.startswith("pandapower.networks") or (names and name not in names):
            continue
        if any(p.kind != p.VAR_KEYWORD for p in needed):
            continue
        if not isinstance(net := make(), pp.pandapowerNet) or len(pp.to_json(net)) >= MOST_BYTES:
            continue
        for model in ("dc", "ac"):
            outcome, detail = verdict(net, model)
            tally[model, outcome] += 1
            print(name, model, outcome, detail, flush=True)
    for (model, outcome), count in sorted(tally.items()):
        print(f"{model}: {count} {outcome}")
    return any(outcome == "UNEXPLAINED" for _, outcome in tally)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

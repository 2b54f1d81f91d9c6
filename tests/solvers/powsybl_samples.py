"""Small grids in the operators' formats. Run as a program, it has pypowsybl write two more."""

import json
import sys
from pathlib import Path

# A triangle of equal reactances, in which the transformer's 0.08 pu and tap 1.25 make 0.1.
# Bus 3 draws 60 + 20 + 10 MW, and bus 4 is isolated.
RAW = """\
0, 100.0, 33, 0, 0, 50.0 / a comment
Triangle
Q is no end here
1,'Höhe / A', 400.0, 3, 1, 1, 1, 1.0, 0.0
2,'Mill, B', 400.0, 2, 1, 1, 1, 1.0, 0.0
3,'Town', 220.0, 1, 2, 1, 1, 1.0, 0.0
4,'Spare', 220.0, 4, 2, 1, 1, 1.0, 0.0
0 / END OF BUS DATA
3,'1 ',1, 2, 1, 60.0, 5.0, 20.0, 2.0, 10.0, -1.0, 1, 1
2,'1 ',0, 1, 1, 500.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1
4,'1 ',1, 2, 1, 7.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1
0 / END OF LOAD DATA
3,'1 ',1, 0.0, 12.0
0 / END OF FIXED SHUNT DATA
1,'1 ', 0.0, 0.0, 99.0, -99.0, 1.02, 0, 100.0, 0, 1, 0, 0, 1, 1, 100.0, 9999.0, -9999.0, 1, 1.0
2,'1 ', 30.0, 0.0, 20.0, -20.0, 1.01, 0, 100.0, 0, 1, 0, 0, 1, 1, 100.0, 50.0, 10.0, 1, 1.0
0 / END OF GENERATOR DATA
1, 2,'1 ', 0.01, 0.1, 0.02, 100.0, 110.0, 130.0, 0, 0, 0, 0, 1, 1, 0.0, 1, 1.0
1, 2,'2 ', 0.01, 0.1, 0.02, 100.0, 0.0, 0.0, 0, 0, 0, 0, 0, 1, 0.0, 1, 1.0
1, 3,'1 ', 0.0, 0.1, 0.0, 80.0, 90.0, 0.0, 0, 0, 0, 0, 1, 1, 0.0, 1, 1.0
0 / END OF BRANCH DATA
2, 3, 0,'1 ',1,1,1, 0.0, 0.0, 2,'T',1, 1, 1.0
0, 0.08, 100.0
1.25, 0.0, 0.0, 70.0, 75.0, 85.0, 0, 0, 1.5, 0.5, 1.5, 0.5, 33, 0, 0.0, 0.0
1.0, 0.0
0 / END OF TRANSFORMER DATA
1, 1, 0.0, 10.0,'North'
2, 0, 0.0, 10.0,'South'
0 / END OF AREA DATA
0 / END OF TWO-TERMINAL DC DATA
0 / END OF VSC DC LINE DATA
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
1, 2, 'A', 50.0
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA
0 / END OF FACTS DEVICE DATA
0 / END OF SWITCHED SHUNT DATA
0 / END OF GNE DATA
0 / END OF INDUCTION MACHINE DATA
Q
"""

RAWX = json.dumps(
    {
        "network": {
            "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]},
            "bus": {
                "fields": ["ibus", "name", "baskv", "ide"],
                "data": [[1, "A", 110.0, 3], [2, "B", 110.0, 1]],
            },
            "load": {"fields": ["ibus", "loadid", "pl", "ip"], "data": [[2, "1", 40.0, 2.0]]},
            "generator": {"fields": ["ibus", "machid", "pg"], "data": [[2, "1", 10.0]]},
            "acline": {
                "fields": ["ibus", "jbus", "ckt", "rpu", "xpu", "rate1", "rate2"],
                "data": [[1, 2, "1", 0.0, 0.1, 50.0, 60.0]],
            },
        }
    },
    indent=1,
)

# Two paths of 20 ohms join the countries, one through an X-node. 50 MW leave the grid.
UCTE = """\
##C 2007.05.01
##N
##ZBE
BHILL_11 Liège        0 3 400.00 0.00000 0.00000 -350.00 0.00000 0.00000 -900.00 500.000 -500.00
##ZFR
FTOWN_11 Town         0 0        300.000 0.00000 0.00000 0.00000
##ZXX
XBF___11              0 0        0.00000 0.00000 0.00000 0.00000
XOUT__11              0 0        50.0000 0.00000 0.00000 0.00000
##L
BHILL_11 FTOWN_11 1 0 0.1000 20.000 0.000000   1000
BHILL_11 XBF___11 1 0 0.1000 5.0000 0.000000   1000
XBF___11 FTOWN_11 1 0 0.1000 15.000 0.000000    500
FTOWN_11 XOUT__11 1 0 0.1000 10.000 0.000000   1000
##T
##R
"""


def _write(folder):
    """Each grid, with the flows of pypowsybl's own DC power flow."""
    import pandas as pd
    import pypowsybl as pp

    stations = pp.network.create_four_substations_node_breaker_network()
    meshed = pp.network.create_ieee14()
    meshed.create_operational_limits(
        element_id=["L1-2-1"] * 3,
        side=["ONE"] * 3,
        name=["permanent", "long", "short"],
        type=["CURRENT"] * 3,
        value=[1000, 1200, 1500],
        acceptable_duration=[-1, 1200, 60],
    )
    level = {"voltage_level1_id": "VL4", "bus1_id": "B4", "voltage_level2_id": "VL7"}
    meshed.create_2_windings_transformers(
        id="shifter", **level, bus2_id="B7", rated_u1=135, rated_u2=15, r=0, x=0.5, g=0, b=0
    )
    changer = {"id": ["shifter"], "target_deadband": 0.0, "regulation_mode": "CURRENT_LIMITER"}
    step = {"id": ["shifter"], "b": 0.0, "g": 0.0, "r": 0.0, "x": 10.0, "rho": 1.05, "alpha": 4.0}
    meshed.create_phase_tap_changers(
        pd.DataFrame(changer | {"low_tap": 0, "tap": 0}).set_index("id"),
        pd.DataFrame(step).set_index("id"),
    )
    meshed.save(folder / "meshed.zip", "CGMES", {"iidm.export.cgmes.cim-version": "100"})
    stations.save(folder / "stations.xiidm", "XIIDM")
    flows = {}
    for name, network, slacks in (
        ("stations", stations, "S1VL2_0,S3VL1_0"),
        ("meshed", meshed, "VL1_0"),
    ):
        parameters = pp.loadflow.Parameters(
            distributed_slack=False,
            read_slack_bus=False,
            component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED,
            provider_parameters={"slackBusSelectionMode": "NAME", "slackBusesIds": slacks},
        )
        pp.loadflow.run_dc(network, parameters)
        flows[name] = network.get_branches()["p1"].to_dict()
    (folder / "flows.json").write_text(json.dumps(flows))


if __name__ == "__main__":
    _write(Path(sys.argv[1]))

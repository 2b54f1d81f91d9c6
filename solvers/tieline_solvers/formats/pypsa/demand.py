"""PyPSA's loads, each with its own series, as bus loads under one load factor."""

import numpy as np

from ...model.fields import Floats
from ..grid_file import Item
from ..limits import MAX_CELLS, MAX_DERIVED_RESERVATIONS, refuse
from .folder import Folder

_NEGLIGIBLE_MW = 1e-9


def add_demand(folder: Folder, market: str) -> tuple[float | list[float], list[Item]]:
    """Sets each bus's load. Returns the load factor, and reservations for what it cannot say."""
    draft, periods = folder.draft, len(folder.chosen)
    loads = folder.rows("loads")
    if len(loads) * periods > MAX_CELLS:
        refuse("loads.csv", f"its loads and snapshots make more than {MAX_CELLS:,} values")
    series = folder.series("loads", "p_set", loads)
    drawn_mw: dict[str, Floats] = {}
    for load in loads:
        bus, sign = draft.bus(load), -load.number("sign", -1.0)
        values = series.get(load.id) or [load.number("p_set", 0.0)]
        if not all(abs(sign * mw) < 1e12 for mw in values):
            refuse(load.place, "its p_set must be a finite number in every snapshot")
        if load.flag("active", True):
            drawn_mw[bus["id"]] = drawn_mw.get(bus["id"], np.zeros(periods)) + sign * np.array(
                values
            )
            bus["load_mvar"] = bus.get("load_mvar", 0.0) + sign * load.number("q_set", 0.0)
    total_mw = sum(drawn_mw.values(), np.zeros(periods))
    varies = np.ptp(total_mw) > 0 and total_mw.min() >= 0
    factor = total_mw / total_mw.mean() if varies else np.ones(periods)
    reservations: list[Item] = []
    for name, mw in drawn_mw.items():
        draft.buses[name]["load_mw"] = mean_mw = float(mw.mean() if np.ptp(mw) else mw[0])
        rest_mw = mw - mean_mw * factor
        reservations += [
            {"kind": "load", "market": market, "element": name, "period": period, "mw": rest}
            for period, rest in enumerate(rest_mw.tolist())
            if abs(rest) > _NEGLIGIBLE_MW
        ]
        if len(reservations) > MAX_DERIVED_RESERVATIONS:
            refuse(
                "loads-p_set.csv",
                f"needs more than the limit of {MAX_DERIVED_RESERVATIONS:,} reservations; export "
                "fewer snapshots, or choose one with the snapshot option",
            )
    if reservations:
        draft.warnings.append(
            "The loads do not follow one common profile. Each bus has its mean load under the "
            "market's load factor, and load reservations make up the difference. Dispatch, flows "
            "and prices are exact, but a load is charged for its scaled mean alone."
        )
    return (factor.tolist() if varies else 1.0), reservations

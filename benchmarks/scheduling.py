"""Time, peak memory and result size of `scheduling` on a large mesh.

Each row runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import time

import numpy as np
from scipy.spatial import KDTree

from tieline_solvers import load_case, solve


def mesh(markets, tie_lines, periods, supply=1.0, seed=1):
    """Markets on a plane, joined to their nearest neighbours. Each has a buyer, half a seller."""
    rng = np.random.default_rng(seed)
    places = rng.random((markets, 2))
    nearest = KDTree(places).query(places, 12)[1]
    pairs = dict.fromkeys(
        (min(market, other), max(market, other))
        for rank in range(1, 12)
        for market, other in enumerate(nearest[:, rank].tolist())
    )
    day = 1 + 0.2 * np.sin(np.arange(periods) * np.pi / 12)
    buyers = [
        {
            "id": f"buyer-{market}",
            "market": f"m{market}",
            "demand_mw": (rng.uniform(10, 100) * day * rng.uniform(0.95, 1.05, periods))
            .round(2)
            .tolist(),
        }
        for market in range(markets)
    ]
    sellers = [
        {
            "id": f"seller-{market}",
            "market": f"m{market}",
            "capacity_mw": round(supply * rng.uniform(150, 450), 2),
            "cost": {"linear": round(rng.uniform(10, 60), 2)},
        }
        for market in range(0, markets, 2)
    ]
    return {
        "name": "mesh",
        "horizon": {"periods": periods},
        "markets": [
            {"id": f"m{market}", "wheeling_fee": round(rng.uniform(0.5, 3), 2)}
            for market in range(markets)
        ],
        "tie_lines": [
            {
                "id": f"t{number}",
                "from_market": f"m{start}",
                "to_market": f"m{end}",
                "fee": round(rng.uniform(0.5, 3), 2),
                "capacity_mw": round(rng.uniform(100, 300), 2),
            }
            for number, (start, end) in enumerate(list(pairs)[:tie_lines])
        ],
        "participants": buyers + sellers,
    }


def measure(markets, periods, supply, options):
    case = load_case(mesh(markets, 3 * markets, periods, supply))
    start = time.process_time()
    result = solve("scheduling", case, **options)
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"| {options} | {periods} | {supply} | {result.status} | {result.gap} | {seconds:.2f} "
        f"| {peak_mb:.0f} | {len(result.charges):,} | {len(result.model_dump_json()) / 1e6:.1f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=2000, help="with three tie lines each")
    markets = parser.parse_args().markets
    print("| options | periods | supply | status | gap | CPU s | peak MB | charges | JSON MB |")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for row in (
            (1, 1.0, {"method": "exact"}),
            (24, 1.0, {"method": "exact"}),
            (1, 0.3, {"method": "exact"}),
            (1, 1.0, {"method": "agents"}),
            (1, 1.0, {"method": "agents", "firm": True}),
        ):
            print(pool.apply(measure, (markets, *row)), flush=True)


if __name__ == "__main__":
    main()

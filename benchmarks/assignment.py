"""`assignment`: the gap of `market` at the paper's sizes, or time and peak memory at scale."""

import argparse
import multiprocessing
import resource
import time

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from tieline_solvers import load_case, solve

PAPER_SIZES = (5, 10, 15, 20, 25, 30, 50, 100)
SEEDS = 20


def square(size, seed, equal_demand=False):
    """As many producers as consumers, spread over a square of side 100."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (2, size, 2)).tolist()
    demand_mw = [5.0] * size if equal_demand else rng.uniform(1, 10, size).round(2).tolist()
    producers = [
        {"id": f"p{number}", "market": "m", "location": place, "capacity_mw": 12}
        for number, place in enumerate(places[0])
    ]
    consumers = [
        {"id": f"c{number}", "market": "m", "location": place, "demand_mw": demand_mw[number]}
        for number, place in enumerate(places[1])
    ]
    return load_case(
        {"name": "square", "markets": [{"id": "m"}], "participants": producers + consumers}
    )


def gaps():
    print("| size | mean gap | worst gap | optimal | mean rounds |")
    for size in PAPER_SIZES:
        cases = (square(size, seed, equal_demand=True) for seed in range(SEEDS))
        results = [solve("assignment", case, method="market") for case in cases]
        found = np.array([result.gap for result in results])
        print(
            f"| {size} | {found.mean():.3%} | {found.max():.3%} "
            f"| {(found < 1e-9).sum()} of {SEEDS} "
            f"| {np.mean([len(result.trace) for result in results]):.0f} |"
        )


def bare_scipy(case):
    size = len(case.participants) // 2
    producers, consumers = case.participants[:size], case.participants[size:]
    costs = cdist([c.location for c in consumers], [p.location for p in producers])
    costs *= np.array([c.demand_mw for c in consumers])[:, None]
    return costs[linear_sum_assignment(costs)].sum()


def measure(size, options):
    case = square(size, seed=1)
    start = time.process_time()
    if options is None:
        cost, gap = bare_scipy(case), 0.0
    else:
        result = solve("assignment", case, **options)
        cost, gap = result.total_cost, result.gap
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    name = options or "bare SciPy"
    return f"| {name} | {cost:.6f} | {gap:.3%} | {seconds:.2f} | {peak_mb:.0f} |"


def scale(size):
    """Each row runs in a process of its own, so that its peak memory is its own."""
    print("| options | cost | gap | CPU s | peak MB |")
    methods = [{"method": method} for method in ("exact", "auction", "market")]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for options in (None, *methods, {"exclusive": False}):
            print(pool.apply(measure, (size, options)), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("gaps", "scale"))
    parser.add_argument("--size", type=int, default=5000, help="of each side, for scale")
    arguments = parser.parse_args()
    if arguments.part == "gaps":
        gaps()
    else:
        scale(arguments.size)


if __name__ == "__main__":
    main()

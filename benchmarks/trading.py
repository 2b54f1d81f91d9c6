"""Time, peak memory and result size of `trading`.

    OPENBLAS_NUM_THREADS=1 python -m benchmarks.trading

Each row runs in a process of its own, from a loaded case to the full result.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

from tests.solvers.trading_cases import large_case
from tieline_solvers import load_case, solve
from tieline_solvers.examples import example_cases
from tieline_solvers.registry import registry

RUNS = [
    ("exact", 200, False),
    ("exact", 1000, False),
    ("exact", 50, True),
    ("exact", 200, True),
    ("exact", None, True),
    ("subgradient", 200, False),
    ("subgradient", 1000, False),
    ("subgradient", 200, True),
    ("subgradient", None, True),
]


def measure(method: str, microgrids: int | None, storage: bool) -> str:
    if microgrids is None:
        name, case = "feeder-day", load_case(example_cases()["feeder-day"] / "case.json")
    else:
        name = f"{microgrids} x 24{', storage' * storage}"
        case = load_case(large_case(microgrids, 24, storage=storage))
    registry().get("trading")
    start = time.process_time()
    result = solve("trading", case, method=method)
    seconds = time.process_time() - start
    size_mb = len(result.model_dump_json()) / 1e6
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rounds = result.model_dump(include={"iterations"})["iterations"]
    return (
        f"{method:12}{name:20}{result.status:8}{seconds:7.2f} s{peak_mb:6.0f} MB peak"
        f"{size_mb:6.1f} MB JSON{rounds:5} rounds  cost {result.total_cost:.4f}"
        f"  gap {result.gap:.1e}"
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for run in RUNS:
            print(pool.submit(measure, *run).result(), flush=True)

"""Runs Tieline and its peers side by side, and prints Markdown tables."""

import argparse
import os
import pkgutil
import platform
import sys
from importlib.metadata import version

from .harness import CPU_CLOCK
from .report import Disagreement

# Each name's function, which takes no arguments and prints its tables.
DEFAULT = {
    "dispatch": "dispatch:main",
    "routing": "routing:main",
    "scheduling": "scheduling:main",
    "congestion": "congestion:main",
    "screening": "screening:main",
    "trading": "trading:main",
    "assignment": "assignment:main",
    "growth": "growth:main",
    "service": "service:main",
    "statements": "statements:main",
}
FURTHER = {
    "admin": "admin:main",
    "assignment-gaps": "assignment:gaps",
    "assignment-scale": "assignment:scale",
    "congestion-methods": "congestion:methods",
    "days": "days:main",
    "memory": "memory:main",
    "scheduling-scale": "scheduling:scale",
    "trading-rules": "trading_rules:main",
    "trading-scale": "trading:scale",
    "waiting": "waiting:main",
    "year": "year:main",
}
_PACKAGES = ("highspy", "piqp", "scipy", "pandapower", "pypsa", "clarabel", "networkx", "ortools")


def main() -> int:
    subjects = DEFAULT | FURTHER
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"By default: {', '.join(DEFAULT)}. Only by name: {', '.join(FURTHER)}.",
    )
    parser.add_argument("names", nargs="*", metavar="name", help="what to measure")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in subjects]:
        parser.error(f"unknown name {unknown[0]}; choose from {', '.join(subjects)}")
    if arguments.cpu:
        os.environ[CPU_CLOCK] = "1"
    print(
        f"{'CPU' if os.environ.get(CPU_CLOCK) else 'Wall-clock'} time on {platform.system()} "
        f"{platform.machine()} with {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"{', '.join(f'{name} {version(name)}' for name in _PACKAGES)}."
    )
    failed = False
    for name in arguments.names or DEFAULT:
        try:
            pkgutil.resolve_name(f"benchmarks.{subjects[name]}")()
        except Disagreement as error:
            print(f"The answers differ. {error}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

"""What the solvers that dispatch a grid cannot use in a case."""

from collections.abc import Iterator

from ..errors import InvalidCase, Problem
from ..model import Case
from .dc import dc_network


def dispatch_problems(case: Case) -> Iterator[Problem]:
    """What keeps the markets of a valid case from being dispatched."""
    networks = {}
    for name in dict.fromkeys(market.grid for market in case.markets if market.grid):
        grid = case.grids[name]
        try:
            networks[name] = network = dc_network(grid)
        except InvalidCase as error:
            yield from (Problem(("grids", name, *p.path), p.message) for p in error.problems)
            continue
        missing = {generator.id for generator in network.generators if generator.cost is None}
        if len(missing) == len(network.generators) > 1:
            yield Problem(("grids", name, "generators"), "costs are missing for every generator")
        elif missing:
            for position, generator in enumerate(grid.generators):
                if generator.id in missing:
                    path = ("grids", name, "generators", position, "cost")
                    yield Problem(path, "costs are missing for this generator")
    grids: dict[str | None, str | None] = {market.id: market.grid for market in case.markets}
    for position, held in enumerate(case.reservations):
        if held.mw and (live := networks.get(grids.get(held.market) or "")):
            known = live.bus_position if held.kind == "load" else live.generator_position
            if held.element not in known:
                message = f'"{held.element}" in market "{held.market}" is out of service'
                yield Problem(("reservations", position, "element"), message)

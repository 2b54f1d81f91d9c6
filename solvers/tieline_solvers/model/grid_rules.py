"""What makes a grid consistent in itself."""

from collections.abc import Iterator

from ..errors import Problem
from .caching import once_per_object
from .grid import LEAST_REACTANCE_PU, Grid
from .grid_index import index_grid
from .rules import cost_problems, disorder, duplicate_ids, unknown


@once_per_object
def grid_problems(grid: Grid) -> tuple[Problem, ...]:
    """Every fault of a grid, with paths that start at the grid."""
    return (*_identities(grid), *_branches(grid), *_generators(grid), *_dc_links(grid))


def _identities(grid: Grid) -> Iterator[Problem]:
    for table in ("buses", "branches", "generators", "dc_links"):
        yield from duplicate_ids(getattr(grid, table), (table,))
    buses = index_grid(grid).bus_position
    ends = ("from_bus", "to_bus")
    for table, keys in (("branches", ends), ("generators", ("bus",)), ("dc_links", ends)):
        for position, item in enumerate(getattr(grid, table)):
            for key in keys:
                bus = getattr(item, key)
                if buses and bus is not None and bus not in buses:
                    yield unknown("bus", bus, buses, (table, position, key))
            if keys is ends and item.from_bus is not None and item.from_bus == item.to_bus:
                yield Problem((table, position, "to_bus"), f'both ends are bus "{item.to_bus}"')


def _branches(grid: Grid) -> Iterator[Problem]:
    for position, branch in enumerate(grid.branches):
        path = ("branches", position)
        yield from disorder(branch, "angle_min_deg", "angle_max_deg", path)
        if branch.x_pu is None or abs(branch.x_pu * (branch.tap or 1)) >= LEAST_REACTANCE_PU:
            continue
        if branch.shift_deg:
            yield Problem((*path, "shift_deg"), "a branch with no reactance cannot shift the phase")
        if (branch.angle_min_deg or 0) > 0 or (branch.angle_max_deg or 0) < 0:
            yield Problem(path, "with no reactance the angle is 0, which its angle limits exclude")


def _generators(grid: Grid) -> Iterator[Problem]:
    for position, generator in enumerate(grid.generators):
        path = ("generators", position)
        if generator.in_service:
            yield from disorder(generator, "min_mw", "max_mw", path)
            yield from disorder(generator, "min_mvar", "max_mvar", path)
        yield from cost_problems(generator.cost, (*path, "cost"))


def _dc_links(grid: Grid) -> Iterator[Problem]:
    for position, link in enumerate(grid.dc_links):
        path = ("dc_links", position)
        yield from disorder(link, "min_mw", "max_mw", path)
        if link.loss_factor and (link.min_mw or 0) < 0:
            yield Problem(
                (*path, "loss_factor"),
                "a reverse flow would gain this share; give each direction its own link",
            )

"""Grid versions as the API shows them."""

from datetime import datetime

from tieline_solvers import Output
from tieline_solvers.host import Name
from tieline_solvers.model import Grid


class NewGrid(Grid):
    name: Name = "grid"


class GridSummary(Output):
    id: str
    """Give it in place of a grid in a case's `grids`."""
    name: str
    bus_count: int
    branch_count: int
    generator_count: int
    created_at: datetime


class CreatedGrid(GridSummary):
    warnings: list[str] = []
    """What the import of a file left out or changed."""


class GridDetail(GridSummary):
    grid: Grid

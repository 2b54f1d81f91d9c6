"""One price for the generators that a file gives no cost."""

from ..model import Cost, Grid
from ..model.listing import list_names
from .options import Imported


def with_default_cost(imported: Imported, cost_per_mwh: float) -> Imported:
    cost, case = Cost(linear=cost_per_mwh), imported.case
    names = [g.id for grid in case.grids.values() for g in grid.generators if g.cost is None]
    if not names:
        return Imported(case, [*imported.warnings, "No generator needed the default cost."])

    def priced(grid: Grid) -> Grid:
        units = (g if g.cost else g.model_copy(update={"cost": cost}) for g in grid.generators)
        return grid.model_copy(update={"generators": tuple(units)})

    grids = {name: priced(grid) for name, grid in case.grids.items()}
    told = f"The default cost of {cost_per_mwh:g} per MWh was given to {list_names(names)}."
    return Imported(case.model_copy(update={"grids": grids}), [*imported.warnings, told])

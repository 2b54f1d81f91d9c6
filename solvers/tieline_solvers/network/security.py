"""What `n-1` leaves unsecured."""

from collections.abc import Iterator

from ..model.areas import Area
from ..model.listing import list_names
from .state import GridState


def splitting_outages(states: list[GridState]) -> list[str]:
    """The branches whose loss is not studied in some period, because it would split the grid."""
    secured = {state.network: state.inputs for state in states if state.inputs.ratings.is_secured}
    return list(
        {
            network.branch_ids[branch]: None
            for network, inputs in secured.items()
            if (contingencies := inputs.limits.contingencies)
            for branch in contingencies.splitting
        }
    )


def security_warnings(area: Area, states: list[GridState]) -> Iterator[str]:
    if names := [name.removeprefix("/" * area.is_joined) for name in splitting_outages(states)]:
        yield (
            f"{area.title} is not secured against the loss of branch {list_names(names)}, "
            "which would split its grid."
        )

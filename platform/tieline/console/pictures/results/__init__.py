"""The pictures of each built-in solver, by its name.

They read the fields that the solver's page documents, and import none of its classes.
"""

from tieline_solvers import Case, Result

from ...blocks import Picture
from ..focus import Focus
from . import assignment, congestion, dispatch, routing, scheduling, trading

_DRAW = {
    "assignment": assignment.draw,
    "congestion": congestion.draw,
    "dispatch": dispatch.draw,
    "routing": routing.draw,
    "scheduling": scheduling.draw,
    "trading": trading.draw,
}


def pictures_of(case: Case, result: Result, focus: Focus) -> list[Picture]:
    """The main one comes first. `case` is the one that was solved."""
    if result.solver not in _DRAW or type(result) is Result:
        return []
    return list(_DRAW[result.solver](case, result, focus))

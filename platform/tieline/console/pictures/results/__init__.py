"""The pictures of each built-in solver. A module is imported when its solver is first shown."""

from importlib import import_module

from tieline_solvers import Case, Result

from ...blocks import Picture
from ..focus import Focus

_DRAWN = ("assignment", "congestion", "dispatch", "routing", "scheduling", "trading")


def pictures_of(case: Case, result: Result, focus: Focus) -> list[Picture]:
    """The main one comes first. `case` is the one that was solved."""
    if result.solver not in _DRAWN or type(result) is Result:
        return []
    return list(import_module(f"{__name__}.{result.solver}").draw(case, result, focus))

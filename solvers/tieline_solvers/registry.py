"""Finds solver plugins through the `tieline.solvers` entry points."""

import functools
import re
from collections.abc import Iterable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .errors import UnknownSolver, suggest
from .model import Result
from .plugin import Options, Solver

GROUP = "tieline.solvers"
AnySolver = Solver[Any, Any]


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module


class Registry:
    """The installed plugins. Each is imported when first needed, and fails on its own."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self._points: dict[str, EntryPoint] = {}
        self._loaded: dict[str, AnySolver | str] = {}
        self._clashes: list[str] = []
        # Built-in names win, so installing a package never changes how trades are booked.
        for point in sorted(points, key=lambda p: (_package(p) != "tieline", _package(p))):
            first = self._points.setdefault(point.name, point)
            if first is not point:
                self._clashes.append(
                    f'solver "{point.name}" of package {_package(point)} is ignored: '
                    f"package {_package(first)} has a solver of that name"
                )

    def get(self, name: str) -> AnySolver:
        if name not in self._points:
            hint = suggest(name, self._points) or f"; installed: {', '.join(sorted(self._points))}"
            raise UnknownSolver(f'unknown solver "{name}"{hint}')
        loaded = self._load(name)
        if isinstance(loaded, str):
            raise UnknownSolver(loaded)
        return loaded

    def solvers(self) -> list[AnySolver]:
        """The plugins that work, by name."""
        return [s for s in map(self._load, sorted(self._points)) if not isinstance(s, str)]

    def faults(self) -> list[str]:
        """A message for each plugin that cannot be used."""
        broken = [s for s in map(self._load, sorted(self._points)) if isinstance(s, str)]
        return broken + self._clashes

    def _load(self, name: str) -> AnySolver | str:
        if name not in self._loaded:
            point = self._points[name]
            try:
                self._loaded[name] = _instantiate(point)
            except (Exception, SystemExit) as error:
                self._loaded[name] = (
                    f'solver "{name}" of package {_package(point)} cannot be loaded: '
                    f"{type(error).__name__}: {error}"
                )
        return self._loaded[name]


def _instantiate(point: EntryPoint) -> AnySolver:
    kind = point.load()
    if not (isinstance(kind, type) and issubclass(kind, Solver)):
        raise TypeError(f"{point.value} is not a subclass of tieline_solvers.Solver")
    solver: AnySolver = kind()
    if solver.name != point.name:
        raise ValueError(f'its name is "{solver.name}", which differs from its entry point')
    if not re.fullmatch(r"[a-z][a-z0-9_-]{0,49}", solver.name):
        raise ValueError("a name is up to 50 lower-case letters, digits, - and _")
    if not (isinstance(solver.version, str) and 0 < len(solver.version) <= 50):
        raise TypeError("version must be text of up to 50 characters")
    for attribute, base in (("options_model", Options), ("result_model", Result)):
        model = getattr(solver, attribute)
        if not (isinstance(model, type) and issubclass(model, base)):
            raise TypeError(f"{attribute} must be a subclass of tieline_solvers.{base.__name__}")
        # A model with no JSON Schema would otherwise take the whole API description down.
        model.model_json_schema()
    return solver


@functools.cache
def registry() -> Registry:
    return Registry(entry_points(group=GROUP))

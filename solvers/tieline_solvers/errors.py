"""What can go wrong, as objects that name the place."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Problem:
    """One fault in an input.

    `path` holds the keys and list positions that lead to it. `place` says the same for a
    person, with ids or line numbers where they are known.
    """

    path: Path
    message: str
    place: str = ""

    def __post_init__(self) -> None:
        if not self.place:
            steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
            object.__setattr__(self, "place", "".join(steps).removeprefix(".") or "document")

    @property
    def pointer(self) -> str:
        """The path as a JSON Pointer (RFC 6901)."""
        return "".join("/" + str(s).replace("~", "~0").replace("/", "~1") for s in self.path)

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


class InvalidCase(ValueError):
    """The input cannot be used. `problems` lists every fault that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        return "\n".join([f"{len(self.problems)} problems:", *(f"  {p}" for p in self.problems)])


class UnknownSolver(LookupError):
    """No working plugin has this name."""


class SolverFailure(RuntimeError):
    """A solver broke down or gave an unusable result. The input is not known to be at fault."""


class Stopped(Exception):
    """The run was cancelled or reached its time limit."""


def suggest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A hint to append to a message about an unknown word; empty when nothing is near."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word[:100].lower(), by_lower, n=1, cutoff=cutoff)
    return f'; did you mean "{by_lower[near[0]]}"?' if near else ""

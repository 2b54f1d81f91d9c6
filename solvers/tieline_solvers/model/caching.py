"""Work that is done once for each grid or case object."""

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

D = TypeVar("D")
T = TypeVar("T")


def once_per_object(work: Callable[[D], T]) -> Callable[[D], T]:
    """Keep a function's value while its argument lives. Hashing a grid would cost as much again.

    The value must not hold the argument, or both would be kept for ever.
    """
    known: dict[int, T] = {}

    @functools.wraps(work)
    def cached(document: D) -> T:
        if id(document) not in known:
            known[id(document)] = work(document)
            weakref.finalize(document, known.pop, id(document), None)
        return known[id(document)]

    return cached

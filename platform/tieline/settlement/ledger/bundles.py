"""Packs many postings into one row, and takes them out again.

A long trade has a posting per period on each of its lines. A *bundle* is a row of `Posting` that
holds those of one entry, line and side, each with its own id, period, MWh and amount. The row has
their sums, so a sum over all time reads it as it reads any other. Its id is the highest of theirs.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# A line with fewer postings than this keeps a row for each.
FEWEST_POSTINGS = 25
# A bundle stays within one stretch of this many periods, so a day's statement opens few.
PERIODS_PER_BUNDLE = 1024
# Stored rows rest on this layout: a column of little-endian 64-bit numbers for each of the four.
# The first three hold steps from one posting to the next, which compress to almost nothing.
_WHOLE, _FLOAT = np.dtype("<i8"), np.dtype("<f8")
_FASTEST = 1


class Bundle(NamedTuple):
    """Postings as columns, in the order of their ids."""

    ids: NDArray[np.int64]
    periods: NDArray[np.int64]
    minor: NDArray[np.int64]
    mwh: NDArray[np.float64]

    @classmethod
    def unpack(cls, packed: bytes | memoryview) -> "Bundle":
        """Raises `ValueError` if it is damaged."""
        try:
            columns = np.frombuffer(zlib.decompress(packed), _WHOLE).reshape(4, -1)
        except zlib.error as error:
            raise ValueError(f"a bundle of postings is damaged: {error}") from None
        ids, periods, minor = columns[:3].cumsum(axis=1)
        return cls(ids, periods, minor, columns[3].view(_FLOAT))

    def pack(self) -> bytes:
        steps = np.diff(np.stack(self[:3]), prepend=0).astype(_WHOLE)
        return zlib.compress(steps.tobytes() + self.mwh.astype(_FLOAT).tobytes(), _FASTEST)

    def where(self, wanted: NDArray[np.bool_]) -> "Bundle":
        return Bundle._make(column[wanted] for column in self)

    def within(self, spans: Iterable[range]) -> "Bundle":
        wanted = np.zeros(len(self.ids), dtype=bool)
        for span in spans:
            wanted |= (span.start <= self.periods) & (self.periods < span.stop)
        return self.where(wanted)

    def postings(self) -> Iterator[tuple[int, int, int, float]]:
        return zip(*(column.tolist() for column in self), strict=True)

    def sums(self) -> tuple[int, float, int]:
        """How many they are, their MWh and their amount."""
        return len(self.ids), math.fsum(self.mwh.tolist()), int(self.minor.sum())


def groups(charges: Sequence[Any]) -> list[list[int]]:
    """The places of the charges whose postings share their two rows."""
    if len(charges) < FEWEST_POSTINGS:
        return []
    lines: dict[tuple[Any, ...], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, one in enumerate(charges):
        line = lines[one.payer, one.payee, one.market, one.kind]
        line[one.period // PERIODS_PER_BUNDLE].append(place)
    long = (line.values() for line in lines.values())
    return [places for own in long if sum(map(len, own)) >= FEWEST_POSTINGS for places in own]

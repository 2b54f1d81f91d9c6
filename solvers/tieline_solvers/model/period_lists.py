"""Several periods, as ranges and as part of a sentence."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from .horizon import Horizon

_MOST_NUMBERED, _MOST_TIMED = 8, 3


def runs(periods: Iterable[int]) -> Iterator[range]:
    """The ranges with no gap."""
    for _, group in groupby(enumerate(sorted(periods)), lambda pair: pair[1] - pair[0]):
        members = [period for _, period in group]
        yield range(members[0], members[-1] + 1)


def during(horizon: Horizon, periods: Sequence[int]) -> str:
    """Rising periods by their times, as `Horizon.when` gives one of them."""
    found = list(runs(periods))
    if horizon.start == Horizon().start:
        shown = found[:_MOST_NUMBERED]
        text = f"in period{'s' * (len(periods) > 1)} "
        text += ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in shown)
    else:
        shown = found[:_MOST_TIMED]
        text = ", ".join(
            f"from {horizon.period_text(run[0])} to {horizon.period_text(run[-1] + 1)}"
            if run[1:]
            else horizon.when(run[0])
            for run in shown
        )
    rest = len(periods) - sum(map(len, shown))
    return text + f" and in {rest} more period{'s' * (rest > 1)}" * bool(rest)

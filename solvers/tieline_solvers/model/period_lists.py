"""Several periods as part of a sentence."""

from collections.abc import Sequence
from itertools import groupby

from .horizon import Horizon

_MOST_NUMBERED, _MOST_TIMED = 8, 3


def during(horizon: Horizon, periods: Sequence[int]) -> str:
    """Rising periods by their times, as `Horizon.when` gives one of them."""
    runs = [
        [period for _, period in run]
        for _, run in groupby(enumerate(periods), lambda item: item[1] - item[0])
    ]
    if horizon.start == Horizon().start:
        shown = runs[:_MOST_NUMBERED]
        text = f"in period{'s' * (len(periods) > 1)} "
        text += ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in shown)
    else:
        shown = runs[:_MOST_TIMED]
        text = ", ".join(
            f"from {horizon.period_text(run[0])} to {horizon.period_text(run[-1] + 1)}"
            if run[1:]
            else horizon.when(run[0])
            for run in shown
        )
    rest = len(periods) - sum(map(len, shown))
    return text + f" and in {rest} more period{'s' * (rest > 1)}" * bool(rest)

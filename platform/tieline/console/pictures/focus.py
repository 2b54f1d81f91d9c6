"""Which market, period or transaction a page's pictures show."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, TypeVar

from tieline_solvers.model import Horizon

from ..blocks import Choice
from ..text import period_name

_MOST_OPTIONS = 1000


class _Dated(Protocol):
    period: int


P = TypeVar("P", bound=_Dated)


class Focus:
    """Reads each choice from the address, and collects the controls that change it."""

    def __init__(self, query: Mapping[str, object]) -> None:
        self._query = query
        self.choices: dict[str, Choice] = {}
        self.loaded: range | None = None
        """The periods that the result being drawn holds, if they may not be all."""
        self.drawn_period: int | None = None
        self.first_period = 0
        """The stored case's number for the first period of the horizon that is drawn."""

    def one_of(self, name: str, options: Iterable[str]) -> str:
        """The first of the options, unless the address names another. There must be one."""
        known, asked = list(options), str(self._query.get(name))
        value = asked if asked in known else known[0]
        if len(known) > 1:
            listed = [(key, key) for key in known] if len(known) <= _MOST_OPTIONS else []
            self.choices[name] = Choice(name, name.capitalize(), value, listed)
        return value

    def period(self, horizon: Horizon, within: range | None = None) -> int:
        periods = within or range(horizon.periods)
        period = int(self.one_of("period", map(str, periods)))
        if 1 < len(periods) <= _MOST_OPTIONS:
            named = [(str(each), period_name(horizon, each, self.first_period)) for each in periods]
            self.choices["period"] = Choice("period", "Period", str(period), named)
        self.drawn_period = period
        return period

    def asked_period(self, horizon: Horizon) -> int:
        """What `period` would give, with no control added."""
        return Focus(self._query).period(horizon)

    def period_among(self, horizon: Horizon, items: Sequence[P]) -> P | None:
        """Of a market's loaded periods, which may end early, the one in focus."""
        is_whole = self.loaded is None or len(self.loaded) == horizon.periods
        period = self.period(horizon, range(len(items)) if is_whole else None)
        return next((item for item in items if item.period == period), None)

"""Which market, period or transaction a page's pictures show."""

from collections.abc import Iterable, Mapping

from tieline_solvers.model import Horizon

from ..blocks import Choice
from ..text import period_name

_MOST_OPTIONS = 1000


class Focus:
    """Reads each choice from the address, and collects the controls that change it."""

    def __init__(self, query: Mapping[str, object]) -> None:
        self._query = query
        self.choices: dict[str, Choice] = {}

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
            named = [(str(each), period_name(horizon, each)) for each in periods]
            self.choices["period"] = Choice("period", "Period", str(period), named)
        return period

"""Which market, period or transaction a page's pictures show."""

from collections.abc import Iterable, Mapping

from ..blocks import Choice

_MOST_OPTIONS = 1000


class Focus:
    """Reads each choice from the address, and collects the controls that change it."""

    def __init__(self, query: Mapping[str, object]) -> None:
        self._query = query
        self.choices: dict[str, Choice] = {}

    def one_of(self, name: str, options: Iterable[str], region: str = "") -> str:
        """The first of the options, unless the address names another. The empty one is "all"."""
        known, asked = list(options) or [""], str(self._query.get(name))
        value = asked if asked in known else known[0]
        if len(known) > 1:
            listed = [(key, key or "all") for key in known] if len(known) <= _MOST_OPTIONS else []
            self.choices[name] = Choice(name, name.capitalize(), value, listed, region)
        return value

    def asked_period(self, within: range) -> int | None:
        """None unless the address names one of these."""
        asked = str(self._query.get("period"))[:10]
        return int(asked) if asked.isdecimal() and int(asked) in within else None

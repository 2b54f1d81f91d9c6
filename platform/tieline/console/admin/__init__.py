"""The admin's lists. A record's own pages are in `views`."""

from . import access, money, studies

__all__ = ["access", "money", "studies"]

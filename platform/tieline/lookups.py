"""Lets `field__in` take a list of any length. SQLite allows a statement only 32,766 variables."""

import json
from typing import Any

from django.apps import AppConfig
from django.db.models import Field, ForeignObject, lookups
from django.db.models.fields import related_lookups

_MOST_VARIABLES = 500


class _AnyLength(lookups.In):
    """On SQLite a long list travels as one variable, in JSON."""

    def process_rhs(self, compiler: Any, connection: Any) -> Any:
        sql, values = super().process_rhs(compiler, connection)
        is_long = connection.vendor == "sqlite" and len(values) > _MOST_VARIABLES
        if is_long and self.rhs_is_direct_value() and set(sql) <= set("(%s, )"):
            return "(SELECT value FROM json_each(%s))", [json.dumps(values, default=str)]
        return sql, values


class _RelatedAnyLength(related_lookups.RelatedIn, _AnyLength):
    pass


class Lookups(AppConfig):
    name = "tieline.lookups"

    def ready(self) -> None:
        Field.register_lookup(_AnyLength)
        ForeignObject.register_lookup(_RelatedAnyLength)

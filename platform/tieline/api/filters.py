"""Query filters that refuse what would be misread."""

from datetime import datetime
from typing import Any

import django_filters
from django import forms
from django.db.models import QuerySet
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from pydantic import TypeAdapter, ValidationError

from tieline_solvers.host import Time

_TIME: TypeAdapter[datetime] = TypeAdapter(Time)


def left_to_the_view(rows: QuerySet[Any], name: str, value: object) -> QuerySet[Any]:
    """The `method` of a filter that is declared and checked here, but applied by its view."""
    return rows


class _TimeField(forms.Field):
    def to_python(self, value: Any) -> datetime | None:
        try:
            return _TIME.validate_python(value) if value else None
        except ValidationError:
            raise forms.ValidationError(
                "must be a time with a UTC offset, such as 2027-01-04T00:00:00Z; escape any +"
            ) from None


@extend_schema_field(OpenApiTypes.DATETIME)
class TimeFilter(django_filters.Filter):  # type: ignore[misc]
    field_class = _TimeField


@extend_schema_field(OpenApiTypes.INT)
class CountFilter(django_filters.Filter):  # type: ignore[misc]
    field_class = forms.IntegerField

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, min_value=0, max_value=2**63 - 1, **kwargs)

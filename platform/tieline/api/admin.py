"""The base of admin pages for records that only the services may write."""

from typing import TYPE_CHECKING, Any

from django.contrib import admin
from django.http import HttpRequest

_Base = admin.ModelAdmin[Any] if TYPE_CHECKING else admin.ModelAdmin


class ReadOnlyAdmin(_Base):  # type: ignore[misc, valid-type]
    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

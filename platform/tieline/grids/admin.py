from django.contrib import admin

from tieline.api.admin import ReadOnlyAdmin

from .models import GridVersion


@admin.register(GridVersion)
class GridVersionAdmin(ReadOnlyAdmin):
    list_display = ("name", "uid", "buses", "branches", "generators", "created_at")

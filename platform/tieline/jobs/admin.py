from django.contrib import admin

from tieline.api.admin import ReadOnlyAdmin

from .models import Job


@admin.register(Job)
class JobAdmin(ReadOnlyAdmin):
    list_display = ("uid", "case", "kind", "solver", "status", "created_at")
    list_filter = ("case", "kind", "status")

from django.contrib import admin

from tieline.api.admin import ReadOnlyAdmin

from .models import Case, Market, Participant, TieLine


@admin.register(Case)
class CaseAdmin(ReadOnlyAdmin):
    list_display = ("name", "currency", "start", "periods", "period_minutes", "revision")


@admin.register(Market, TieLine, Participant)
class PartAdmin(ReadOnlyAdmin):
    list_display = ("key", "case", "data")
    list_filter = ("case",)

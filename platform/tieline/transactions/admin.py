from django.contrib import admin

from tieline.api.admin import ReadOnlyAdmin

from .models import Transaction


@admin.register(Transaction)
class TransactionAdmin(ReadOnlyAdmin):
    list_display = ("key", "case", "seller", "buyer", "mw", "status", "route", "total_cost")
    list_filter = ("case",)

    def route(self, row: Transaction) -> str:
        return " > ".join((row.outcome or {}).get("route", ()))

    def total_cost(self, row: Transaction) -> str | None:
        return (row.outcome or {}).get("total_cost")

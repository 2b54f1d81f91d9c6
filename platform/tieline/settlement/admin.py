from django.contrib import admin

from tieline.api.admin import ReadOnlyAdmin
from tieline_solvers.model.money import money_text

from .models import Posting


@admin.register(Posting)
class PostingAdmin(ReadOnlyAdmin):
    list_display = (
        "entry",
        "case",
        "account",
        "counterparty",
        "market",
        "kind",
        "delivery_start",
        "amount",
    )
    list_filter = ("case",)

    def amount(self, row: Posting) -> str:
        return f"{money_text(row.amount_minor, row.case.currency)} {row.case.currency}"

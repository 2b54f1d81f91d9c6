"""The sidebar."""

from typing import Any

from django.apps import apps
from django.contrib import admin
from django.http import HttpRequest

from .views.base import url

# A title, an icon, and the model whose list it opens.
_GROUPS = {
    "Studies": [
        ("Cases", "folder_open", "cases.case"),
        ("Grid versions", "hub", "grids.gridversion"),
        ("Jobs", "play_circle", "jobs.job"),
        ("Batches", "stacks", "jobs.batch"),
    ],
    "Trade and settlement": [
        ("Transactions", "swap_horiz", "transactions.transaction"),
        ("Postings", "menu_book", "settlement.posting"),
        ("Settlements", "fact_check", "settlement.settlement"),
        ("Statements", "receipt_long", "settlement.statement"),
        ("Amounts due", "pending_actions", "settlement.position"),
        ("Payments", "payments", "settlement.payment"),
    ],
    "Access": [
        ("API keys", "key", "access.apikey"),
        ("Webhooks", "webhook", "events.webhook"),
        ("Events", "history", "events.event"),
        ("Admin log", "edit_note", "admin.logentry"),
        ("Users", "person", "auth.user"),
        ("Groups", "group", "auth.group"),
    ],
}


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    groups: list[dict[str, Any]] = [
        {"items": [{"title": "Home", "icon": "home", "link": url("index")}]}
    ]
    for heading, entries in _GROUPS.items():
        items = [
            {"title": title, "icon": icon, "link": url(f"{model.replace('.', '_')}_changelist")}
            for title, icon, model in entries
            if admin.site.get_model_admin(apps.get_model(model)).has_view_permission(request)
        ]
        groups.append({"title": heading, "items": items})
    return groups

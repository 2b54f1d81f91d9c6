"""Lists of keys, webhooks, events, staff actions and failed logins, and users and groups."""

from typing import Any

from axes.models import AccessFailureLog
from django.contrib import admin
from django.contrib.admin.models import LogEntry
from django.contrib.auth import admin as auth
from django.contrib.auth.models import Group, User
from django.db.models import Prefetch, QuerySet
from django.http import HttpRequest
from django.utils.text import Truncator
from unfold import forms
from unfold.admin import ModelAdmin

from tieline.access.models import ApiKey
from tieline.cases.models import Participant
from tieline.events.models import Event, Webhook

from ..blocks import Button
from ..text import badge, link, moment
from ..views import keys, webhooks
from ..views.base import may, url
from .base import RecordList, column
from .studies import CREATED


def _reach(key: ApiKey) -> str:
    if key.role == "operator":
        return "everything"
    names = [key.market] if key.market else key.participants.all()
    return Truncator(f"{key.case or 'a deleted case'}: {', '.join(map(str, names))}").chars(80)


def _revoke_link(key: ApiKey) -> str:
    return "" if key.revoked_at else link(url("key_revoke", key.pk), "Revoke")


@admin.register(ApiKey)
class Keys(RecordList):
    routes = (keys.routes,)
    search_fields = ("name", "prefix")
    list_filter = ("role",)
    list_display = (
        "name",
        column("Begins with", lambda key: key.prefix),
        "role",
        column("For", _reach),
        column("State", lambda key: badge(key.state)),
        CREATED,
        column("Expires", lambda key: moment(key.expires_at), "expires_at"),
    )

    def get_queryset(self, request: HttpRequest) -> QuerySet[ApiKey]:
        own = Prefetch("participants", Participant.objects.defer("data"))
        return ApiKey.objects.select_related("case", "market").prefetch_related(own)

    def get_list_display(self, request: HttpRequest) -> tuple[Any, ...]:
        return (
            *self.list_display,
            *[column("", _revoke_link)] * may(request, "access.change_apikey"),
        )

    def buttons(self) -> list[Button]:
        return [Button("New key", url("key_new"), "access.add_apikey", primary=True)]


def _webhook_state(webhook: Webhook) -> str:
    if webhook.key.state != "active" or not webhook.active:
        return badge("off")
    return badge("failing" if webhook.failures else "active")


@admin.register(Webhook)
class Webhooks(RecordList):
    routes = (webhooks.routes,)
    search_fields = ("url", "key__name")
    list_select_related = ("key",)
    list_display = (
        column("URL", lambda hook: Truncator(hook.url).chars(70), "url"),
        "key",
        column("Events", lambda hook: ", ".join(hook.types) or "all"),
        column("State", _webhook_state),
        "last_error",
    )

    def get_list_display(self, request: HttpRequest) -> tuple[Any, ...]:
        edit = column("", lambda hook: link(url("webhook_edit", hook.pk), "Edit"))
        return (*self.list_display, *[edit] * may(request, "events.change_webhook"))

    def buttons(self) -> list[Button]:
        return [Button("New webhook", url("webhook_new"), "events.add_webhook", primary=True)]


def _details(event: Event) -> str:
    told = (f"{key}: {value}" for key, value in event.data.items() if value is not None)
    return Truncator(", ".join(told)).chars(120)


@admin.register(Event)
class Events(RecordList):
    search_fields = ("type", "case_name")
    list_display = (CREATED, "case_name", "type", column("Details", _details))


@admin.register(LogEntry)
class Changes(RecordList):
    title = "Admin log"
    search_fields = ("user__username", "object_repr", "change_message")
    list_select_related = ("user",)
    list_display = (
        column("Time", lambda entry: moment(entry.action_time), "action_time"),
        "user",
        column("What", lambda entry: entry.object_repr),
        column("Details", LogEntry.get_change_message),
    )


@admin.register(AccessFailureLog)
class FailedLogins(RecordList):
    title = "Failed logins"
    search_fields = ("username", "ip_address")
    list_display = (
        column("Time", lambda row: moment(row.attempt_time), "attempt_time"),
        "username",
        column("Address", lambda row: row.ip_address, "ip_address"),
        column("Outcome", lambda row: badge("locked" if row.locked_out else "refused")),
        column("Browser", lambda row: Truncator(row.user_agent).chars(60)),
    )


admin.site.unregister([User, Group])


@admin.register(User)
class Users(auth.UserAdmin, ModelAdmin):  # type: ignore[misc, type-arg]
    form = forms.UserChangeForm
    add_form = forms.UserCreationForm
    change_password_form = forms.AdminPasswordChangeForm

    def has_delete_permission(self, request: HttpRequest, obj: User | None = None) -> bool:
        """The admin log must keep its authors, so they are made inactive instead."""
        has_acted = obj is not None and LogEntry.objects.filter(user=obj).exists()
        return not has_acted and super().has_delete_permission(request, obj)


@admin.register(Group)
class Groups(auth.GroupAdmin, ModelAdmin):  # type: ignore[misc]
    pass

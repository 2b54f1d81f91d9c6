"""Who is trying to log in, what a locked-out user sees, and the demo's login link."""

from ipaddress import IPv6Address, IPv6Network, ip_address
from typing import Any

from django.conf import settings
from django.contrib import admin, auth, messages
from django.contrib.auth.models import User
from django.contrib.auth.tokens import PasswordResetTokenGenerator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET

# One subscriber holds a whole network of this size.
_IPV6_PREFIX = 64


def client_address(request: HttpRequest) -> str | None:
    """Each proxy appends its peer to `X-Forwarded-For`. What stands before is the client's word."""
    forwarded = request.headers.get("X-Forwarded-For", "").split(",")
    peer = request.META.get("REMOTE_ADDR", "")
    hops = [*forwarded, peer]
    for text in (hops[max(len(hops) - 1 - settings.TIELINE_PROXIES, 0)].strip(), peer):
        try:
            address = ip_address(_without_port(text))
        except ValueError:
            continue
        if isinstance(address, IPv6Address):
            network = IPv6Network((int(address), _IPV6_PREFIX), strict=False)
            return str(address.ipv4_mapped or (address if address.is_loopback else network[0]))
        return str(address)
    return None


def _without_port(text: str) -> str:
    if text.startswith("["):
        return text[1:].partition("]")[0]
    return text.partition(":")[0] if text.count(":") == 1 else text


def locked_out(request: HttpRequest, *_: Any) -> HttpResponse:
    wait_s = int(settings.AXES_COOLOFF_TIME.total_seconds())
    context = admin.site.each_context(request) | {"title": "Locked", "minutes": wait_s // 60}
    response = render(request, "console/locked_out.html", context, status=429)
    response["Retry-After"] = str(wait_s)
    return response


class _LinkTokens(PasswordResetTokenGenerator):
    """A token holds the time of the user's last login, so it works once."""

    key_salt = "tieline.console.login"

    def _make_hash_value(self, user: Any, timestamp: int) -> str:
        return f"{user.pk} {user.password} {user.last_login} {timestamp}"


def login_link(user: User) -> str:
    """The path that logs this user in. Production honours none."""
    return reverse("login_link", args=[user.pk, _LinkTokens().make_token(user)])


@never_cache
@require_GET
def follow_link(request: HttpRequest, pk: int, token: str) -> HttpResponse:
    user = User.objects.filter(pk=pk, is_active=True, is_staff=True).first()
    if settings.TIELINE_LOGIN_LINKS and _LinkTokens().check_token(user, token):
        auth.login(request, user, "django.contrib.auth.backends.ModelBackend")
    elif not request.user.is_authenticated:
        messages.error(request, "That link is used up. Start the demo again for a new one.")
    if (case := request.GET.get("case", "")).isascii() and case.isdecimal():
        return redirect("admin:case", case)
    return redirect("admin:index")

"""Settings of the admin."""

from collections.abc import Callable

from django.templatetags.static import static

# The console comes first, since its templates override the theme's.
ADMIN_APPS = ["tieline.console", "unfold", "django.contrib.admin"]
_BLUES = {
    "50": "#eff6ff",
    "100": "#dbeafe",
    "200": "#bfdbfe",
    "300": "#93c5fd",
    "400": "#60a5fa",
    "500": "#3b82f6",
    "600": "#2563eb",
    "700": "#1d4ed8",
    "800": "#1e40af",
    "900": "#1e3a8a",
    "950": "#172554",
}


def _asset(name: str) -> Callable[[object], str]:
    return lambda request: static(f"console/{name}")


UNFOLD = {
    "SITE_TITLE": "Tieline",
    "SITE_HEADER": "Tieline",
    "SITE_ICON": _asset("icon.svg"),
    "SITE_FAVICONS": [{"rel": "icon", "type": "image/svg+xml", "href": _asset("icon.svg")}],
    "COLORS": {"primary": _BLUES},
    "STYLES": [_asset("pages.css"), _asset("pictures.css")],
    "SCRIPTS": [_asset("console.js")],
    "DASHBOARD_CALLBACK": "tieline.console.views.home.dashboard",
    "SIDEBAR": {"navigation": "tieline.console.navigation.sidebar"},
}
LOGIN_REDIRECT_URL = "admin:index"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]

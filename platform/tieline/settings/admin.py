"""Settings of the admin."""

from collections.abc import Callable
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path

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
    "STYLES": [_asset("pages.css"), _asset("forms.css"), _asset("pictures.css")],
    "SCRIPTS": [_asset("console.js")],
    "DASHBOARD_CALLBACK": "tieline.console.views.home.dashboard",
    "SIDEBAR": {"navigation": "tieline.console.navigation.sidebar"},
}
# plotly.js ships in Plotly's Python package, which is found here without the cost of importing it.
_plotly = find_spec("plotly")
STATICFILES_DIRS = (
    [("plotly", Path(_plotly.origin or "").parent / "package_data")] if _plotly else []
)
LOGIN_REDIRECT_URL = "admin:index"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
# A lock holds for one name from one address, and trying again does not prolong it. So a stranger
# can shut out neither a user elsewhere, nor the colleagues behind one address.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_RESET_ON_SUCCESS = AXES_ENABLE_ACCESS_FAILURE_LOG = True
AXES_ENABLE_ADMIN = AXES_VERBOSE = False
AXES_SENSITIVE_PARAMETERS: list[str] = []
AXES_CLIENT_IP_CALLABLE = "tieline.console.login.client_address"
AXES_LOCKOUT_CALLABLE = "tieline.console.login.locked_out"
# How long the demo's login link lasts. Nothing else makes such tokens.
PASSWORD_RESET_TIMEOUT = 3600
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

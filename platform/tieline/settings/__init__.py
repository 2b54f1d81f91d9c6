"""Django's settings. All that differs between installations comes from the environment."""

import os

from django.core.exceptions import ImproperlyConfigured

from tieline.home import broker_socket, secret_key

from .admin import *  # noqa: F403
from .admin import ADMIN_APPS
from .api import *  # noqa: F403
from .broker import read_broker
from .database import read_database
from .environment import choice, positive, require, whole

_production = choice("TIELINE_MODE", "local", "production") == "production"
if _production:
    # Nothing falls back to one machine's disk, and all but the probes is behind a TLS proxy.
    require("TIELINE_SECRET_KEY", "TIELINE_ALLOWED_HOSTS", "DATABASE_URL", "REDIS_URL")
    if len(os.environ["TIELINE_SECRET_KEY"]) < 50:
        raise ImproperlyConfigured("TIELINE_SECRET_KEY must have at least 50 characters.")
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

TIELINE_PROXIES = whole("TIELINE_PROXIES", 1 if _production else 0)
TIELINE_LOGIN_LINKS = not _production

SECRET_KEY = os.environ.get("TIELINE_SECRET_KEY") or secret_key()
DEBUG = False
_hosts = os.environ.get("TIELINE_ALLOWED_HOSTS") or "localhost,127.0.0.1,[::1]"
ALLOWED_HOSTS = [host.strip() for host in _hosts.split(",")]

INSTALLED_APPS = [
    *ADMIN_APPS,
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "axes",
    "rest_framework",
    "django_filters",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "tieline.lookups.Lookups",
    "tieline.access",
    "tieline.events",
    "tieline.grids",
    "tieline.cases",
    "tieline.jobs",
    "tieline.settlement",
    "tieline.transactions",
    "tieline.wiring.Wiring",
]
MIDDLEWARE = [
    "tieline.monitoring.probes.middleware",
    "tieline.monitoring.requests.middleware",
    "django.middleware.security.SecurityMiddleware",
    "tieline.api.limits.middleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
]
ROOT_URLCONF = "tieline.urls"
WSGI_APPLICATION = "tieline.wsgi.application"
TIME_ZONE = "UTC"
USE_I18N = False
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
STATIC_URL = "/static/"
# Files are served straight from the installed packages, so there is no collectstatic step.
WHITENOISE_USE_FINDERS = True

DATABASES = {"default": read_database(os.environ.get("DATABASE_URL", ""))}

_broker = read_broker(os.environ.get("REDIS_URL") or f"unix://{broker_socket()}")
CELERY_BROKER_URL = _broker.url
CELERY_BROKER_USE_SSL = _broker.tls
CELERY_BROKER_TRANSPORT_OPTIONS = _broker.transport_options | {
    "global_keyprefix": os.environ.get("TIELINE_QUEUE_PREFIX", "tieline:")
}
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
# Celery would otherwise connect to the database anew for each message.
CELERY_DB_REUSE_MAX = 10**9
CELERY_TASK_IGNORE_RESULT = True
CELERY_TASK_PUBLISH_RETRY = False
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
# A running job needs no broker.
CELERY_WORKER_CANCEL_LONG_RUNNING_TASKS_ON_CONNECTION_LOSS = False
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

TIELINE_LEASE_S = positive("TIELINE_LEASE_S", 30)
TIELINE_SWEEP_S = positive("TIELINE_SWEEP_S", 2)
TIELINE_MAX_ATTEMPTS = int(positive("TIELINE_MAX_ATTEMPTS", 3))
TIELINE_TIME_LIMIT_S = positive("TIELINE_TIME_LIMIT_S", 3600)
TIELINE_MEMORY_LIMIT_MB = positive("TIELINE_MEMORY_LIMIT_MB", 4096)
TIELINE_METRICS_TOKEN = os.environ.get("TIELINE_METRICS_TOKEN", "")
TIELINE_MAX_BODY_BYTES = int(positive("TIELINE_MAX_BODY_MB", 128) * 2**20)
DATA_UPLOAD_MAX_MEMORY_SIZE = TIELINE_MAX_BODY_BYTES

_level = choice("TIELINE_LOG_LEVEL", "WARNING", "DEBUG", "INFO", "ERROR")
_detail = "DEBUG" if _level == "DEBUG" else None
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "text": {"()": "tieline.monitoring.logs.TextFormatter"},
        "json": {"()": "tieline.monitoring.logs.JsonFormatter"},
    },
    "handlers": {
        "stderr": {
            "class": "logging.StreamHandler",
            "formatter": choice("TIELINE_LOG_FORMAT", "text", "json"),
            "level": _level,
        }
    },
    # A job's own log takes its solver's INFO lines, whatever goes to standard error.
    "root": {"handlers": ["stderr"], "level": _detail or "INFO"},
    "loggers": {
        "tieline": {"level": _level},
        "django.request": {"level": "ERROR"},
        **{name: {"level": _detail or "WARNING"} for name in ("axes", "celery", "kombu", "httpx")},
    },
}

"""Django's settings. All that differs between installations comes from the environment."""

import os
from typing import Any

import dj_database_url

from tieline.home import broker_socket, home, secret_key

from .admin import *  # noqa: F403
from .admin import ADMIN_APPS
from .api import *  # noqa: F403
from .environment import number

SECRET_KEY = os.environ.get("TIELINE_SECRET_KEY") or secret_key()
DEBUG = False
ALLOWED_HOSTS = os.environ.get("TIELINE_ALLOWED_HOSTS", "localhost,127.0.0.1,[::1]").split(",")

INSTALLED_APPS = [
    *ADMIN_APPS,
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "rest_framework",
    "django_filters",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "tieline.access",
    "tieline.grids",
    "tieline.cases",
    "tieline.jobs",
    "tieline.settlement",
    "tieline.transactions",
]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]
ROOT_URLCONF = "tieline.urls"
WSGI_APPLICATION = "tieline.wsgi.application"
TIME_ZONE = "UTC"
USE_I18N = False
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
STATIC_URL = "/static/"
# Files are served straight from the installed packages, so there is no collectstatic step.
WHITENOISE_USE_FINDERS = True

_database: dict[str, Any] = (
    dict(dj_database_url.parse(os.environ["DATABASE_URL"]))
    if os.environ.get("DATABASE_URL")
    else {"ENGINE": "django.db.backends.sqlite3", "NAME": home() / "tieline.sqlite3"}
)
if "sqlite" in _database["ENGINE"]:
    # SQLite ignores row locks; taking its one write lock at BEGIN serves in their place.
    _database["OPTIONS"] = {
        "transaction_mode": "IMMEDIATE",
        "timeout": 120,
        "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
    }
DATABASES = {"default": _database | {"CONN_MAX_AGE": 60, "CONN_HEALTH_CHECKS": True}}

CELERY_BROKER_URL = os.environ.get("REDIS_URL") or f"redis+socket://{broker_socket()}"
CELERY_BROKER_TRANSPORT_OPTIONS = {
    "global_keyprefix": os.environ.get("TIELINE_QUEUE_PREFIX", "tieline:"),
    # Without these, publishing to a frozen or absent broker would hold up the request.
    "socket_timeout": 3,
    "socket_connect_timeout": 1,
    "max_retries": 0,
}
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_TASK_IGNORE_RESULT = True
CELERY_TASK_PUBLISH_RETRY = False
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

TIELINE_LEASE_S = number("TIELINE_LEASE_S", 30)
TIELINE_SWEEP_S = number("TIELINE_SWEEP_S", 2)
TIELINE_MAX_ATTEMPTS = int(number("TIELINE_MAX_ATTEMPTS", 3))
TIELINE_TIME_LIMIT_S = number("TIELINE_TIME_LIMIT_S", 3600)
TIELINE_MAX_BODY_BYTES = int(number("TIELINE_MAX_BODY_MB", 128) * 2**20)
DATA_UPLOAD_MAX_MEMORY_SIZE = TIELINE_MAX_BODY_BYTES

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": os.environ.get("TIELINE_LOG_LEVEL", "WARNING")},
    "loggers": {"django.request": {"level": "ERROR"}},
}

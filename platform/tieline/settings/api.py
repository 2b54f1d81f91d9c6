"""Settings of the REST API."""

import os
from importlib.metadata import version
from ipaddress import ip_network

from django.core.exceptions import ImproperlyConfigured

from .environment import number, positive, whole

TIELINE_RATE_PER_MINUTE = whole("TIELINE_RATE_PER_MINUTE", 600)
TIELINE_OPERATOR_RATE_PER_MINUTE = whole("TIELINE_OPERATOR_RATE_PER_MINUTE", 0)
TIELINE_WRONG_KEYS_PER_MINUTE = whole("TIELINE_WRONG_KEYS_PER_MINUTE", 60)
TIELINE_IDEMPOTENCY_DAYS = number("TIELINE_IDEMPOTENCY_DAYS", 7)
# 0 keeps them for good.
TIELINE_KEEP_EVENTS_DAYS = number("TIELINE_KEEP_EVENTS_DAYS", 0)
TIELINE_KEEP_LOGS_DAYS = number("TIELINE_KEEP_LOGS_DAYS", 0)
TIELINE_KEEP_RESULTS_DAYS = number("TIELINE_KEEP_RESULTS_DAYS", 0)
TIELINE_WEBHOOK_TIMEOUT_S = positive("TIELINE_WEBHOOK_TIMEOUT_S", 15)
try:
    TIELINE_WEBHOOK_NETWORKS = [
        ip_network(text)
        for text in os.environ.get("TIELINE_WEBHOOK_NETWORKS", "").replace(",", " ").split()
    ]
except ValueError as error:
    raise ImproperlyConfigured(f"TIELINE_WEBHOOK_NETWORKS must list networks: {error}.") from None

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["tieline.access.authentication.KeyAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["rest_framework.permissions.IsAuthenticated"],
    "DEFAULT_THROTTLE_CLASSES": ["tieline.access.rates.KeyRate"],
    "DEFAULT_PARSER_CLASSES": ["tieline.api.parsers.StrictJsonParser"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_FILTER_BACKENDS": ["django_filters.rest_framework.DjangoFilterBackend"],
    "DEFAULT_PAGINATION_CLASS": "tieline.api.pagination.Cursors",
    "DEFAULT_SCHEMA_CLASS": "tieline.api.schema.Schema",
    "DEFAULT_METADATA_CLASS": None,
    "EXCEPTION_HANDLER": "tieline.api.problems.handle_exception",
    "URL_FORMAT_OVERRIDE": None,
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Tieline",
    "DESCRIPTION": "Route, book and settle power trades between regional markets.",
    "VERSION": version("tieline"),
    "OAS_VERSION": "3.1.0",
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"deepLinking": True, "validatorUrl": None},
    "POSTPROCESSING_HOOKS": [
        "tieline.jobs.openapi.add_plugins",
        "tieline.api.examples.add_examples",
    ],
}

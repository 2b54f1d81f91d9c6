"""The WSGI entry point."""

import os
from importlib import import_module

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tieline.settings")
application = get_wsgi_application()
# Loaded now, before the server forks, so that no first request waits for it.
import_module("tieline.urls")

#!/usr/bin/env python
"""Django's command line for Tieline. Run it with the Python in .venv."""

import os
import sys

from django.core.management import execute_from_command_line

if __name__ == "__main__":
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tieline.settings")
    execute_from_command_line(sys.argv)

"""Stores this code as a release, or checks a stored database against it.

    python -m tests.release write v2    makes the folder v2
    python -m tests.release check v1    restores v1's database, migrates it and uses it

Both need a database of their own, so they are not run inside pytest's process.
"""

import json
import os
import sys

import django

from . import HERE, database, surface


def write(folder):
    from drf_spectacular.generators import SchemaGenerator
    from drf_spectacular.renderers import OpenApiJsonRenderer

    if folder.exists():
        sys.exit(f"{folder.name} is released, and stays as it is. Name a new folder.")
    stored = database.dump()
    folder.mkdir()
    (folder / "database.jsonl").write_text(stored)
    document = SchemaGenerator().get_schema(public=True)
    (folder / "openapi.json").write_bytes(OpenApiJsonRenderer().render(document, None, {}))
    (folder / "surface.json").write_text(json.dumps(surface.describe(), indent=1) + "\n")


if __name__ == "__main__":
    action = {"write": write, "check": database.check}[sys.argv[1]]
    if action is write:
        os.environ.pop("TIELINE_TEST_DATABASE_URL", None)
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    from django.conf import settings

    settings.ALLOWED_HOSTS = ["testserver"]
    action(HERE / sys.argv[2])

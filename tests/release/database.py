"""A populated database, as text that SQLite and PostgreSQL can both take.

The first line holds the migrations that were applied and some of the API's answers. Then each
table follows: a line with its name and columns, and a line for each row.
"""

import base64
import json
import socket

from django.core.management import call_command
from django.core.management.color import no_style
from django.db import connection
from django.db.migrations.executor import MigrationExecutor
from django.db.transaction import atomic


def _models(apps):
    """Permissions and content types are left out, since `migrate` makes them."""
    from django.apps import apps as installed

    own = {app.label for app in installed.get_app_configs() if app.name.startswith("tieline.")}
    return [m for m in apps.get_models(include_auto_created=True) if m._meta.app_label in own]


def _as_text(value):
    return base64.b64encode(value).decode() if isinstance(value, bytes | memoryview) else str(value)


def dump():
    from django.apps import apps

    from .story import populate

    call_command("migrate", verbosity=0)
    answers = populate()
    leaves = MigrationExecutor(connection).loader.graph.leaf_nodes()
    lines, empty = [{"migrations": leaves, "answers": answers}], []
    for model in _models(apps):
        columns = [field.attname for field in model._meta.concrete_fields]
        rows = list(model._base_manager.order_by("pk").values_list(*columns))
        empty += [] if rows else [model._meta.label]
        lines += [{"model": model._meta.label, "columns": columns}, *rows]
    assert not empty, f"Add steps to story.py that make {', '.join(empty)}."
    text = "".join(json.dumps(x, default=_as_text, separators=(",", ":")) + "\n" for x in lines)
    return text.replace(f"started on {socket.gethostname()}:", "started on worker:")


def _restore(migrations, lines):
    """With the models as they were at these migrations."""
    executor, leaves = MigrationExecutor(connection), list(map(tuple, migrations))
    apps, tables = executor.migrate(leaves).apps, {}
    for line in lines:
        if isinstance(line, dict):
            model = apps.get_model(line["model"])
            fields, tables[model] = list(map(model._meta.get_field, line["columns"])), []
            continue
        values = {f.attname: v and f.to_python(v) for f, v in zip(fields, line, strict=True)}
        tables[model].append(model(**values))
    with atomic(), connection.cursor() as cursor:
        for model, rows in tables.items():
            # Raw, so that times stay; at once, since each INSERT of postings must balance.
            model._base_manager._insert(rows, model._meta.concrete_fields, raw=True)
        for statement in connection.ops.sequence_reset_sql(no_style(), list(tables)):
            cursor.execute(statement)


def check(folder):
    from tieline.transactions.audit import audit

    from .story import carry_on

    header, *lines = map(json.loads, (folder / "database.jsonl").read_text().splitlines())
    _restore(header["migrations"], lines)
    call_command("migrate", verbosity=0)
    assert audit(notes := []) == []
    # Only the first release posted by other rules than Once and Neutral.
    assert any("the first release posted it" in note for note in notes) == (folder.name == "v1")
    carry_on(header["answers"])
    assert audit() == []

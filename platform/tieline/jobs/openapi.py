"""Puts each installed plugin's options and result into the OpenAPI description."""

import re
from typing import Any, Literal

from pydantic import BaseModel

from tieline.api.schema import REFERENCE
from tieline_solvers.host import registry


def _title(name: str) -> str:
    return "".join(word[:1].upper() + word[1:] for word in re.split(r"[\W_]+", name))


def _add(
    schemas: dict[str, Any],
    solver: str,
    role: str,
    model: type[BaseModel],
    mode: Literal["validation", "serialization"],
) -> dict[str, str]:
    """Names carry the solver's, because two plugins may give their classes the same ones.

    So do titles, from which generators name their classes.
    """
    prefix = f"{solver}.{role}"
    schema = model.model_json_schema(ref_template=f"{REFERENCE}{prefix}.{{model}}", mode=mode)
    own = {f"{prefix}.{name}": part for name, part in schema.pop("$defs", {}).items()}
    for name, part in (own | {prefix: schema}).items():
        schemas[name] = part | {"title": _title(name)}
    return {"$ref": REFERENCE + prefix}


def add_plugins(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    schemas = result["components"]["schemas"]
    requests, results = [], []
    for plugin in registry().solvers():
        options = _add(schemas, plugin.name, "Options", plugin.options_model, "validation")
        own = {"solver": {"type": "string", "const": plugin.name}, "options": options}
        fields = schemas["NewJob"]["properties"] | own
        title = _title(f"{plugin.name}.Job")
        requests.append(schemas["NewJob"] | {"title": title, "properties": fields})
        results.append(_add(schemas, plugin.name, "Result", plugin.result_model, "serialization"))
        # By this a client tells whose result it holds.
        result_fields = schemas[f"{plugin.name}.Result"].get("properties", {})
        result_fields["solver"] = dict(own["solver"])
    schemas["NewJob"] = {"oneOf": requests}
    # A run that is stopped early has only the shared fields.
    schemas["SharedResult"] = schemas["Result"] | {"title": "SharedResult"}
    schemas["Result"] = {"anyOf": [*results, {"$ref": f"{REFERENCE}SharedResult"}]}
    return result

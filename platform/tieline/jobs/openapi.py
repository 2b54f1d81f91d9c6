"""Puts each installed plugin's options and result into the OpenAPI description."""

from typing import Any, Literal

from pydantic import BaseModel

from tieline.api.schema import REFERENCE
from tieline_solvers.host import registry


def _add(
    schemas: dict[str, Any],
    solver: str,
    role: str,
    model: type[BaseModel],
    mode: Literal["validation", "serialization"],
) -> dict[str, str]:
    """Names carry the solver's, because two plugins may give their classes the same ones."""
    prefix = f"{solver}.{role}"
    schema = model.model_json_schema(ref_template=f"{REFERENCE}{prefix}.{{model}}", mode=mode)
    schemas |= {f"{prefix}.{name}": part for name, part in schema.pop("$defs", {}).items()}
    schemas[prefix] = schema
    return {"$ref": REFERENCE + prefix}


def add_plugins(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    schemas = result["components"]["schemas"]
    requests, results = [], []
    for plugin in registry().solvers():
        options = _add(schemas, plugin.name, "Options", plugin.options_model, "validation")
        own = {"solver": {"type": "string", "const": plugin.name}, "options": options}
        fields = schemas["NewJob"]["properties"] | own
        requests.append(schemas["NewJob"] | {"title": plugin.name, "properties": fields})
        results.append(_add(schemas, plugin.name, "Result", plugin.result_model, "serialization"))
    schemas["NewJob"] = {"oneOf": requests}
    # A run that is stopped early has only the shared fields.
    schemas["Result"] = {"anyOf": [*results, schemas["Result"]]}
    return result

"""Finds what a newer OpenAPI document takes away from the users of an older one."""


def _forms(document, schema):
    """The alternatives of a schema, with references followed."""
    if not isinstance(schema, dict):
        return []
    if "$ref" in schema:
        return _forms(document, document["components"]["schemas"][schema["$ref"].split("/")[-1]])
    parts = [part for key in ("oneOf", "anyOf", "allOf") for part in schema.get(key, ())]
    return [schema, *(form for part in parts for form in _forms(document, part))]


def _fields(document, schema, place, above=()):
    for form in _forms(document, schema):
        if any(form is outer for outer in above):
            continue
        yield from (f"{place} = {word}" for word in form.get("enum", ()))
        inner = {f".{name}": part for name, part in form.get("properties", {}).items()}
        yield from (place + step for step in inner)
        inner |= {"[]": form.get("items"), "{}": form.get("additionalProperties")}
        for step, part in inner.items():
            yield from _fields(document, part, place + step, (*above, form))


def promises(document):
    """Each operation, parameter, answer, field and enumerated word, by where a client meets it."""
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield (route := f"{method.upper()} {path}")
            for parameter in operation.get("parameters", ()):
                yield (place := f"{route} {parameter['in']} {parameter['name']}")
                yield from _fields(document, parameter.get("schema"), place)
            bodies = {"request": operation.get("requestBody", {})} | operation["responses"]
            for name, body in bodies.items():
                yield f"{route} {name}"
                for media, content in body.get("content", {}).items():
                    yield (place := f"{route} {name} {media}")
                    yield from _fields(document, content.get("schema"), f"{place} ")


def removed(old, new):
    return sorted(set(promises(old)) - set(promises(new)))

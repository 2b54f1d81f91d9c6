"""Finds what a newer OpenAPI document breaks for the clients of an older one.

A request that was valid must stay valid, and an answer must keep every field with its type.
"""

import operator

_TIGHTER = {
    operator.gt: ("minimum", "exclusiveMinimum", "minLength", "minItems"),
    operator.lt: ("maximum", "exclusiveMaximum", "maxLength", "maxItems"),
}
_ANY_TYPE = "any type"


def _forms(document, schema):
    """The alternatives of a schema, each of one type, with references followed."""
    if not isinstance(schema, dict):
        return [] if schema is False else [(_ANY_TYPE, {})]
    if "$ref" in schema:
        return _forms(document, document["components"]["schemas"][schema["$ref"].split("/")[-1]])
    if parts := [part for key in ("oneOf", "anyOf", "allOf") for part in schema.get(key, ())]:
        return [form for part in parts for form in _forms(document, part)]
    types = schema.get("type", _ANY_TYPE)
    return [(name, schema) for name in ([types] if isinstance(types, str) else types)]


def _includes(wider, narrower):
    return wider in (narrower, _ANY_TYPE) or (wider, narrower) == ("number", "integer")


def _words(schema):
    return schema.get("enum", [schema["const"]] if "const" in schema else None)


class _Comparison:
    """Compares schemas that a client sends, or else those that it reads."""

    def __init__(self, old, new, *, is_sent):
        self._old, self._new, self._is_sent = old, new, is_sent
        self._known = {}

    def breaks(self, old, new, place):
        was, now = _forms(self._old, old), _forms(self._new, new)
        given, taken = (was, now) if self._is_sent else (now, was)
        if any(all(not _includes(t, g) for t, _ in taken) for g, _ in given):
            before, after = (" or ".join(sorted({t for t, _ in forms})) for forms in (was, now))
            return [f"{place} was {before}, and is {after}"]
        found = []
        for kind, form in was:
            heirs = [f for t, f in now if _includes(t, kind) or _includes(kind, t)]
            found += min((self._of_form(form, heir) for heir in heirs), key=len, default=[])
        return [place + fault for fault in found]

    def _of_form(self, old, new):
        key = id(old), id(new)
        if key not in self._known:
            # A schema that holds itself meets this entry, and the first visit reports.
            self._known[key] = old, new, []
            self._known[key] = old, new, [*self._values(old, new), *self._parts(old, new)]
        return self._known[key][2]

    def _values(self, old, new):
        was, now = _words(old), _words(new)
        if now is not None:
            yield from (f" lost the word {word}" for word in was or () if word not in now)
            if was is None and self._is_sent:
                yield " now takes only some words"
        if old.get("format") != new.get("format") and (new if self._is_sent else old).get("format"):
            yield " has another format"
        if not self._is_sent:
            return
        if "default" in old and old["default"] != new.get("default"):
            yield " has another default"
        if new.get("pattern", old.get("pattern")) != old.get("pattern"):
            yield " has another pattern"
        for is_tighter, keys in _TIGHTER.items():
            for key in keys:
                if key in new and (key not in old or is_tighter(new[key], old[key])):
                    yield f" has a tighter {key}"

    def _parts(self, old, new):
        was, now = (set(schema.get("required", ())) for schema in (old, new))
        fields = new.get("properties", {})
        if self._is_sent:
            yield from (f".{name} is newly required" for name in sorted(now - was))
        else:
            yield from (f".{name} may be missing" for name in sorted(was - now) if name in fields)
        for name, part in old.get("properties", {}).items():
            if name in fields:
                yield from self.breaks(part, fields[name], f".{name}")
            else:
                yield f".{name} is removed"
        for key, step in (("items", "[]"), ("additionalProperties", "{}")):
            if isinstance(old.get(key), dict):
                yield from self.breaks(old[key], new.get(key), step)
        # Both lists are as long as they were, or minItems and maxItems have told.
        for pair in zip(old.get("prefixItems", ()), new.get("prefixItems", ()), strict=False):
            yield from self.breaks(*pair, "[]")


def _parameters(old, new, sent):
    was, now = ({(p["in"], p["name"]): p for p in o.get("parameters", ())} for o in (old, new))
    for key in was.keys() | now.keys():
        place = " ".join(key)
        if key not in now:
            yield f"{place} is removed"
        elif now[key].get("required") and not was.get(key, {}).get("required"):
            yield f"{place} is newly required"
        elif key in was:
            yield from sent.breaks(was[key].get("schema"), now[key].get("schema"), place)


def _bodies(old, new, sent, read):
    was, now = ({"request": o.get("requestBody", {})} | o["responses"] for o in (old, new))
    if now["request"].get("required") and not was["request"].get("required"):
        yield "request is newly required"
    for name, body in was.items():
        if name not in now:
            yield f"{name} is removed"
            continue
        for header in body.get("headers", {}).keys() - now[name].get("headers", {}).keys():
            yield f"{name} header {header} is removed"
        for media, content in body.get("content", {}).items():
            if (heir := now[name].get("content", {}).get(media)) is None:
                yield f"{name} {media} is removed"
            else:
                schemas = content.get("schema"), heir.get("schema")
                yield from (sent if name == "request" else read).breaks(
                    *schemas, f"{name} {media} "
                )


def broken(old, new):
    """Each break, named by where a client meets it."""
    sent, read = (_Comparison(old, new, is_sent=is_sent) for is_sent in (True, False))
    found = set()
    for path, operations in old["paths"].items():
        for method, operation in operations.items():
            faults = ["is removed"]
            if heir := new["paths"].get(path, {}).get(method):
                faults = [
                    *_parameters(operation, heir, sent),
                    *_bodies(operation, heir, sent, read),
                ]
            found |= {f"{method.upper()} {path} {fault}" for fault in faults}
    return sorted(found)

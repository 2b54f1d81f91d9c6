"""The library's public names with their signatures, and the command line's flags.

Each is described as a list of parameters, which a later release may extend but not change.
"""

import importlib
import inspect
import re

import click
from pydantic import BaseModel

SOLVERS = ("assignment", "congestion", "dispatch", "routing", "scheduling", "trading")
MODULES = ("", ".model", ".formats", *(f".{name}" for name in SOLVERS))


def _text(value):
    """Without the modules that classes happen to live in, or addresses in memory."""
    text = value if isinstance(value, str) else inspect.formatannotation(value)
    return re.sub(r"\b(?:[a-z_][a-z0-9_]*\.)+(?=[A-Za-z])| at 0x[0-9a-f]+", "", text)


def _signature(function):
    found = []
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        starred = p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        facts = {"name": p.name, "required": p.default is p.empty and not starred}
        if starred:
            facts["name"] = "*" if p.kind is p.VAR_POSITIONAL else "**"
        elif p.kind is p.POSITIONAL_ONLY:
            facts["name"] = f"#{position}"
        elif p.kind is p.POSITIONAL_OR_KEYWORD:
            facts["position"] = position
        if p.default is not p.empty:
            facts["default"] = _text(repr(p.default))
        found.append(facts)
    return found


def _fields(model):
    return [
        {"name": name, "required": field.is_required()}
        | ({} if field.is_required() else {"default": _text(repr(field.default))})
        for name, field in model.model_fields.items()
    ]


def _class(name, kind):
    if issubclass(kind, BaseModel):
        yield name, _fields(kind)
    else:
        yield name, _signature(kind.__init__) if inspect.isfunction(kind.__init__) else []
    for base in kind.__mro__:
        if base is not kind and not base.__module__.startswith(("tieline", "builtins")):
            continue
        if base.__module__ == "builtins":
            yield f"{name} is a {base.__name__}", []
            continue
        for member, value in vars(base).items():
            if not member.startswith(("_", "model_")):
                yield f"{name}.{member}", _signature(value) if inspect.isfunction(value) else []
    for member in getattr(kind, "__abstractmethods__", ()):
        yield f"{name} needs {member}", []


def _library():
    for suffix in MODULES:
        module = importlib.import_module(f"tieline_solvers{suffix}")
        for export in module.__all__:
            name, value = f"{module.__name__}.{export}", getattr(module, export)
            if inspect.isclass(value):
                yield from _class(name, value)
            else:
                yield name, _signature(value) if inspect.isfunction(value) else []


def _command(name, command):
    flags = []
    for position, param in enumerate(command.params):
        info = param.to_info_dict()
        facts = {"required": param.required, "type": info["type"]["param_type"]}
        facts |= {key: info.get(key) for key in ("nargs", "multiple", "is_flag", "envvar")}
        if isinstance(info["default"], str | int | float):
            facts["default"] = info["default"]
        if isinstance(param, click.Argument):
            earlier = sum(isinstance(p, click.Argument) for p in command.params[:position])
            spellings = [f"#{earlier}"]
        else:
            spellings = param.opts + param.secondary_opts
        flags += [{"name": spelling} | facts for spelling in spellings]
        for word in info["type"].get("choices", ()):
            yield f"{name} {spellings[0]}={word}", []
    yield name, flags
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", subcommand)


def describe():
    from tieline.cli import main

    # A subclass's member comes before its base's, and is the one that counts.
    return dict(sorted(dict(reversed([*_library(), *_command("tieline", main)])).items()))


def broken(old, new):
    found = [f"{name} is new" for name in new if " needs " in name and name not in old]
    for name, parameters in old.items():
        if name not in new:
            found += [f"{name} is removed"] * (" needs " not in name)
            continue
        was, now = ({p["name"]: p for p in each} for each in (parameters, new[name]))
        for key, facts in now.items():
            if facts["required"] and not was.get(key, {}).get("required"):
                found.append(f"{name}: {key} is newly required")
        for key, facts in was.items():
            if key not in now:
                found.append(f"{name}: {key} is removed")
                continue
            changed = [f for f in facts if f != "required" and facts[f] != now[key].get(f)]
            found += [f"{name}: {key} has another {fact}" for fact in changed]
    return sorted(found)

"""Reads cases from files. Each format has one module."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

from ..errors import InvalidCase, Problem
from ..model import Case
from ..model.parsing import parse_case
from .json_document import read_json_case
from .matpower import read_matpower

_READERS: dict[str, Callable[[bytes, str], Case]] = {".json": read_json_case, ".m": read_matpower}


def load_case(source: Case | Mapping[str, Any] | str | PathLike[str]) -> Case:
    """A checked case, from the path of a file in any format or from a document."""
    if not isinstance(source, str | PathLike):
        return parse_case(dict(source) if isinstance(source, Mapping) else source)
    path = Path(source)
    try:
        if path.is_dir():
            path /= "case.json"
        content = path.read_bytes()
    except OSError as error:
        raise InvalidCase([Problem((), f"cannot be read: {error.strerror}", str(path))]) from None
    return read_case(content, path.name)


def read_case(content: bytes, filename: str) -> Case:
    """A checked case from a file's bytes. The ending of its name tells the format."""
    name = PurePath(filename)
    reader = _READERS.get(name.suffix.lower())
    if reader is None:
        message = f"unknown file type; the name must end in one of {', '.join(_READERS)}"
        raise InvalidCase([Problem((), message, filename)])
    return reader(content, name.stem)

"""PSS/E, CGMES, UCTE-DEF and XIIDM, through pypowsybl.

`process` starts `worker` afresh for each file. There `psse`, `cgmes`, `ucte` or `xiidm` checks the
file, `engine` has pypowsybl turn it into tables, and `convert` makes a case of those.
"""

from collections.abc import Mapping

from ..archive import is_csv, unzip
from ..limits import MAX_MEMBERS, MAX_UNPACKED_BYTES, TOO_LARGE, refuse
from ..options import Imported
from .process import read_apart

GRID_SUFFIXES = (".raw", ".rawx", ".uct", ".ucte", ".xiidm", ".iidm")
_HEAD_BYTES = 2**16


def _head(content: bytes) -> bytes:
    """The start of a file, in which ASCII can be sought whatever the encoding."""
    return content[:_HEAD_BYTES].replace(b"\0", b"")


def is_xiidm(content: bytes) -> bool:
    return b"/schema/iidm/" in _head(content)


def is_cim(content: bytes) -> bool:
    return b"iec.ch/TC57/" in (head := _head(content)) and b"rdf-syntax-ns" in head


def cgmes_profiles(files: Mapping[str, bytes], filename: str) -> dict[str, bytes]:
    """The files of a CGMES set, if this is one. Operators often zip each profile by itself."""
    if any(map(is_csv, files)):
        return {}
    found = dict(files)
    for name in (name for name in files if name.lower().endswith(".zip") and files[name]):
        if b".xml" not in files[name][-_HEAD_BYTES:].lower():
            continue
        inner = unzip(found.pop(name), f"{filename}, {name}")
        found |= {f"{name}/{member}": content for member, content in inner.items()}
        if len(found) > MAX_MEMBERS or sum(map(len, found.values())) > MAX_UNPACKED_BYTES:
            refuse(filename, TOO_LARGE)
    has_cim = any(name.lower().endswith(".xml") and is_cim(found[name]) for name in found)
    return found if has_cim else {}


def read_grid(content: bytes, filename: str, name: str, encoding: str | None) -> Imported:
    """One file, whose name ends in one of `GRID_SUFFIXES`, or in .xml."""
    form = filename.lower().rpartition(".")[2]
    if form == "xml":
        form = "cgmes" if is_cim(content) else "xiidm"
    form = {"ucte": "uct", "iidm": "xiidm"}.get(form, form)
    return read_apart(form, {filename: content}, filename, name, encoding)


def read_cgmes(files: dict[str, bytes], filename: str, name: str, encoding: str | None) -> Imported:
    return read_apart("cgmes", files, filename, name, encoding)

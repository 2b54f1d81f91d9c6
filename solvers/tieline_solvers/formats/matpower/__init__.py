"""MATPOWER cases, from `.m` and `.mat` files."""

from ...errors import InvalidCase
from ..options import Imported
from ..text import decode, decode_saved
from .convert import convert
from .mat_file import read_variables
from .script import run_script


def read_m(content: bytes, name: str, encoding: str | None) -> Imported:
    # Only comments and names hold anything but ASCII, so a wrong code page changes no number.
    try:
        text, remark = decode_saved(content, encoding)
    except InvalidCase:
        text, remark = decode(content, encoding, errors="replace"), None
    imported = convert(run_script(text), name)
    names = (bus.name or "" for bus in imported.case.grids[name].buses)
    if remark and not all(map(str.isascii, names)):
        imported.warnings.append(f"The file {remark}")
    return imported


def read_mat(content: bytes, filename: str, name: str) -> Imported:
    return convert(read_variables(content, filename), name)

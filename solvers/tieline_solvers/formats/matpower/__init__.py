"""MATPOWER cases, from `.m` and `.mat` files."""

from ..options import Imported
from ..text import decode
from .convert import convert
from .mat_file import read_variables
from .script import run_script


def read_m(content: bytes, name: str, encoding: str | None) -> Imported:
    # Only comments and names hold anything but ASCII, so a wrong code page changes no number.
    return convert(run_script(decode(content, encoding, errors="replace")), name)


def read_mat(content: bytes, filename: str, name: str) -> Imported:
    return convert(read_variables(content, filename), name)

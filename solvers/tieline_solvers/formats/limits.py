"""How much a file may unpack to. A small file must not be able to exhaust the machine."""

from typing import NoReturn

from ..errors import InvalidCase, Problem

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_MEMBERS = 1000
MAX_CELLS = 20_000_000
MAX_ROWS = 2**20
MAX_DEPTH = 32
MAX_PROBLEMS = 100
MAX_DERIVED_RESERVATIONS = 1_000_000

TOO_LARGE = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB"
TOO_DEEP = f"nests deeper than {MAX_DEPTH} levels"


def refuse(place: str, message: str) -> NoReturn:
    raise InvalidCase([Problem((), message, place)]) from None

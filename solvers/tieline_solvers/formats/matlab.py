"""Reads the plain assignments of a MATPOWER case file, and refuses any other statement."""

import re
from dataclasses import dataclass, field

from ..errors import InvalidCase, Problem

_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|%.*""")
_ASSIGNMENT = re.compile(r"mpc\.(\w+)\s*=\s*(.*)")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[Ii]nf)", re.ASCII)


@dataclass
class Matrix:
    rows: list[list[float]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def read_matrices(text: str) -> dict[str, Matrix]:
    """The numeric fields of `mpc`. A single number is a matrix of one cell."""
    fields: dict[str, Matrix] = {}
    problems: list[Problem] = []
    matrix, closer, opened = Matrix(), "", 0
    for number, raw in enumerate(text.split("\n"), start=1):
        line = (_COMMENT.sub(lambda m: m[1] or "", raw) if "%" in raw else raw).strip()
        place = f"line {number}"
        if raw.strip() == "%{":
            problems.append(Problem((), "block comments are not supported", place))
        if not closer:
            if not line or line.startswith("function ") or line.rstrip(";") in ("end", "return"):
                continue
            assignment = _ASSIGNMENT.fullmatch(line)
            if assignment is None:
                problems.append(Problem((), f"unsupported statement: {line[:60]}", place))
                continue
            line, opened = assignment[2], number
            if line.startswith("'"):
                continue
            matrix = fields[assignment[1]] = Matrix()
            if not line.startswith(("[", "{")):
                line = f"[{line.rstrip(';')}]"
            closer, line = "]" if line[0] == "[" else "}", line[1:]
        body, closed, rest = line.partition(closer)
        for row in body.split(";") if closer == "]" else ():
            cells = row.replace(",", " ").split()
            if bad := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
                problems.append(Problem((), f'"{bad[:40]}" is not a number', place))
            elif cells:
                matrix.rows.append([float(cell) for cell in cells])
                matrix.lines.append(number)
        if closed:
            closer = ""
            if rest.strip("; \t"):
                problems.append(Problem((), f"unsupported statement: {rest[:60]}", place))
    if closer:
        problems.append(Problem((), f'no "{closer}" closes this matrix', f"line {opened}"))
    if problems:
        raise InvalidCase(problems)
    return fields

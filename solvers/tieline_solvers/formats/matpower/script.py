"""The statements of a MATPOWER case file. Any that is not understood is refused."""

import re
from typing import NoReturn

from ...errors import InvalidCase
from ..limits import MAX_DEPTH, TOO_DEEP
from . import arithmetic
from .expression import Evaluator
from .scanner import NAME, TEXT, Scanner
from .values import Matrix, Struct, Value, matrix


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# The names and numbers that MATPOWER's index functions return, in the order that they do so.
_INDEXES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(*range(1, 5), *range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS "
        "PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *(*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, *range(1, 6)
    ),
}
_HEADER = re.compile(r"(?:[^\n%.]|\.\.\.[^\n]*\n|\.)*+")
_RESULT = re.compile(r"\s*+\[?\s*+(\w++)\s*+\]?\s*+=")
_NAMES = re.compile(r"[\w \t]*+")
_TOGGLE_DC_LINES = re.compile(r"toggle_dcline\(\s*+(\w++)\s*+,\s*+['\"](on|off)['\"]\s*+\)")
_DC_LINE_STATUS = slice(2, 3)
_NOTHING = re.compile(r"\[\s*+\]")
_EQUALS = re.compile(r"=(?!=)")
_PRINTING = ("disp", "fprintf", "warning", "clc", "format", "close")
_BLOCKS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile")
_KEYWORD = re.compile(rf"(?:{'|'.join((*_BLOCKS, *_ENDS, 'else', 'elseif'))})\b")
_PIECE = re.compile(r"[\w.]++'*+|[)\]}]'*+|.|\n")


def run_script(text: str) -> Struct:
    """The fields of the case that the file defines."""
    script = _Script(text)
    try:
        script.run()
    except InvalidCase:
        raise
    except ValueError as error:
        script.scanner.fail(str(error))
    case = script.variables.get(script.result)
    # A version 1 file has no struct, and returns its matrices one by one.
    if isinstance(case, dict):
        return case
    names = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "bus_name")
    return {name: script.variables[name] for name in names if name in script.variables}


def _with_dc_lines(case: Struct, *, is_on: bool) -> Struct:
    """DC lines count unless the file turns them off, which takes them out of service."""
    lines = case.get("dcline")
    if is_on or not isinstance(lines, Matrix):
        return case
    cells = lines.cells.copy()
    cells[:, _DC_LINE_STATUS] = 0
    return case | {"dcline": Matrix(cells, lines.lines)}


class _Script:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.evaluator = Evaluator(self.scanner)
        self.variables = self.evaluator.variables
        self.result = "mpc"
        self._start = 0
        self._open_ifs: list[int] = []

    def run(self) -> None:
        scanner, is_first = self.scanner, True
        while word := self._next_statement():
            if word == "function" and is_first:
                if named := _RESULT.match(scanner.match(_HEADER)):
                    self.result = named[1]
            elif word in ("return", "function"):
                return
            elif word in ("end", "endfunction") and not self._open_ifs:
                if self._next_statement() not in ("", "function"):
                    self._refuse()
                return
            else:
                self._statement(word)
            is_first = False
        if self._open_ifs:
            scanner.fail('no "end" closes this "if"', self._open_ifs[-1])

    def _next_statement(self) -> str:
        """Passes and returns its first word or letter; "" at the end of the file."""
        scanner = self.scanner
        while scanner.skip_space() or scanner.peek() in (";", ",", "\n"):
            scanner.at += scanner.peek() in (";", ",", "\n")
        self._start = scanner.at
        return scanner.match(NAME) or scanner.peek()

    def _refuse(self) -> NoReturn:
        self.scanner.at = self._start
        self.scanner.fail(f"unsupported statement: {self.scanner.rest_of_line()}")

    def _statement(self, word: str) -> None:
        if word in _PRINTING and word not in self.variables and not self._assigns():
            self._skip_statement()
            return
        if word in ("clear", "clearvars") and not self._assigns():
            self._clear()
            return
        if word == "if":
            self._open_ifs.append(self.scanner.line)
            if not self._condition():
                self._skip_branch(until_true=True)
            return
        if word in ("else", "elseif") and self._open_ifs:
            if word == "elseif":
                self._skip_statement()
            self._skip_branch(until_true=False)
            return
        if word in ("end", "endif") and self._open_ifs:
            self._open_ifs.pop()
        elif word == "define_constants":
            for index in _INDEXES.values():
                self.variables.update({name: matrix(number) for name, number in index.items()})
        elif word == "[":
            self._index_names()
        elif NAME.fullmatch(word):
            self._assignment(word)
        else:
            self._refuse()
        self._end_of_statement()

    def _clear(self) -> None:
        names = self.scanner.match(_NAMES).split()
        for name in list(self.variables) if names in ([], ["all"]) else names:
            self.variables.pop(name, None)
        self._end_of_statement()

    def _end_of_statement(self) -> None:
        self.scanner.skip_space()
        if self.scanner.peek() not in ("", ";", ",", "\n"):
            self.scanner.fail(f'unsupported statement: cannot read "{self.scanner.rest_of_line()}"')

    def _assigns(self) -> bool:
        self.scanner.skip_space()
        return self.scanner.peek() == "="

    def _condition(self) -> bool:
        number = arithmetic.scalar(self.evaluator.numeric(self.evaluator.expression()))
        self._end_of_statement()
        return number != 0

    def _skip_statement(self) -> None:
        """A keyword needs no comma before it, as in `else if`, so it ends a statement too."""
        scanner, depth = self.scanner, 0
        while scanner.skip_space() or scanner.peek():
            if not depth and (scanner.peek() in ";,\n" or _KEYWORD.match(scanner.text, scanner.at)):
                return
            piece = scanner.match(TEXT) or scanner.match(_PIECE) or " "
            depth += (piece[0] in "([{") - (piece[0] in ")]}")
        if depth:
            self._refuse()

    def _skip_branch(self, *, until_true: bool) -> None:
        """Passes statements up to the `end` of this `if`, or to the next branch that holds."""
        nested = 0
        while word := self._next_statement():
            if word in _ENDS:
                if not nested:
                    self._open_ifs.pop()
                    return
                nested -= 1
            elif until_true and not nested and word in ("else", "elseif"):
                if word == "else" or self._condition():
                    return
            else:
                nested += word in _BLOCKS
                self._skip_statement()

    def _index_names(self) -> None:
        """Such as `[F_BUS, T_BUS, BR_R] = idx_brch`."""
        scanner, names = self.scanner, []
        scanner.expect("[")
        while not scanner.take("]"):
            scanner.skip_space()
            names.append("~" if scanner.take("~") else scanner.match(NAME) or self._refuse())
            scanner.take(",")
        if not scanner.take("="):
            self._refuse()
        scanner.skip_space()
        numbers = _INDEXES.get(scanner.match(NAME), {}).values()
        if not 0 < len(names) <= len(numbers):
            self._refuse()
        scanner.take("()")
        self.variables.update(zip(names, map(matrix, numbers), strict=False))

    def _assignment(self, name: str) -> None:
        scanner, evaluator = self.scanner, self.evaluator
        path = [name, *evaluator.fields()]
        if len(path) > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        holder = self.variables
        for key in path[:-1]:
            inner = holder.get(key, {})
            if not isinstance(inner, dict):
                self._refuse()
            # Structs are values: changing one must not change another that was copied from it.
            evaluator.spend(len(inner))
            holder[key] = inner = dict(inner)
            holder = inner
        target: Value = holder.get(path[-1])
        subscripts = None
        if scanner.take("("):
            if target is None:
                self._refuse()
            subscripts = evaluator.subscripts(evaluator.numeric(target))
        scanner.skip_space()
        if not scanner.match(_EQUALS):
            self._refuse()
        if len(path) == 1 and scanner.take("struct()"):
            holder[name] = {}
            return
        scanner.skip_space()
        if toggle := _TOGGLE_DC_LINES.fullmatch(scanner.match(_TOGGLE_DC_LINES)):
            if path != [toggle[1]] or not isinstance(target, dict):
                self._refuse()
            holder[name] = _with_dc_lines(target, is_on=toggle[2] == "on")
            return
        if subscripts is not None and scanner.match(_NOTHING):
            left = arithmetic.without_rows(evaluator.numeric(target), subscripts)
            holder[path[-1]] = evaluator.counted(left)
            return
        value = evaluator.expression()
        if subscripts is not None:
            changed = arithmetic.assigned(
                evaluator.numeric(target), subscripts, evaluator.numeric(value)
            )
            value = evaluator.counted(changed)
        holder[path[-1]] = value

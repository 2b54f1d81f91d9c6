"""Reads and evaluates MATLAB's arithmetic. Nothing in a file is ever run as code."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ...errors import suggest
from ..limits import MAX_CELLS, MAX_DEPTH, TOO_DEEP
from . import arithmetic
from .arithmetic import CONSTANTS, FUNCTIONS, Subscript
from .scanner import NAME, TEXT, Scanner
from .values import Matrix, Struct, Value, matrix

_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?", re.ASCII)
_PLAIN_ROW = re.compile(r"([-+.\d \t,eEInf]++)(?:;[ \t]*+)?(?:%[^\n]*+)?\n", re.ASCII)
_EMPTY_CELL = re.compile(r"(^|,)[ \t]*+,")
_WORD = re.compile(r"[\w.]+")
_SUM, _PRODUCT, _POWER = (re.compile(signs) for signs in (r"[-+]", r"\.?[*/]", r"\.?\^"))
_TRANSPOSE = re.compile(r"\.?'")
_ALL = re.compile(r":(?=\s*[,)])")
_MOST_WORK = 5 * MAX_CELLS


class Evaluator:
    """In a list, which is what brackets and braces hold, a space can part two cells."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: Struct = {}
        self._depth = self._work = 0
        self._ends: list[int] = []
        self._has_met_true = False

    def counted(self, value: Matrix) -> Matrix:
        self.spend(value.cells.size)
        return value

    def spend(self, numbers: int) -> None:
        """A few lines could otherwise keep the machine busy for hours."""
        self._work += numbers
        if self._work > _MOST_WORK:
            raise ValueError(f"the file computes more than the limit of {_MOST_WORK:,} numbers")

    def numeric(self, value: Value) -> Matrix:
        if not isinstance(value, Matrix):
            raise ValueError("numbers are needed here")
        return value

    def expression(self, in_list: bool = False) -> Value:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        parts = [self._sum(in_list)]
        while len(parts) < 3 and self.scanner.take(":"):
            parts.append(self._sum(in_list))
        self._depth -= 1
        if len(parts) == 1:
            return parts[0]
        first, *step, last = (arithmetic.scalar(self.numeric(part)) for part in parts)
        return self.counted(arithmetic.span(first, step[0] if step else 1, last))

    def _operator(self, pattern: re.Pattern[str], in_list: bool) -> str:
        scanner, start = self.scanner, self.scanner.at
        spaced, symbol = scanner.skip_space(), scanner.match(pattern)
        # [1 -2] has two cells; [1 - 2] and [1-2] have one.
        is_sign = in_list and spaced and pattern is _SUM and not scanner.peek().isspace()
        if symbol and not is_sign:
            return symbol
        scanner.at = start
        return ""

    def _apply(self, symbol: str, left: Value, right: Value) -> Matrix:
        return self.counted(arithmetic.operate(symbol, self.numeric(left), self.numeric(right)))

    def _sum(self, in_list: bool) -> Value:
        value = self._product(in_list)
        while symbol := self._operator(_SUM, in_list):
            value = self._apply(symbol, value, self._product(in_list))
        return value

    def _product(self, in_list: bool) -> Value:
        value = self._power(in_list)
        while symbol := self._operator(_PRODUCT, in_list):
            value = self._apply(symbol, value, self._power(in_list))
        return value

    def _is_negated(self) -> bool:
        negated = False
        while sign := self._operator(_SUM, False):
            negated ^= sign == "-"
        return negated

    def _negative(self, value: Value) -> Matrix:
        return self.counted(Matrix(-self.numeric(value).cells))

    def _power(self, in_list: bool) -> Value:
        """Powers go from left to right and before a sign: -2^2 is -4, and 2^3^2 is 64."""
        negated, value = self._is_negated(), self._operand(in_list)
        inverse = False
        while True:
            if self.scanner.match(_TRANSPOSE):
                value = Matrix(value.cells.T) if isinstance(value, Matrix) else self._turned(value)
            elif symbol := self._operator(_POWER, in_list):
                if inverse:
                    raise ValueError("a power after a negative exponent needs parentheses")
                inverse, exponent = self._is_negated(), self._operand(in_list)
                value = self._apply(
                    symbol, value, self._negative(exponent) if inverse else exponent
                )
            else:
                return self._negative(value) if negated else value

    def _operand(self, in_list: bool) -> Value:
        scanner = self.scanner
        scanner.skip_space()
        start = scanner.at
        if number := scanner.match(_NUMBER):
            if scanner.peek().isalnum() or re.fullmatch(r"_.?|\.[\d\s]", scanner.peek(2), re.S):
                scanner.at = start
                raise ValueError(f'"{scanner.match(_WORD)[:40]}" is not a number')
            return matrix(float(number.lower().replace("d", "e")))
        if text := scanner.match(TEXT):
            return text[1:-1].replace(text[0] * 2, text[0])
        if name := scanner.match(NAME):
            return self._named(name, in_list)
        if scanner.take("("):
            value = self.expression()
            scanner.expect(")")
            return value
        if scanner.take("["):
            return self._matrix()
        if scanner.take("{"):
            return self._rows("}")[0]
        raise ValueError(f'expected a value before "{scanner.rest_of_line()}"')

    def _opens(self, in_list: bool) -> bool:
        return (self.scanner.peek() == "(" or not in_list) and self.scanner.take("(")

    def _named(self, name: str, in_list: bool) -> Value:
        if name == "end" and self._ends:
            return matrix(self._ends[-1])
        if name not in self.variables:
            if name in CONSTANTS:
                self._has_met_true |= name == "true"
                return matrix(CONSTANTS[name])
            if name not in FUNCTIONS or not self._opens(in_list):
                hint = suggest(name, list(self.variables)[:200], cutoff=0.8)
                raise ValueError(f'"{name[:40]}" is not a variable or a supported function{hint}')
            arguments = [self.numeric(self.expression())]
            while self.scanner.take(","):
                arguments.append(self.numeric(self.expression()))
            self.scanner.expect(")")
            return self.counted(arithmetic.call(name, arguments))
        value = self.variables[name]
        for key in self.fields():
            if not isinstance(value, dict) or key not in value:
                raise ValueError(f'"{name}" has no field "{key[:40]}"')
            value = value[key]
        if self._opens(in_list):
            source = self.numeric(value)
            return self.counted(arithmetic.select(source, self.subscripts(source)))
        return value

    def fields(self) -> list[str]:
        keys = []
        while self.scanner.peek() == "." and NAME.match(self.scanner.peek(2)[1:]):
            self.scanner.at += 1
            keys.append(self.scanner.match(NAME))
        return keys

    def subscripts(self, source: Matrix) -> list[Subscript]:
        """Reads from after the opening parenthesis to after the closing one."""
        found: list[Subscript] = []
        cells = source.cells
        while not found or self.scanner.take(","):
            self.scanner.skip_space()
            is_row_vector = len(cells) == 1 and self._is_last_subscript()
            self._ends.append(cells.shape[bool(found) or is_row_vector])
            found.append(None if self.scanner.match(_ALL) else self.numeric(self.expression()))
            self._ends.pop()
            # Truth values are held as numbers, so a mask would pick the first row again and again.
            last = found[-1]
            if self._has_met_true and last and last.cells.size > 1 and (last.cells == 1).all():
                raise ValueError("true and false are not supported as subscripts")
        self.scanner.expect(")")
        return found

    def _is_last_subscript(self) -> bool:
        depth = 0
        for letter in self.scanner.peek(1000):
            if not depth and letter in ",)":
                return letter == ")"
            depth += (letter in "([") - (letter in ")]")
        raise ValueError('no ")" closes these subscripts')

    def _rows(self, closer: str) -> tuple[list[list[Any]], list[int]]:
        """The rows of a list and their lines. A row of plain numbers holds floats."""
        scanner, opened = self.scanner, self.scanner.line
        rows: list[list[Any]] = []
        lines: list[int] = []
        while True:
            line = scanner.line
            if closer == "]" and (plain := self._plain_row()):
                self.spend(len(plain))
                row: list[Any] = plain
            else:
                row = self._row(closer, opened)
            if row:
                rows.append(row)
                lines.append(line)
            if scanner.text[scanner.at - 1] == closer:
                return rows, lines

    def _plain_row(self) -> list[float]:
        """Nearly every row of a large file is one, and needs no evaluation."""
        found = _PLAIN_ROW.match(self.scanner.text, self.scanner.at)
        if found is None or ("," in found[1] and _EMPTY_CELL.search(found[1])):
            return []
        try:
            row = list(map(float, found[1].replace(",", " ").split()))
        except ValueError:
            return []
        if row:
            self.scanner.at = found.end()
        return row

    def _row(self, closer: str, opened: int) -> list[Value]:
        scanner, row = self.scanner, list[Value]()
        while True:
            scanner.skip_space()
            if scanner.peek() in ("", "="):
                scanner.fail(f'no "{closer}" closes this matrix', opened)
            if scanner.peek() in (closer, ";", "\n"):
                scanner.at += 1
                return row
            row.append(self.expression(in_list=True))
            if not (scanner.skip_space() | scanner.take(",") or scanner.peek() in closer + ";\n"):
                raise ValueError(f'cannot read "{scanner.rest_of_line()}"')

    def _matrix(self) -> Value:
        rows, lines = self._rows("]")
        if rows and all(isinstance(cell, str) for row in rows for cell in row):
            self.spend(sum(len(cell) for row in rows for cell in row))
            return "".join(rows[0]) if len(rows) == 1 else [["".join(row)] for row in rows]
        listed: list[Any] = []
        listed_lines: list[int] = []
        for row, line in zip(rows, lines, strict=True):
            block = [row] if isinstance(row[0], float) else self._side_by_side(row)
            listed.extend(block)
            listed_lines += [line] * len(block)
        widths = Counter(map(len, listed))
        if len(widths) > 1:
            usual = widths.most_common(1)[0][0]
            odd = next(position for position, row in enumerate(listed) if len(row) != usual)
            message = f"this row has {len(listed[odd])} columns, but others have {usual}"
            self.scanner.fail(message, listed_lines[odd])
        arithmetic.bounded(len(listed), max(widths, default=0))
        return Matrix(np.array(listed) if listed else np.zeros((0, 0)), tuple(listed_lines))

    def _side_by_side(self, row: list[Value]) -> Any:
        blocks = [cells for value in row if (cells := self.numeric(value).cells).size]
        if len({len(block) for block in blocks}) > 1:
            raise ValueError("matrices side by side need the same number of rows")
        if not blocks:
            return []
        arithmetic.bounded(len(blocks[0]), sum(block.shape[1] for block in blocks))
        # Each row becomes an object, which weighs as much as many numbers.
        self.spend(50 * len(blocks[0]))
        return self.counted(Matrix(np.hstack(blocks))).cells

    def _turned(self, value: Value) -> Value:
        if not isinstance(value, list):
            raise ValueError("only a matrix or a cell array can be transposed")
        self.spend(50 * sum(map(len, value)))
        return [list(column) for column in zip(*value, strict=False)]

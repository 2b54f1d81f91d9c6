"""A position in MATLAB text."""

import re
from typing import NoReturn

from ..limits import refuse

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_SPACE = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BLOCK_MARK = re.compile(r"[^\S\n]*[%#]([{}])[^\S\n]*")


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines, opened = text.split("\n"), []
    for position, line in enumerate(lines):
        mark = _BLOCK_MARK.fullmatch(line)
        if mark and mark[1] == "{":
            opened.append(position + 1)
        if opened:
            lines[position] = "%"
            if mark and mark[1] == "}":
                opened.pop()
    if opened:
        refuse(f"line {opened[0]}", 'no "%}" closes this comment')
    return "\n".join(lines)


class Scanner:
    def __init__(self, text: str) -> None:
        self.text, self.at = _without_block_comments(text) + "\n", 0
        self._counted, self._line = 0, 1

    @property
    def line(self) -> int:
        if self.at < self._counted:
            self._line -= self.text.count("\n", self.at, self._counted)
        else:
            self._line += self.text.count("\n", self._counted, self.at)
        self._counted = self.at
        return self._line

    def fail(self, message: str, line: int | None = None) -> NoReturn:
        refuse(f"line {line or self.line}", message)

    def rest_of_line(self) -> str:
        return self.text[self.at : self.at + 60].partition("\n")[0].strip()

    def peek(self, length: int = 1) -> str:
        """What comes next; "" at the end."""
        return self.text[self.at : self.at + length]

    def skip_space(self) -> bool:
        """Passes blanks, comments and continuations, and tells whether there were any."""
        return bool(self.match(_SPACE))

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.at)
        if found is None:
            return ""
        self.at = found.end()
        return found[0]

    def take(self, symbol: str) -> bool:
        """Passes a symbol, with the space before it, if it comes next."""
        start = self.at
        self.skip_space()
        if self.text.startswith(symbol, self.at):
            self.at += len(symbol)
            return True
        self.at = start
        return False

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.fail(f'expected "{symbol}" before "{self.rest_of_line()}"')

"""Tokens of the MATLAB subset that case files use."""

import re
from typing import NamedTuple, NoReturn

from ....errors import InputError

_NUMBER = r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?+|\.\d++)(?:[eE][-+]?\d++)?+"
_BLANK = re.compile(r"(?:[ \t\f]++|%[^\n]*+|\.\.\.[^\n]*+\n?)*+")
_TOKEN = re.compile(
    rf"""(?P<number>{_NUMBER}(?![\w.])|{_NUMBER}(?=\.[*/^.]))|(?P<name>[A-Za-z]\w*+)
    |(?P<string>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")|(?P<symbol>\.[*/^]|[\s\S])""",
    re.VERBOSE | re.ASCII,
)
_PLAIN_ROW = re.compile(
    rf"[ \t]*+((?:[-+]?{_NUMBER}(?:[ \t]++|(?=[;%\n])))++);?[ \t]*+(?:%[^\n]*+)?\n", re.ASCII
)
_TRANSPOSE = re.compile(r"(?<=[\w)\]])\.?'")  # elsewhere a quote begins a string
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+%([{}])[ \t]*+$", re.MULTILINE)


class Token(NamedTuple):
    kind: str  # number, name, string, symbol or end
    text: str
    line: int
    spaced: bool  # a blank comes before it, which separates the cells of a matrix


class Scanner:
    """`token` is the next token; `take` moves past it."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._text = self._without_block_comments(text) + "\n"
        self._position = 0
        self._line = 1
        self.token = self._scan()

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        raise InputError(f"{self._source}, line {line or self.token.line}: {cause}")

    def take(self) -> Token:
        taken, self.token = self.token, self._scan()
        return taken

    def accept(self, text: str) -> bool:
        found = self.token.text == text
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.unexpected(repr(text))

    def name(self) -> str:
        if self.token.kind != "name":
            self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> NoReturn:
        if self._position >= len(self._text):
            self.fail(f"the file ends where {wanted} should follow; is it truncated?")
        found = "the end of the line" if self.token.text == "\n" else repr(self.token.text[:30])
        self.fail(f"expected {wanted}, found {found}")

    def blank_follows(self) -> bool:
        return self._text[self._position : self._position + 1] in (" ", "\t")

    def arguments_ahead(self) -> int:
        """How many there are before the bracket that is open closes. Nothing is taken."""
        saved, count, depth = (self.token, self._position, self._line), 1, 0
        while self.token.kind != "end" and depth >= 0:
            text = self.take().text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            count += text == "," and depth == 0
        self.token, self._position, self._line = saved
        return count

    def take_plain_rows(self) -> list[tuple[int, list[float]]]:
        """Move past this line's end and the lines of bare numbers after it: most of a file."""
        rows = []
        while match := _PLAIN_ROW.match(self._text, self._position):
            rows.append((self._line, list(map(float, match[1].split()))))
            self._position = match.end()
            self._line += 1
        self.take()
        return rows

    def _scan(self) -> Token:
        blank = _BLANK.match(self._text, self._position)
        assert blank is not None
        self._line += blank[0].count("\n")
        start = blank.end()
        if not blank[0] and _TRANSPOSE.match(self._text, start):
            self._position = self._text.index("'", start) + 1
            return Token("symbol", "'", self._line, False)
        match = _TOKEN.match(self._text, start)
        if match is None:
            self._position = len(self._text)
            return Token("end", "", self._line - 1, True)
        self._position = match.end()
        token = Token(str(match.lastgroup), match[0], self._line, bool(blank[0]))
        self._line += token.text == "\n"
        return token

    def _without_block_comments(self, text: str) -> str:
        kept, resume, depth = [], 0, 0
        for mark in _BLOCK_COMMENT_MARK.finditer(text) if "%{" in text else ():
            if mark[1] == "{":
                if depth == 0:
                    kept.append(text[resume : mark.start()])
                    resume = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if depth == 0:
                    kept.append("\n" * text.count("\n", resume, mark.end()))
                    resume = mark.end()
        if depth:
            self.fail("this %{ comment is never closed", text.count("\n", 0, resume) + 1)
        return "".join(kept) + text[resume:]

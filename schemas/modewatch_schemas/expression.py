"""Arithmetic on named numbers, such as -R/L. The text is read by this grammar alone, and never run as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache

from modewatch_schemas import limits
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import quote

LONGEST = 500
DEEPEST = 20

NAME = r"[^\W\d]\w*"
FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "tanh": math.tanh,
}
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\S")

_Step = float | str | tuple[Callable[..., float], int]
"""In postfix order: a number, a name, or a function and the count of its arguments."""


class ExpressionError(ValueError):
    """The text says what is wrong. The caller adds the place."""


def evaluate(text: str, values: Mapping[str, float]) -> float:
    stack: list[float] = []
    try:
        for step in _parse(text):
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [function(*stack[-count:])]
            else:
                stack.append(_look_up(step, values) if isinstance(step, str) else step)
    except ExpressionError:
        raise
    except ZeroDivisionError:
        raise ExpressionError(f"{quote(text)} divides by zero") from None
    except OverflowError:
        stack = [math.inf]
    except ValueError:
        raise ExpressionError(f"{quote(text)} has no real value; check its roots and logarithms") from None
    if not abs(stack[0]) <= limits.MAGNITUDE:
        raise ExpressionError(f"{quote(text)} is larger than the limit of {limits.MAGNITUDE:g}")
    return stack[0]


def _look_up(name: str, values: Mapping[str, float]) -> float:
    if name in values:
        return values[name]
    if name == "pi":
        return math.pi
    cure = suggest(name, values) if values else "give it a value under parameters"
    raise ExpressionError(f"no parameter is named {quote(name)}; {cure}")


@lru_cache(maxsize=4096)
def _parse(text: str) -> tuple[_Step, ...]:
    if len(text) > LONGEST:
        raise ExpressionError(f"longer than the limit of {LONGEST} characters; name a part as a parameter")
    parser = _Parser(text)
    parser.sum(0)
    parser.expect("", "+, -, *, / or ^")
    return tuple(parser.steps)


class _Parser:
    def __init__(self, text: str) -> None:
        self.steps: list[_Step] = []
        self._text = text
        self._left = ["", *reversed(_TOKEN.findall(text.replace("**", "^")))]

    def sum(self, depth: int) -> None:
        self._chain(("+", "-"), lambda: self._chain(("*", "/"), lambda: self._signed(depth)))

    def expect(self, token: str, described: str) -> None:
        if self._left[-1] != token:
            raise self._unexpected(described)
        self._left.pop()

    def _chain(self, signs: tuple[str, str], operand: Callable[[], None]) -> None:
        operand()
        while self._left[-1] in signs:
            sign = self._left.pop()
            operand()
            self.steps.append((_OPERATORS[sign], 2))

    def _signed(self, depth: int) -> None:
        if depth > DEEPEST:
            raise ExpressionError(f"nested deeper than the limit of {DEEPEST}; name a part as a parameter")
        if self._left[-1] in ("+", "-"):
            sign = self._left.pop()
            self._signed(depth + 1)
            self.steps.append((operator.neg if sign == "-" else operator.pos, 1))
            return
        self._atom(depth)
        if self._left[-1] == "^":
            self._left.pop()
            self._signed(depth + 1)
            self.steps.append((_OPERATORS["^"], 2))

    def _atom(self, depth: int) -> None:
        token = self._left[-1]
        if token == "(":
            self._left.pop()
            self.sum(depth + 1)
            self.expect(")", "')'")
        elif re.fullmatch(_NUMBER, token):
            self.steps.append(float(self._left.pop()))
        elif not re.fullmatch(NAME, token):
            raise self._unexpected("a number or a name")
        elif self._left[-2] != "(":
            self.steps.append(self._left.pop())
        elif token in FUNCTIONS:
            self._left.pop()
            self._atom(depth)
            self.steps.append((FUNCTIONS[token], 1))
        else:
            raise ExpressionError(f"no function is named {quote(token)}; {suggest(token, FUNCTIONS)}")

    def _unexpected(self, described: str) -> ExpressionError:
        got = quote(self._left[-1]) if self._left[-1] else "its end"
        return ExpressionError(f"{quote(self._text)} is not arithmetic: expected {described}, got {got}")

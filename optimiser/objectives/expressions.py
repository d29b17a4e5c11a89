"""Arithmetic over metrics and fields: its value, its range over intervals, its trend and its convexity."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

from optimiser.models.base import Trend
from optimiser.models.metrics import Interval

ANYTHING: Interval = (-math.inf, math.inf)


def _multiply(a: float, b: float) -> float:
    return a * b if a and b else 0.0  # a weight of 0 switches off even an infinite term


def _divide(a: float, b: float) -> float:
    return a / b if b else math.copysign(math.inf, a) if a else math.nan


def _whole(rounding: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: float(rounding(round(x, 9))) if math.isfinite(x) else x


OPERATORS: dict[str, Callable[..., float]] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": _multiply,
    "/": _divide,
    "^": math.pow,
}
FUNCTIONS: dict[str, Callable[..., float]] = {
    "min": min,
    "max": max,
    "abs": abs,
    "sqrt": math.sqrt,
    "log": lambda x: math.log(x) if x else -math.inf,
    "exp": math.exp,
    "ceil": _whole(math.ceil),
    "floor": _whole(math.floor),
}
_RISING = ("+", "min", "max", "sqrt", "log", "exp", "ceil", "floor")


def _apply(operation: str, *values: float) -> float:
    """NaN where the arithmetic is undefined."""
    if any(map(math.isnan, values)):
        return math.nan
    try:
        return (OPERATORS.get(operation) or FUNCTIONS[operation])(*values)
    except OverflowError:
        return math.inf if values[0] > 0 else math.nan
    except ValueError:
        return math.nan


def flip(trend: Trend) -> Trend:
    return 1 if trend == -1 else -1 if trend == 1 else trend


def combine(*trends: Trend) -> Trend:
    """The trend of a sum."""
    moving = set(trends) - {0}
    return 0 if not moving else moving.pop() if len(moving) == 1 else None


def _weighted(trend: Trend, weight: Interval) -> Trend:
    return trend if trend == 0 or weight[0] >= 0 else flip(trend) if weight[1] <= 0 else None


@dataclass(frozen=True)
class Expression:
    """A tree. `operation` is "number", "name", an operator or a function."""

    operation: str
    operands: tuple["Expression", ...] = ()
    number: float = 0.0
    name: str = ""

    def names(self) -> Iterator[str]:
        if self.operation == "name":
            yield self.name
        for operand in self.operands:
            yield from operand.names()

    def value(self, values: Mapping[str, float]) -> float:
        if not self.operands:
            return values[self.name] if self.name else self.number
        return _apply(self.operation, *(operand.value(values) for operand in self.operands))

    def interval(self, ranges: Mapping[str, Interval]) -> Interval:
        """Holds every value that the expression takes while each name stays in its range."""
        if not self.operands:
            return ranges[self.name] if self.name else (self.number, self.number)
        parts = [operand.interval(ranges) for operand in self.operands]
        low, high = parts[-1]
        if self.operation == "/" and low < 0 <= high:
            return ANYTHING
        if self.operation == "^" and parts[0][0] < 0:
            return ANYTHING
        if self.operation == "abs" and low < 0 < high:
            return 0.0, max(-low, high)
        # What is left is monotone in each operand, so its extremes are at corners.
        corners = zip(*parts, strict=True) if self.operation in _RISING else product(*parts)
        found = [_apply(self.operation, *corner) for corner in corners]
        return ANYTHING if any(map(math.isnan, found)) else (min(found), max(found))

    def trend(self, trends: Mapping[str, Trend], ranges: Mapping[str, Interval]) -> Trend:
        if not self.operands:
            return trends[self.name] if self.name else 0
        moves = [operand.trend(trends, ranges) for operand in self.operands]
        if self.operation in _RISING or not any(move != 0 for move in moves):
            return combine(*moves)
        if self.operation == "-":
            return combine(moves[0], flip(moves[1]))
        first, last = self.operands[0].interval(ranges), self.operands[-1].interval(ranges)
        if self.operation == "*":
            return combine(_weighted(moves[0], last), _weighted(moves[1], first))
        if self.operation == "/" and not last[0] < 0 <= last[1]:
            return combine(_weighted(moves[0], last), flip(_weighted(moves[1], first)))
        if self.operation == "abs" or (self.operation == "^" and moves[1] == 0 and first[0] >= 0):
            return _weighted(moves[0], last)
        return None

    def is_convex(self, convex: Callable[[str], bool], fixed: Callable[[str], bool]) -> bool:
        """True for sums and maxima of convex names with weights from 0 up, plus anything `fixed`."""
        if all(map(fixed, self.names())):
            return True
        if self.name:
            return convex(self.name)
        if self.operation in ("+", "max"):
            return all(operand.is_convex(convex, fixed) for operand in self.operands)
        weights = [operand for operand in self.operands if operand.operation == "number" and operand.number >= 0]
        if self.operation == "*" and weights:
            return all(operand.is_convex(convex, fixed) for operand in self.operands)
        return self.operation == "/" and self.operands[1] in weights and self.operands[0].is_convex(convex, fixed)

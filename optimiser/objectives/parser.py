"""Reads expressions and requirements. They are parsed by recursive descent and never passed to `eval`."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NoReturn

from optimiser.errors import InputError, quote, suggest
from optimiser.objectives.expressions import FUNCTIONS, Expression
from optimiser.units import CLOCK, GROUPED, NUMBER, UNIT_NAMES, Dimension, conversion, read_typed

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_DEPTH = 150

_UNIT = rf"(?i:{'|'.join(sorted(UNIT_NAMES, key=len, reverse=True))})(?![\w(])"
_MARKED_NUMBER = rf"(?:{GROUPED}(?![.,][0-9])|[0-9.]*[0-9](?:,[0-9]+)+(?:\.[0-9]+)?|{NUMBER})"
_LITERAL, _LITERAL_IN_A_LIST = (
    re.compile(
        rf"{CLOCK}(?:\s*{_UNIT})?|{number}(?:\s*%|\s*(?:/|per\b)\s*(?:{CLOCK}(?:\s*{_UNIT})?|(?:{number}\s*)?{_UNIT})"
        rf"|\s*{_UNIT}(?:\s*{number}\s*{_UNIT})*)?"
    )
    for number in (_MARKED_NUMBER, NUMBER)
)
_NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")
_WITH_ARGUMENT = re.compile(r"[\w.]+_(within|at_least)\s*\(([^()]*)\)")
_RELATIONS = {"<=": "<=", "≤": "<=", ">=": ">=", "≥": ">=", "<": "<", ">": ">"}


@dataclass(frozen=True)
class Term:
    """An expression with what is known of its dimension."""

    expression: Expression
    dimension: Dimension | None
    """None when a bare number takes part: it may stand for a time as well as for a weight."""
    marked: bool = False
    """A unit is written in it, so a clash of dimensions is a mistake and not a weighted sum."""
    depth: int = 1


class Parser:
    """Bare numbers are in `unit`; names have their values, and results are wanted, in `model_unit`.

    `resolve` gives a name's dimension or raises. `known` lists names, for those that hold spaces or hyphens.
    """

    def __init__(
        self, text: object, resolve: Callable[[str], Dimension], known: Collection[str], unit: str, model_unit: str
    ) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f'is {quote(text)}. Write text, such as "price" or "mean_response <= 2 s".')
        if len(text) > MAX_LENGTH:
            raise InputError(f"is {len(text):,} characters long, past the limit of {MAX_LENGTH:,}. Simplify it.")
        self.text, self.resolve, self.unit, self.model_unit = text, resolve, unit, model_unit
        self.awkward = sorted((name for name in known if not _NAME.fullmatch(name)), key=len, reverse=True)
        self.position = self.nesting = 0
        self.in_a_list = False
        """Whether a comma here parts the values of `min` or `max`."""
        self.bare_numbers: list[str] = []

    def goal(self) -> Term:
        term = self._sum()
        self._end("Write arithmetic over metrics and fields; comparisons belong in `require`.")
        return self._in_model_unit(term, term.dimension)

    def requirement(self) -> tuple[Term, str, Term]:
        left = self._sum()
        relation = self._take(*_RELATIONS)
        if relation is None:
            self._fail('it needs one of <=, >=, < or >. Write a limit, such as "mean_response <= 2 s".')
        right = self._sum()
        self._end("Write one comparison in each requirement.")
        dimension = self._shared(left, right, strict=True)
        if dimension and dimension.power:  # only now is it known what a bare 1,250 would be
            for number in self.bare_numbers:
                self._quantity(number, dimension)
        return self._in_model_unit(left, dimension), _RELATIONS[relation], self._in_model_unit(right, dimension)

    def _in_model_unit(self, term: Term, dimension: Dimension | None) -> Term:
        factor = conversion(self.unit, self.model_unit) ** (dimension.power if dimension else 0)
        return Term(_scaled(term.expression, factor), dimension)

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"is {quote(self.text)}, but {cause}")

    def _rest(self) -> str:
        self.position = len(self.text) - len(self.text[self.position :].lstrip())
        return self.text[self.position :]

    def _end(self, way_out: str) -> None:
        if rest := self._rest():
            if rest[0].isalpha():
                way_out = "If it is a unit, use one of us, ms, s, min, h, d, w, y; else put an operator before it."
            self._fail(f"{quote(rest, 24)} was not expected at character {self.position + 1}. {way_out}")

    def _take(self, *symbols: str) -> str | None:
        rest = self._rest()
        found = next((symbol for symbol in symbols if rest.startswith(symbol)), None)
        self.position += len(found or "")
        return found

    def _node(self, operation: str, terms: list[Term], dimension: Dimension | None) -> Term:
        depth = 1 + max(term.depth for term in terms)
        if depth > MAX_DEPTH:
            self._fail(f"it chains more than {MAX_DEPTH} operations. Simplify it.")
        expression = Expression(operation, tuple(term.expression for term in terms))
        if not any(expression.names()):
            expression = Expression("number", number=expression.value({}))
            if not math.isfinite(expression.number):
                self._fail("part of it has no finite value. Check for a division by zero or a huge power.")
        return Term(expression, dimension, any(term.marked for term in terms), depth)

    def _shared(self, *terms: Term, strict: bool = False) -> Dimension | None:
        """The dimension of a sum or comparison. Bare numbers fit any."""
        known = [term.dimension for term in terms if term.dimension]
        if len({dimension.power for dimension in known}) > 1:
            if strict or any(term.marked for term in terms):
                self._fail(f"it sets a {known[0]} against a {known[-1]}. Give both sides the same dimension.")
            return None
        weighted = any(not term.dimension and any(term.expression.names()) for term in terms)
        if not known or (weighted and not strict):
            return None
        return known[0] if len(set(known)) == 1 or strict else Dimension.NUMBER

    def _sum(self) -> Term:
        term = self._product()
        while operator := self._take("+", "-"):
            other = self._product()
            term = self._node(operator, [term, other], self._shared(term, other))
        return term

    def _product(self) -> Term:
        term = self._signed()
        while operator := self._take("*", "/"):
            other, dimension = self._signed(), None
            if term.dimension and other.dimension:
                power = term.dimension.power + (1 if operator == "*" else -1) * other.dimension.power
                dimension = {0: Dimension.NUMBER, 1: Dimension.TIME, -1: Dimension.RATE}.get(power)
            term = self._node(operator, [term, other], dimension)
        return term

    def _signed(self) -> Term:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self._fail(f"it is nested more than {MAX_NESTING} deep. Simplify it.")
        if sign := self._take("-", "+"):
            operand = self._signed()
            term = self._node(sign, [Term(Expression("number"), None), operand], operand.dimension)
        else:
            term = self._atom()
            if self._take("**", "^"):
                term = self._node("^", [term, self._signed()], None)
        self.nesting -= 1
        return term

    def _atom(self) -> Term:
        if self._take("("):
            term, *others = self._bracketed(in_a_list=False)
            if others:
                self._fail("a comma stands in plain brackets. Only min and max take several values.")
            return term
        rest = self._rest()
        if literal := (_LITERAL_IN_A_LIST if self.in_a_list else _LITERAL).match(rest):
            self.position += literal.end()
            number, dimension = self._quantity(literal[0])
            if dimension is None:
                self.bare_numbers.append(literal[0])
            return Term(Expression("number", number=number), dimension, dimension is not None)
        owners = (name[: name.rfind(".") + 1] for name in self.awkward)
        owner = next((each for each in owners if rest.startswith(each)), "")
        if call := _WITH_ARGUMENT.match(rest, len(owner)):
            self.position += call.end()
            text = rest[: call.end()]
            bare = (
                call[1] == "within" and self.unit != self.model_unit and re.fullmatch(_MARKED_NUMBER, call[2].strip())
            )
            return self._name(f"{text[:-1].rstrip()} {self.unit})" if bare else text)
        word = next((name for name in self.awkward if rest.startswith(name)), None) or _NAME.match(rest, len(owner))
        if not word:
            found = f"{quote(rest, 24)} at character {self.position + 1}" if rest else "its end"
            self._fail(f"a number, metric or field should come before {found}. Only arithmetic is allowed.")
        name = word if isinstance(word, str) else rest[: word.end()]
        self.position += len(name)
        return self._call(name) if self._take("(") else self._name(name)

    def _quantity(self, text: str, expected: Dimension | None = None) -> tuple[float, Dimension | None]:
        try:
            number, dimension = read_typed(text, self.unit, expected) or (math.nan, None)
        except InputError as error:
            self._fail(f"one number {error.message}")
        if not math.isfinite(number):
            self._fail(f"{quote(text)} is not a finite number.")
        return number, dimension

    def _bracketed(self, *, in_a_list: bool) -> list[Term]:
        """The values from after an opening bracket to its closing one."""
        outer, self.in_a_list = self.in_a_list, in_a_list
        terms, doubtful = [self._sum()], None
        while self._take(","):
            doubtful = doubtful or re.fullmatch(r"[0-9],[0-9]{3}\D?", self.text[self.position - 2 : self.position + 4])
            terms.append(self._sum())
        if doubtful and len(terms) > 2:  # of two values, the comma can only be what parts them
            self._fail("a comma in it may part values or mark thousands. Put a space after it, or leave it out.")
        if not self._take(")"):
            self._fail(f"a closing bracket is missing at character {self.position + 1}.")
        self.in_a_list = outer
        return terms

    def _call(self, function: str) -> Term:
        if function not in FUNCTIONS:
            known = [*FUNCTIONS, "wait_within", "response_within"]
            self._fail(f"{quote(function)} is not a function that it can use. {suggest(function, known)}")
        terms = self._bracketed(in_a_list=function in ("min", "max"))
        if (len(terms) > 1) != (function in ("min", "max")):
            self._fail(f"{function} takes {'one value' if len(terms) > 1 else 'two or more values'}.")
        return self._node(function, terms, None if function in ("sqrt", "log", "exp") else self._shared(*terms))

    def _name(self, name: str) -> Term:
        try:
            dimension = self.resolve(name)
        except InputError as error:
            self._fail(str(error))
        factor = conversion(self.model_unit, self.unit) ** dimension.power
        return Term(_scaled(Expression("name", name=name), factor), dimension)


def _scaled(expression: Expression, factor: float) -> Expression:
    """`expression` times `factor`, folding it into a factor that is already there."""
    if expression.operation == "number":
        return Expression("number", number=expression.number * factor)
    if factor != 1 and expression.operation == "*" and expression.operands[0].operation == "number":
        expression, factor = expression.operands[1], factor * expression.operands[0].number
    if math.isclose(factor, 1, rel_tol=1e-14):
        return expression
    return Expression("*", (Expression("number", number=factor), expression))

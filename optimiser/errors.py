"""The errors that the package raises on purpose, and the wording they share."""

import difflib
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class OptimiserError(Exception):
    """Anything that the command line reports as one message and not as a traceback."""


class InputError(OptimiserError, ValueError):
    """Bad input. With a `field`, the message continues its name: `servers` + `is -3. Write ...`."""

    def __init__(self, message: str, field: str = "", file: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.file = file

    def __str__(self) -> str:
        text = f"{self.field} {self.message}" if self.field else self.message
        return f"{self.file}: {text}" if self.file else text


class LimitError(InputError):
    """The input is sound but past a documented limit of the method. The message names a method that copes."""


class UnsupportedError(InputError):
    """The method has no route to this model or metric. The message names a method that has."""


class NumericalError(OptimiserError, ArithmeticError):
    """A solver failed its own check, so there is no number to give."""


UNSOLVABLE = (LimitError, UnsupportedError, NumericalError)
"""The model is sound, but this method has no answer for it."""


@contextmanager
def located(field: str = "", file: str = "") -> Iterator[None]:
    """Put `field` in front of the field of any InputError raised inside, and name `file` if it names none."""
    try:
        yield
    except InputError as error:
        error.field = ".".join(part for part in (field, error.field) if part)
        error.file = error.file or file
        raise


def with_advice(error: OptimiserError, advice: str) -> OptimiserError:
    """The same error with a sentence added."""
    if isinstance(error, InputError):
        return type(error)(f"{error.message} {advice}", error.field, error.file)
    return type(error)(f"{error} {advice}")


def quote(value: object, limit: int = 80) -> str:
    """A user's value as it would be written in a file, cut to a readable length."""
    try:
        text = json.dumps(value, ensure_ascii=False, default=str)
    except (TypeError, ValueError, RecursionError):
        text = f"a {type(value).__name__}"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def suggest(word: object, known: Iterable[str]) -> str:
    """The way out of a misspelling: the nearest known name, or else the names themselves."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word)[:100].lower(), names, n=1)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def one_of(value: object, names: Sequence[str]) -> str:
    """The name that `value` spells, whatever its case, and with "_" taken for "-"."""
    name = str(value).strip().lower().replace("_", "-")
    if name not in names:
        raise InputError(f"is {quote(value)}. {suggest(name, names)}")
    return name

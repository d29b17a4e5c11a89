"""Carries a sentence on how doubtful input was read, such as `4:30`, from where it was read to the answer."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_KEPT = "_interpretations"
_MOST = 5
_listeners: ContextVar[tuple[dict[str, None], ...]] = ContextVar("interpretations", default=())


def note(sentence: str) -> None:
    """Tell every call under way that `keeps_interpretations` or `warns_of_interpretations`."""
    for heard in _listeners.get():
        heard[sentence] = None


@contextmanager
def _listening(arguments: Iterable[object]) -> Iterator[dict[str, None]]:
    """The sentences that the arguments keep, and any that are noted inside, each once."""
    heard: dict[str, None] = {}
    token = _listeners.set((*_listeners.get(), heard))
    try:
        for argument in arguments:
            for sentence in getattr(argument, "__dict__", {}).get(_KEPT, ()):
                note(sentence)
        yield heard
    finally:
        _listeners.reset(token)


def keeps_interpretations(method: _F) -> _F:
    """The object that `method` returns, or initialises, remembers how it and all that it was made from were read."""

    @wraps(method)
    def keeping(self: object, /, *arguments: Any, **keywords: Any) -> Any:
        with _listening((self, *arguments, *keywords.values())) as heard:
            made = method(self, *arguments, **keywords)
        if heard:
            vars(self if made is None else made)[_KEPT] = tuple(heard)
        return made

    return cast("_F", keeping)


def warns_of_interpretations(function: _F) -> _F:
    """The answer that `function` returns, a dataclass, says first among its `warnings` how the input was read."""

    @wraps(function)
    def warning(*arguments: Any, **keywords: Any) -> Any:
        with _listening((*arguments, *keywords.values())) as heard:
            answer = function(*arguments, **keywords)
        if not heard:
            return answer
        return replace(answer, warnings=tuple(dict.fromkeys((*list(heard)[:_MOST], *answer.warnings))))

    return cast("_F", warning)

"""The log flags that the page offers, and the ready answers in a log reader's messages."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from json import loads
from typing import Any, Literal

from optimiser.errors import InputError, quote

LogKind = Literal["outages", "arrivals", "profile"]
_MENTION = re.compile(r'(--[a-z][a-z-]*)(?: ("(?:[^"\\]|\\.)*"|[\w=+.:/-]*\w))?')
_UNITS = ("us", "ms", "s", "min", "h", "d")


@dataclass(frozen=True)
class Flag:
    name: str
    """Its keyword, as `Reading` takes it."""
    flag: str
    help: str
    metavar: str
    """Empty for a switch, and "a|b" for a choice."""
    repeatable: bool

    @property
    def choices(self) -> tuple[str, ...]:
        if self.metavar == "UNIT":
            return _UNITS
        return tuple(self.metavar.split("|")) if "|" in self.metavar else ()


def keywords(flags: Sequence[Flag], typed: Mapping[str, str], columns: Mapping[str, str]) -> dict[str, Any]:
    """The keywords of `Reading`. Only the offered `flags` can be set. A repeatable one is split at semicolons."""
    offered = {flag.name: flag for flag in flags}
    reading: dict[str, Any] = {"columns": {role: name for role, name in columns.items() if name}}
    for name, text in typed.items():
        if name not in offered or name == "columns":
            raise InputError(f"{quote(name)} is not a way to read this log.")
        if not text.strip():
            continue
        if offered[name].repeatable:
            reading[name] = [part.strip() for part in text.split(";") if part.strip()]
        else:
            reading[name] = text.strip() if offered[name].metavar else True
    return reading


def replies(messages: Iterable[str], flags: Sequence[Flag]) -> Iterator[dict[str, str]]:
    """Each flag that the messages mention: with a `value` if they give one, and a `role` if it chooses a column."""
    offered = {flag.flag: flag for flag in flags}
    for word, value in dict.fromkeys(found for message in messages for found in _MENTION.findall(message)):
        if (flag := offered.get(word)) is None:
            continue
        if flag.name != "columns":
            yield {"name": flag.name, "value": value if value in flag.choices else ""}
            continue
        with suppress(ValueError):
            value = loads(value) if value.startswith('"') else value
        role, equals, column = value.partition("=")
        if equals:
            yield {"name": flag.name, "role": role, "value": "" if column == "NAME" else column}

"""The log flags that the page offers, and the ready answers in a log reader's messages."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from json import loads
from typing import Any

from optimiser.api.sources import LogKind, reading_flags
from optimiser.errors import InputError, quote

_MENTION = re.compile(r'(--[a-z][a-z-]*)(?: ("(?:[^"\\]|\\.)*"|[\w=+.:/-]*\w))?')


def offered(kind: LogKind) -> list[dict[str, Any]]:
    """The flags for this kind of log, as the page draws them."""
    shown = ("name", "flag", "help", "metavar", "repeatable", "choices")
    return [{part: getattr(flag, part) for part in shown} for flag in reading_flags(kind)]


def keywords(kind: LogKind, typed: Mapping[str, str], columns: Mapping[str, str]) -> dict[str, Any]:
    """The keywords of `Reading`. Only the offered flags can be set. A repeatable one is split at semicolons."""
    flags = {flag.name: flag for flag in reading_flags(kind)}
    reading: dict[str, Any] = {"columns": {role: name for role, name in columns.items() if name}}
    for name, text in typed.items():
        if name not in flags or name == "columns":
            raise InputError(f"{quote(name)} is not a way to read this log.")
        if not text.strip():
            continue
        if flags[name].repeatable:
            reading[name] = [part.strip() for part in text.split(";") if part.strip()]
        else:
            reading[name] = text.strip() if flags[name].metavar else True
    return reading


def replies(messages: Iterable[str], kind: LogKind) -> Iterator[dict[str, str]]:
    """Each flag that the messages mention: with a `value` if they give one, and a `role` if it chooses a column."""
    flags = {flag.flag: flag for flag in reading_flags(kind)}
    for word, value in dict.fromkeys(found for message in messages for found in _MENTION.findall(message)):
        if (flag := flags.get(word)) is None:
            continue
        if flag.name != "columns":
            yield {"name": flag.name, "value": value if value in flag.choices else ""}
            continue
        with suppress(ValueError):
            value = loads(value) if value.startswith('"') else value
        role, equals, column = value.partition("=")
        if equals:
            yield {"name": flag.name, "role": role, "value": "" if column == "NAME" else column}

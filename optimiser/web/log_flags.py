"""The log flags that the page offers, and the ready answers in a log reader's messages."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from optimiser.api.sources import LogKind, reading_flags
from optimiser.errors import InputError, quote
from optimiser.tables.offers import Doubt, Offer, ReadingError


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


def replies(messages: Iterable[str | InputError], kind: LogKind) -> list[dict[str, str]]:
    """Each flag that the messages offer: with a `value` if they give one, and a `role` if it chooses a column."""
    flags = {flag.flag: flag for flag in reading_flags(kind)}
    found = []
    for offer in (offer for message in messages for offer in _offers(message) if offer.flag in flags):
        flag = flags[offer.flag]
        if offer.role:
            reply = {"name": flag.name, "role": offer.role, "value": offer.value}
        else:  # a button would replace the other values of a repeatable flag, so it goes to the box instead
            reply = {"name": flag.name, "value": "" if flag.repeatable else offer.value}
        if reply not in found:
            found.append(reply)
    return found


def _offers(message: str | InputError) -> Iterator[Offer]:
    """The flags that it offers, one by one. An error in the value of a flag offers that flag again."""
    if isinstance(message, InputError) and message.field != "--column":
        yield Offer(message.field)
    for offer in message.offers if isinstance(message, Doubt | ReadingError) else ():
        yield from offer.parts()

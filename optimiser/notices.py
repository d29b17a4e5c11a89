"""Warnings and notes as data, so that code can tell one from another without reading its words."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

UNCODED = "other.uncoded"
"""The code of a plain string, such as an outside kind gives, or a result that release 1.1 saved."""
LEVELS = {"warnings": "warning", "notes": "note"}
"""The fields that hold notices, each with the level that JSON gives its entries."""


class Notice(str):
    """A sentence for people that also carries a `code` for programs, such as "simulation.not-converged".

    The part of the code before the full stop is the `topic`. The words may change between releases; the code stays.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    @property
    def topic(self) -> str:
        return self.code.partition(".")[0]


class NoticeList(list[Notice]):
    """Notices as they are gathered. One that is added twice is kept once."""

    def add(self, code: str, text: str) -> None:
        self.keep(Notice(code, text))

    def keep(self, notice: Notice) -> None:
        if notice not in self:
            self.append(notice)


class HasNotices:
    """An answer, or a part of one, that has `warnings`, `notes` or both."""

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings and then the notes, each with its code."""
        return tuple(as_notice(text) for name in LEVELS for text in getattr(self, name, ()))


def with_notices(fields: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The fields as a table for JSON, which lists any `warnings` and `notes` once more as `notices`, with their codes.

    As the `dict_factory` of `dataclasses.asdict`, it does so for every part of an answer.
    """
    table = dict(fields)
    if table.keys() & LEVELS.keys():
        table["notices"] = [
            {"code": notice.code, "topic": notice.topic, "level": level, "text": str(notice)}
            for name, level in LEVELS.items()
            for notice in map(as_notice, table.get(name, ()))
        ]
    return table


def as_notice(text: str) -> Notice:
    return text if isinstance(text, Notice) else Notice(UNCODED, text)


def without(notices: Iterable[str], *unwanted: str) -> tuple[Notice, ...]:
    """The notices that have none of the `unwanted` codes and topics."""
    return tuple(each for each in map(as_notice, notices) if each.code not in unwanted and each.topic not in unwanted)


def about(subject: str, notice: str) -> Notice:
    """The same notice, said of a `subject` such as "In peak" or "With 10 servers"."""
    return Notice(as_notice(notice).code, f"{subject}: {notice}")


def stand_in(text: str) -> Notice:
    """The warning that a method solved something simpler in place of a part of the model."""
    return Notice("method.stand-in", text)

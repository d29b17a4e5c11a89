"""Warnings and notes as data, so that code can tell one from another without reading its words."""

from collections.abc import Iterable
from typing import Self

UNCODED = "other.uncoded"
"""The code of a plain string, such as an outside kind gives, or a result that release 1.1 saved."""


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


def as_notice(text: str) -> Notice:
    return text if isinstance(text, Notice) else Notice(UNCODED, text)


def without(notices: Iterable[str], *unwanted: str) -> tuple[Notice, ...]:
    """The notices that have none of the `unwanted` codes and topics."""
    return tuple(each for each in map(as_notice, notices) if each.code not in unwanted and each.topic not in unwanted)


def about(subject: str, notice: str) -> Notice:
    """The same notice, said of a `subject` such as "In peak" or "With 10 servers"."""
    return Notice(as_notice(notice).code, f"{subject}: {notice}")

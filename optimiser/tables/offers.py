"""The flags that a reader's message offers as a way out.

Its last sentence is written from them, and they stay on it as data, so that the page can make buttons of them.
"""

import re
from dataclasses import dataclass
from typing import Self

from optimiser.errors import InputError, quote
from optimiser.notices import Notice

_LONGEST_SHOWN = 400
"""A value comes from the user's file, so it may be of any length. This leaves room for dozens of joined columns."""


@dataclass(frozen=True)
class Offer:
    flag: str
    value: str = ""
    """Empty for a switch, and where only the user knows the value."""
    purpose: str = ""
    """The words that follow the flag, such as "if each row is one request"."""
    role: str = ""
    """For --column, the role that `value` is to have."""
    also: "Offer | None" = None
    """Another flag that must be given with this one."""

    def parts(self) -> list["Offer"]:
        """This flag, and those that must be given with it."""
        return [self, *(self.also.parts() if self.also else ())]

    def __str__(self) -> str:
        *others, last = (part._typed() for part in self.parts())
        flags = f"{', '.join(others)} and {last}" if others else last
        return f"{flags} {self.purpose}".rstrip()

    def _typed(self) -> str:
        setting = f"{self.role}={self.value or 'NAME'}" if self.role else self.value
        if len(setting) > _LONGEST_SHOWN or not re.fullmatch(r"[\w=+.:/-]*", setting):
            setting = quote(setting, _LONGEST_SHOWN)
        return f"{self.flag} {setting}".rstrip()


WayOut = Offer | str
"""A flag to give, or something else to do, such as "write dates as 2024-01-31"."""


def offer_column(role: str, *names: str, purpose: str = "", also: Offer | None = None) -> Offer:
    """The flag that gives `role` to a column, or to several joined. With no `names`, the user is to choose."""
    return Offer("--column", "+".join(names), purpose, role, also)


def offer_window(purpose: str) -> Offer:
    return Offer("--since", purpose=purpose, also=Offer("--until"))


class ReadingError(InputError):
    """A table that cannot be read until the user says more about it."""

    def __init__(self, finding: str, *ways: WayOut, field: str = "") -> None:
        super().__init__(finding, field)
        self.offers: tuple[Offer, ...] = ()
        self.add_ways_out(*ways)

    def add_ways_out(self, *ways: WayOut) -> None:
        self.message = _worded(self.message, ways)
        self.offers += _offers(ways)


class Doubt(Notice):
    """A warning or a note on how a table was read, with the ways to have it read otherwise."""

    offers: tuple[Offer, ...]

    def __new__(cls, code: str, finding: str, *ways: WayOut) -> Self:
        doubt = super().__new__(cls, code, _worded(finding, ways))
        doubt.offers = _offers(ways)
        return doubt


def _offers(ways: tuple[WayOut, ...]) -> tuple[Offer, ...]:
    return tuple(way for way in ways if isinstance(way, Offer))


def _worded(finding: str, ways: tuple[WayOut, ...]) -> str:
    """The finding, and then a sentence such as "Give A if it is this, or B if it is that". Flags come first."""
    if not ways:
        return finding
    flags = [str(offer) for offer in _offers(ways)]
    if any(offer.purpose for offer in _offers(ways)) and len(flags) > 1:
        listed = f"{', '.join(flags[:-1])}, or {flags[-1]}"
    else:
        listed = " or ".join(flags)
    others = "".join(f", or {way}" for way in ways if isinstance(way, str))
    return f"{finding} Give {listed}{others}."

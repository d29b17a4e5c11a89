"""The logs and the profile that one call or command was given, and the flags that say how to read them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from optimiser.tables.table import Source


LogKind = Literal["outages", "arrivals", "profile"]
_UNITS = ("us", "ms", "s", "min", "h", "d")


@dataclass(frozen=True)
class Sources:
    reading: dict[str, Any] = field(default_factory=dict)
    """The keywords of `Reading` that the user gave."""
    outages: "Source | None" = None
    arrivals: "Source | None" = None
    profile: "Source | None" = None

    @property
    def files(self) -> list[Path]:
        """Those that are files, and so must not be written over."""
        return [log for log in (self.outages, self.arrivals, self.profile) if isinstance(log, Path)]


@dataclass(frozen=True)
class Flag:
    """The commands and the page offer the same flags, with the same help."""

    name: str
    """Its keyword, as `Reading` takes it."""
    kind: Any
    metavar: str
    """Empty for a switch, and "a|b" for a choice."""
    help: str

    @property
    def flag(self) -> str:
        return "--column" if self.name == "columns" else f"--{self.name.replace('_', '-')}"

    @property
    def repeatable(self) -> bool:
        return bool(self.kind == list[str])

    @property
    def choices(self) -> tuple[str, ...]:
        if self.metavar == "UNIT":
            return _UNITS
        return tuple(self.metavar.split("|")) if "|" in self.metavar else ()


_OF_OUTAGES = (
    Flag("fleet_size", int, "COUNT", "How many machines there were, with those that never failed."),
    Flag("down", list[str], "VALUE", "A state that means a failure. Repeatable."),
    Flag("up", list[str], "VALUE", "A state that means a repair. Repeatable."),
)
_OF_ANY_LOG = (
    Flag("log_unit", str, "UNIT", "The unit of bare numbers in the log: s, min, h, d..."),
    Flag("since", str, "TIME", "The start of the observation window."),
    Flag("until", str, "TIME", "The end of the observation window."),
    Flag("hours", str, "TIMES", 'Count only operating hours, as in "Mon-Fri 08:00-18:00".'),
    Flag("skip_idle_days", bool, "", "Count only the days on which the log shows something."),
    Flag("where", list[str], "CONDITION", 'Keep only rows that meet this, as in "impact!=maintenance". Repeatable.'),
    Flag("columns", list[str], "ROLE=NAME", "Use this column for a role; A+B joins two. Repeatable."),
    Flag("sheet", str, "NAME", "The sheet of a workbook, by name or number."),
    Flag("date_order", str, "dmy|mdy|ymd", "The order of day, month and year in 01/02/03."),
    Flag("timezone", str, "ZONE", "The zone of times that give none, and of --hours: Europe/London."),
    Flag("decimal", str, "point|comma", "The decimal mark, where 1,234 could be either."),
    Flag("encoding", str, "NAME", "The code page of a file that is not UTF-8: cp1250, cp1251, gbk..."),
)


def reading_flags(*kinds: LogKind) -> tuple[Flag, ...]:
    """The flags that say how to read files of these kinds."""
    return (_OF_OUTAGES if "outages" in kinds else ()) + _OF_ANY_LOG

"""What the user says about how to read a table. Every field is a command-line flag of the same name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from optimiser.errors import InputError, located, one_of, quote
from optimiser.files import parse_encoding
from optimiser.units import parse_unit


@dataclass(frozen=True)
class TableOptions:
    """None means "find it out from the file"."""

    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """From a role, such as "machine", to a column's name or number, several joined by "+", or "none"."""
    where: Sequence[str] = ()
    """Conditions such as "impact != maintenance", all of which a row must meet."""
    log_unit: str | None = None
    """Of bare numbers whose column does not name a unit."""
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    """Of times that carry no offset, and of `hours`."""
    since: str | None = None
    until: str | None = None
    hours: str | None = None
    """Operating hours, such as "Mon-Fri 08:00-18:00"."""
    encoding: str | None = None
    """Of a text file with no byte-order mark, such as "cp1250"."""
    has_flags: bool = True
    """It has no effect, and is accepted because release 1.1 took it."""

    def __post_init__(self) -> None:
        if self.log_unit is not None:
            with located("--log-unit"):
                object.__setattr__(self, "log_unit", parse_unit(self.log_unit))
        for name, allowed in (("date_order", ("dmy", "mdy", "ymd")), ("decimal", ("point", "comma"))):
            if (value := getattr(self, name)) is not None:
                with located(f"--{name.replace('_', '-')}"):
                    object.__setattr__(self, name, one_of(value, allowed))
        if self.encoding is not None:
            with located("--encoding"):
                object.__setattr__(self, "encoding", parse_encoding(self.encoding))
        if isinstance(self.where, str):
            object.__setattr__(self, "where", (self.where,))
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"is {quote(self.timezone)}. Write a zone such as Europe/London or UTC.", "--timezone"
                ) from None

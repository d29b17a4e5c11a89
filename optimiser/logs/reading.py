"""What the user says about how to read a log. Every field is a command-line flag of the same name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from optimiser.errors import InputError, located, quote
from optimiser.models import fields
from optimiser.units import Dimension, read_quantity

MOST_MACHINES = 2_000_000


@dataclass(frozen=True)
class Reading:
    """None means "find it out from the file"."""

    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """From a role, such as "machine", to a column's name or number, or "none"."""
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
    fleet_size: int | None = None
    down: Sequence[str] = ()
    up: Sequence[str] = ()
    """The values of the state column that mark a failure and a repair."""
    has_flags: bool = True
    """False where the command takes none of these flags, so that messages must not offer them."""

    def __post_init__(self) -> None:
        roles = {
            "log_unit": fields.UNIT,
            "date_order": fields.choice("dmy", "mdy", "ymd"),
            "decimal": fields.choice("point", "comma"),
            "fleet_size": fields.integer(1, MOST_MACHINES),
        }
        for name, role in roles.items():
            if (value := getattr(self, name)) is not None:
                with located(f"--{name.replace('_', '-')}"):
                    object.__setattr__(self, name, role.parse(value, "s"))
        for name in ("where", "down", "up"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, (value,))
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"is {quote(self.timezone)}. Write a zone such as Europe/London or UTC.", "--timezone"
                ) from None

    def way_out(self, flag: str, otherwise: str) -> str:
        """The sentence that ends a message: use `flag`, or change the file as `otherwise` says."""
        return f"Give {flag}, or {otherwise}." if self.has_flags else f"{otherwise[0].upper()}{otherwise[1:]}."


def parse_interval(text: str | None) -> float | None:
    """The seconds in `--interval`, which must carry a unit."""
    if text is None:
        return None
    with located("--interval"):
        seconds, dimension = read_quantity(str(text), "s") or (0.0, None)
        if dimension is not Dimension.TIME or not 1e-3 <= seconds <= 1e10:
            raise InputError(f'is {quote(text)}. Write a time of 1 ms or more, with its unit, such as "15 min".')
    return seconds

"""What the user says about how to read a log. Every field is a command-line flag of the same name."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from optimiser.errors import InputError, located, quote
from optimiser.logs import roles
from optimiser.tables import prometheus
from optimiser.tables.account import Account
from optimiser.tables.offers import Offer, ReadingError, offer_column
from optimiser.tables.options import TableOptions
from optimiser.tables.table import Source, TypedTable
from optimiser.units import Dimension, read_quantity

MOST_MACHINES = 2_000_000
_NOUNS = {"service": "service time", "between": "time between events", "length": "length of the interval"}
_UNREMARKED = ("start", "end", "abandoned")  # such names as "answered" and "up" are common for other things


@dataclass(frozen=True)
class Reading(TableOptions):
    """The options of any table, and those that only a log of machines has."""

    fleet_size: int | None = None
    down: Sequence[str] = ()
    up: Sequence[str] = ()
    """The values of the state column that mark a failure and a repair."""
    skip_idle_days: bool = False
    """Count only the days on which the log shows something."""
    is_paired: bool = False
    """True where a second log must share this one's clock, so that no time may be cut out of this one alone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fleet_size is not None:
            from optimiser.models import fields  # loading pydantic takes as long as reading a large log

            with located("--fleet-size"):
                object.__setattr__(self, "fleet_size", fields.integer(1, MOST_MACHINES).parse(self.fleet_size, "s"))
        for name in ("down", "up"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, (value,))


class LogTable(TypedTable):
    """A table that is read as a log. A column is a candidate for a role only if its values vouch for it."""

    JOINABLE = ("machine", "state", "count", "rate", "counter")
    reading: Reading

    def __init__(self, source: Source, reading: Reading, roles: Collection[str]) -> None:
        self._objections: dict[tuple[str, str], str] = {}
        super().__init__(source, reading, roles)

    def candidates(self, role: str, kinds: Collection[str] = ()) -> list[str]:
        found = super().candidates(role, kinds)
        if self.is_given(role):
            return found
        for name in found:
            if (role, name) not in self._objections:
                self._objections[role, name] = roles.objection(self, name, role)
        return [name for name in found if not self._objections[role, name]]

    def object_to(self, role: str, name: str, reason: str) -> None:
        """For what only shows once other columns are read."""
        self._objections[role, name] = reason

    def check_one_metric(self) -> str:
        """The name of the metric in a Prometheus reply. It is empty where a function or a sum took the name away."""
        if prometheus.METRIC not in self.names:
            return ""
        found = sorted(set(self.cells(prometheus.METRIC)[self.kept].distinct()[1].texts()))
        if len(found) > 1:
            raise ReadingError(
                f"holds the metrics {quote(found, 200)}.",
                Offer("--where", f"{prometheus.METRIC}={found[-1][:80]}", "or the like, to keep one"),
            )
        return found[0]

    def _passed_over(self) -> list[tuple[str, str]]:
        """The role, and a sentence, for each column that was not used although its name suited."""
        unused = self.unused()
        return [
            (role, f"{quote(name)} is not read as the {_NOUNS.get(role, role)}: {reason}.")
            for (role, name), reason in self._objections.items()
            if reason and name in unused and role not in _UNREMARKED
        ]

    def missing(self, what: str, role: str, *others: Offer) -> ReadingError:
        error = super().missing(what, role, *others)
        error.message = " ".join([error.message, *(remark for _, remark in self._passed_over())])
        return error

    def account(self, layout: str) -> Account:
        for role, remark in self._passed_over():
            if role in self.chosen or role == "time":
                self.note("reading.passed-over", remark)
            else:
                self.warn("reading.passed-over", remark, offer_column(role, purpose="if it is"))
        return super().account(layout)


def parse_interval(text: str | None) -> float | None:
    """The seconds in `--interval`, which must carry a unit."""
    if text is None:
        return None
    with located("--interval"):
        seconds, dimension = read_quantity(str(text), "s") or (0.0, None)
        if dimension is not Dimension.TIME or not 1e-3 <= seconds <= 1e10:
            raise InputError(f'is {quote(text)}. Write a time of 1 ms or more, with its unit, such as "15 min".')
    return seconds

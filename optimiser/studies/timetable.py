"""A schedule as data: each interval's configuration, how it holds with its backlog, and the shifts that staff it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

from optimiser.models.evaluation import Quality
from optimiser.models.metrics import Interval
from optimiser.notices import HasNotices
from optimiser.objectives.outcome import Check, Choice
from optimiser.units import Dimension

PEAK_ONLY, UNCONFIRMED = "schedule.peak-only", "schedule.unconfirmed"
"""The codes of the warnings that off-peak intervals were not simulated, or that simulation left some in doubt."""
TOO_CLOSE = "backlog.too-close"
_OF_THE_SIZE = ("utilisation", "paid_servers", "availability", "price")


@dataclass(frozen=True)
class ScheduleEntry:
    """One interval. Times and rates are in the result's unit."""

    start: str
    """As the profile has it."""
    offset: float
    """From the start of the first interval."""
    length: float
    arrival_rate: float
    choice: Choice
    """Empty if nothing meets the requirements."""
    feasible: bool
    price: float | None
    metrics: dict[str, float] = field(default_factory=dict)
    service_time: float | None = None
    """The mean, where the profile gives it."""
    load: float | None = None
    """The work that arrives, in servers."""


@dataclass(frozen=True)
class Verdict:
    """On one interval, or on the whole profile. Metrics of arrivals are left out where nothing arrives."""

    metrics: dict[str, float]
    intervals: dict[str, Interval] = field(default_factory=dict)
    """At 95%, where the metrics are simulated."""
    checks: tuple[Check, ...] = ()
    backlog: float = 0.0
    """The mean number of jobs that are waiting when it ends."""

    @property
    def met(self) -> bool:
        return all(check.met for check in self.checks)


@dataclass(frozen=True)
class Judgement(HasNotices):
    """How a number of servers for each interval fares with its backlog carried."""

    servers: tuple[int, ...]
    intervals: tuple[Verdict, ...]
    whole: Verdict
    target: Literal["each-interval", "whole-day"]
    holds: bool | None
    """Whether it meets the target. None if there is no requirement."""
    misses: int
    """The intervals that miss a requirement."""
    method: str
    quality: Quality
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class RosterLine:
    """The people who work the same hours."""

    name: str
    start: str
    end: str
    breaks: tuple[str, ...]
    count: int
    price: float
    """For one of them."""
    offset: float
    """From the start of the first interval."""
    length: float


@dataclass(frozen=True)
class LoggedDay:
    """The schedule against one day, or one week, of a log."""

    start: str
    arrivals: float
    metrics: dict[str, float]
    held: bool | None
    """Whether it met the requirements, taken as a whole. None if there is none."""
    misses: int
    """The intervals that missed one."""


@dataclass(frozen=True)
class Schedule(HasNotices):
    """A cost is price times hours. Costs are None unless every interval has an answer."""

    intervals: tuple[ScheduleEntry, ...]
    total_cost: float | None
    peak_cost: float | None
    """Of keeping the dearest interval's configuration throughout."""
    saving: float | None
    """As a share of `peak_cost`."""
    time_unit: str
    shown: dict[str, Dimension] = field(default_factory=dict)
    """The varied fields, and then the metrics that the table shows."""
    notes: tuple[str, ...] = ()
    sizing: Literal["steady-state", "carry", "given"] = "steady-state"
    """With "steady-state" the intervals' own metrics are those of a steady state. Otherwise they carry the backlog."""
    judgement: Judgement | None = None
    shifts: tuple[RosterLine, ...] = ()
    shift_cost: float | None = None
    shift_bound: float | None = None
    """No shifts that cover the need cost less. It equals `shift_cost` if they are proved cheapest."""
    rostered: tuple[int, ...] = ()
    """The fewest people whom the shifts put at work in each interval, before shrinkage."""
    cover: Judgement | None = None
    """Of the servers that the shifts give."""
    days: tuple[LoggedDay, ...] = ()
    days_held: int | None = None
    days_metrics: dict[str, float] = field(default_factory=dict)
    """Over all the logged days together."""

    def of_jobs(self, given: Collection[str]) -> list[str]:
        """Of the metrics that are shown and `given`, those that a backlog can change."""
        return [name for name in self.shown if name in given and name not in _OF_THE_SIZE]

    def roster(self) -> list[dict[str, Any]]:
        """One row for each person, with a blank for their name."""
        people = [line for line in self.shifts for _ in range(line.count)]
        return [
            {
                "number": number,
                "person": "",
                "shift": line.name,
                "start": line.start,
                "end": line.end,
                "breaks": ", ".join(line.breaks),
            }
            for number, line in enumerate(people, 1)
        ]

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "start": slot.start,
                "length": slot.length,
                "arrival_rate": slot.arrival_rate,
                **({} if slot.service_time is None else {"service_time": slot.service_time}),
                **{name: (slot.metrics | slot.choice).get(name) for name in self.shown},
                "feasible": slot.feasible,
                "price": slot.price,
                "time_unit": self.time_unit,
                **self._carried(place),
            }
            for place, slot in enumerate(self.intervals)
        ]

    def _carried(self, place: int) -> dict[str, Any]:
        if self.judgement is None:
            return {}
        verdict = self.judgement.intervals[place]
        names = self.of_jobs(self.judgement.whole.metrics) if self.sizing == "steady-state" else []
        metrics = {f"carried.{name}": verdict.metrics.get(name) for name in names}
        return {**metrics, "backlog": verdict.backlog, "holds": verdict.met}

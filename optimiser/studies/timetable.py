"""A configuration for each interval of a varying load."""

from dataclasses import dataclass, field
from typing import Any

from optimiser.objectives.outcome import Choice
from optimiser.units import Dimension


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


@dataclass(frozen=True)
class Schedule:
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

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "start": slot.start,
                "length": slot.length,
                "arrival_rate": slot.arrival_rate,
                **{name: (slot.metrics | slot.choice).get(name) for name in self.shown},
                "feasible": slot.feasible,
                "price": slot.price,
                "time_unit": self.time_unit,
            }
            for slot in self.intervals
        ]

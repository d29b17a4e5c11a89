"""A configuration for each interval of a varying load."""

from dataclasses import dataclass, field
from typing import Any

from optimiser.models.exhibits import Axis, Chart, Listing, Section, Series
from optimiser.objectives.outcome import Choice
from optimiser.units import Dimension, format_number, format_quantity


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

    def section(self, time_unit: str) -> Section:
        """The schedule for people."""
        columns = (
            Axis("start"),
            Axis("length", Dimension.TIME),
            Axis("arrival_rate", Dimension.RATE),
            *(Axis(name, dimension) for name, dimension in self.shown.items()),
        )
        rows = tuple(
            (slot.start, slot.length, slot.arrival_rate, *(_cell(slot, name) for name in self.shown))
            for slot in self.intervals
        )
        costs = []
        if self.total_cost is not None and self.peak_cost is not None:
            span = format_quantity(sum(slot.length for slot in self.intervals), Dimension.TIME, time_unit)
            total, peak = format_number(self.total_cost, 4), format_number(self.peak_cost, 4)
            costs.append(f"Total cost {total} for {span}, against {peak} if sized for the peak (price times hours).")
        return Section("Schedule", tuple(costs), (Listing("", columns, rows),), self._charts(), footnotes=self.notes)

    def _charts(self) -> tuple[Chart, ...]:
        """Each whole-number choice over the load, and the arrival rate on its own where the load has no such scale."""
        slots = [*self.intervals, self.intervals[-1]]
        times = (*(slot.offset for slot in self.intervals), slots[-1].offset + slots[-1].length)
        across = Axis(f"time from {slots[0].start}", Dimension.TIME)
        counted = dict.fromkeys(name for slot in slots for name, value in slot.choice.items() if type(value) is int)
        series = [Series(name, times, tuple(slot.choice.get(name) for slot in slots), "steps") for name in counted]
        if list(counted) == ["servers"]:
            busy = tuple(
                slot.choice["servers"] * slot.metrics.get("utilisation", 0.0) * slot.metrics.get("availability", 1.0)
                if slot.feasible
                else None
                for slot in slots
            )
            load = Series("load, in busy servers", times, busy, "steps")
            return (Chart("The schedule over the load", across, Axis("servers"), (*series, load)),)
        rates = Series("arrival_rate", times, tuple(slot.arrival_rate for slot in slots), "steps")
        load_chart = Chart("The load", across, Axis("arrival rate", Dimension.RATE), (rates,))
        return (Chart("The schedule", across, Axis("number"), tuple(series)), load_chart) if series else (load_chart,)


def _cell(slot: ScheduleEntry, name: str) -> float | str:
    value = (slot.metrics | slot.choice).get(name, "" if slot.feasible else "none")
    if isinstance(value, list) and all(isinstance(item, int | float) for item in value):
        return " / ".join(format_number(item) for item in value)
    return value if isinstance(value, int | float | str) else "unlimited" if value is None else "see the JSON"

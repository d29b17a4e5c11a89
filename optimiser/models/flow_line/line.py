"""The fields of a flow line, and what its solvers need to know of them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from optimiser.models.flow_line import states
from optimiser.models.flow_line.states import Shape
from optimiser.models.flow_line.station import Station, label
from optimiser.models.kit import (
    Dimension,
    InputError,
    LimitError,
    Model,
    described,
    explained,
    fields,
    layout,
)

MOST_STATIONS = 100


class Line(Model):
    """The part of `FlowLine` that solvers see."""

    stations: Annotated[tuple[Station, ...], Field(min_length=1)] = described(
        "The stations, in order.", example=[{"service_time": "50 s"}, {"buffer": 5, "service_time": "55 s"}]
    )
    arrival_rate: Annotated[float | None, fields.optional(fields.positive(Dimension.RATE))] = described(
        "The mean rate at which parts arrive. One that finds the first station and its buffer full is lost. By "
        "default the first station never starves.",
        example="50/h",
        default=None,
    )
    buffer_price: fields.Price = described("The price of one buffer place.", example=40, default=0.0)

    @field_validator("stations", mode="wrap")
    @classmethod
    def _name_the_station(cls, written: Any, read: ValidatorFunctionWrapHandler) -> Any:
        """A fault is found by its field, which does not know what its station is called."""
        if not isinstance(written, list | tuple):
            return read(written)
        if len(written) > MOST_STATIONS:
            raise LimitError(f"has {len(written):,} entries, past the limit of {MOST_STATIONS}.")
        try:
            with explained():
                return read(written)
        except InputError as error:
            if (place := error.field.partition(".")[0]).isdecimal():
                faulty = written[int(place) - 1]
                if isinstance(faulty, Mapping) and isinstance(name := faulty.get("name"), str) and name:
                    error.message += f" This is {label(int(place), name)}."
            raise

    @cached_property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(
            Shape(each.machines, each.buffer, each.fails, always_full=index == 0 and self.arrival_rate is None)
            for index, each in enumerate(self.stations)
        )

    @cached_property
    def most_throughput(self) -> float:
        """What the line would make with endless buffers."""
        return min(self.arrival_rate or math.inf, *(each.capacity for each in self.stations))

    @cached_property
    def layout(self) -> layout.Layout:
        stations = []
        for each, shape in zip(self.stations, self.shapes, strict=True):
            machines = layout.Breakdowns(each.machines, each.uptime, each.repair_time, while_working=True)
            group = layout.Group(machines, [each.service_time])
            stations.append(layout.Station([group], waiting_room=shape.room - each.machines, keeps_jobs=True))
        source = layout.Source(self.arrival_rate or self.most_throughput, saturated=self.arrival_rate is None)
        return layout.Layout(source, stations, memory=self._memory, throughput=self.most_throughput)

    def _memory(self, rare: float) -> float:
        """The time that parts need to fill the line and its slowest buffer, if no uptime above `rare` ever ended."""
        rate = self.most_throughput
        capacities = [self.arrival_rate or math.inf, *(each.capacity for each in self.stations)]
        variances = [rate if self.arrival_rate else 0.0, *(rate * each.dispersion(rare) for each in self.stations)]
        crossings = [0.0]
        for index, station in enumerate(self.stations, 1):
            size = self.shapes[index - 1].room - station.machines
            drift = min(capacities[:index]) - min(capacities[index:])
            variance = max(variances[:index]) + max(variances[index:])
            ways = [size**2 / (5 * variance)] if variance else []
            if drift:
                drains = size / abs(drift)
                ways.append(drains if drift > 0 or rare < math.inf else variance / drift**2)
            crossings.append(min(ways, default=0.0))
        return sum(each.completion_time for each in self.stations) + max(crossings) + sum(crossings) / 4

    @cached_property
    def not_exponential(self) -> list[tuple[int, str]]:
        """The place of the station, and the field, of each time that is not exponential."""
        return [
            (place, name)
            for place, station in enumerate(self.stations, 1)
            for name, duration in station.durations.items()
            if not duration.is_exponential
        ]

    @cached_property
    def exact_effort(self) -> float:
        """As if its places were spread evenly, so that a search solves every way to share them out by one method."""
        if self.not_exponential:
            return math.inf
        sizes = [shape.buffer for shape in self.shapes if not shape.always_full]
        even = math.ceil(sum(sizes) / max(1, len(sizes)))
        return states.effort([shape._replace(buffer=even) for shape in self.shapes])

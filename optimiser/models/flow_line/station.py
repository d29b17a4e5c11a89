"""One station of a flow line, as a file describes it."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from optimiser.models.kit import NEVER, Duration, InputError, Table, described, fields

MOST_MACHINES = 1000
MOST_PLACES = 100_000


class Station(Table):
    """Like machines side by side, and the buffer in front of them."""

    name: fields.Text = described("What reports call this station.", example="weld", default="")
    machines: Annotated[int, fields.integer(1, MOST_MACHINES)] = described(
        "The number of like machines.", example=2, default=1
    )
    buffer: Annotated[int, fields.integer(0, MOST_PLACES)] = described(
        "The places in front of the station, which its machines share. Parts on machines take none.",
        example=5,
        default=0,
    )
    service_time: fields.Period = described(
        "The time that one part needs on a machine (the cycle time). A bare time is exponential.",
        example={"distribution": "constant", "mean": "50 s"},
    )
    uptime: fields.PeriodOrNever = described(
        "How long a machine works between failures (MTBF), not counting idle time. By default it never fails.",
        example="3 h",
        default=NEVER,
    )
    repair_time: fields.PeriodOrNever = described("How long a repair takes (MTTR).", example="12 min", default=NEVER)
    server_price: fields.Price = described("The price of one machine.", example=9000, default=1.0)

    @model_validator(mode="after")
    def _failures_are_repaired(self) -> Self:
        if self.fails and self.repair_time.never:
            raise InputError("is needed, because uptime says that this station fails. Write a time.", "repair_time")
        return self

    @property
    def fails(self) -> bool:
        return not self.uptime.never

    @property
    def durations(self) -> Mapping[str, Duration]:
        """Those that have any effect."""
        names = ("service_time", "uptime", "repair_time") if self.fails else ("service_time",)
        return {name: getattr(self, name) for name in names}

    @property
    def repair_per_part(self) -> float:
        """The mean time for which a machine is down while it holds one part."""
        return self.service_time.mean * self.repair_time.mean / self.uptime.mean if self.fails else 0.0

    @property
    def completion_time(self) -> float:
        """The mean time from starting a part to finishing it, repairs included."""
        return self.service_time.mean + self.repair_per_part

    def dispersion(self, rare: float) -> float:
        """The scv of the time to complete a part, with its repairs unless the uptime is above `rare`."""
        variance = self.service_time.scv * self.completion_time**2
        if self.fails and self.uptime.mean <= rare:
            variance += self.repair_per_part * self.repair_time.mean * (self.uptime.scv + self.repair_time.scv)
        return variance / self.completion_time**2

    @property
    def speed(self) -> float:
        """The parts that it makes in a unit of time while every machine works."""
        return self.machines / self.service_time.mean

    @property
    def capacity(self) -> float:
        """The parts that it would make in a unit of time if it were never starved or blocked."""
        return self.machines / self.completion_time


def label(place: int, name: Any) -> str:
    """Such as "station 2 (weld)", for the station at `place`, counted from 1."""
    return f"station {place} ({name})" if name else f"station {place}"

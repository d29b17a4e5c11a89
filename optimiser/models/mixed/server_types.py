"""One type of server in a mixed pool."""

from functools import cached_property
from typing import Self

from pydantic import model_validator

from optimiser.durations import NEVER, Duration
from optimiser.errors import InputError
from optimiser.models import fields
from optimiser.models.fields import described
from optimiser.models.table import Table
from optimiser.models.uptime import (
    Uptime,
    availability_of,
    between_failures,
    described_uptime,
    ever_fails,
)


class ServerType(Table):
    """Servers that are all alike."""

    count: fields.CountOrZero = described("The number of servers of this type.", example=4)
    service_time: fields.Period = described("The time that one job needs on this type.", example="1 s")
    server_price: fields.ServerPrice = 1.0
    uptime: Uptime = described_uptime("12 h")
    repair_time: fields.PeriodOrNever = described(
        "How long it takes to repair or replace one (MTTR).", example="5 min", default=NEVER
    )
    fail_together: fields.Flag = described(
        "Whether the whole type goes and returns at once, as spot capacity may.", default=False
    )

    @model_validator(mode="after")
    def _failures_are_repaired(self) -> Self:
        if self.fails and self.repair_time.never:
            raise InputError(
                'is needed, because uptime says that servers fail. Write a time, such as "5 min".', "repair_time"
            )
        return self

    @property
    def fails(self) -> bool:
        return ever_fails(self.uptime)

    @cached_property
    def up_period(self) -> Duration:
        return between_failures(self.uptime, self.repair_time)

    @property
    def availability(self) -> float:
        return availability_of(self.up_period, self.repair_time)

    @property
    def units(self) -> int:
        """How many parts of it fail independently."""
        return min(1, self.count) if self.fail_together else self.count

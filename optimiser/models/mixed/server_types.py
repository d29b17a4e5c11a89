"""One type of server in a mixed pool."""

from functools import cached_property
from typing import Any, Self

from pydantic import model_validator

from optimiser.durations import NEVER, Duration
from optimiser.errors import InputError
from optimiser.models import fields, paths
from optimiser.models.fields import Role, described
from optimiser.models.table import Table
from optimiser.models.uptime import AVAILABILITY, Availability, Uptime, availability_of, between_failures, ever_fails


class ServerType(Table):
    """Servers that are all alike."""

    count: fields.CountOrZero = described("The number of servers of this type.", example=4)
    service_time: fields.Period = described("The time that one job needs on this type.", example="1 s")
    server_price: fields.Price = described(
        "The price of one server, in any currency and for any period.", example=180, default=1.0
    )
    uptime: Uptime = described(
        'How long a server works between failures (MTBF), or its availability, such as "99%". By default it '
        "never fails.",
        example="12 h",
        default=NEVER,
    )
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

    def parts(self) -> dict[str, tuple[Any, Role]]:
        found = paths.table_parts(self)
        if isinstance(self.uptime, Availability):
            found["uptime"] = float(self.uptime), AVAILABILITY
        return found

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

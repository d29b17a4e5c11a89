"""Failures that take many servers at once: bad spells of the whole fleet, and zones."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from optimiser.durations import NEVER
from optimiser.errors import InputError
from optimiser.models import fields
from optimiser.models.fields import described
from optimiser.models.table import Table
from optimiser.units import Dimension

MOST_SPELLS = 8
MOST_ZONES = 1000
_DOWN = fields.real(Dimension.SHARE, lambda share: 0 < share <= 1, 'a share above 0 and up to 100%, such as "20%"')


class BadSpell(Table):
    """A kind of period in which many servers are down. It starts from calm times and ends in them."""

    down: Annotated[float, _DOWN] = described("The chance that a server is down. 100% stops the pool.", example="6%")
    share: fields.OpenShare = described("The share of all time that such spells take.", example="18%")
    lasts: Annotated[float, fields.positive(Dimension.TIME)] = described("The mean length of one.", example="21 d")


class Zones(Table):
    """Groups of servers that fail together, such as racks or availability zones."""

    count: Annotated[int, fields.integer(1, MOST_ZONES)] = described(
        "The number of zones. Servers are spread over them as evenly as possible.", example=3, default=1
    )
    uptime: fields.PeriodOrNever = described(
        "How long a zone works between failures. By default it never fails.", example="1 y", default=NEVER
    )
    repair_time: fields.PeriodOrNever = described("How long a zone is out.", example="2 h", default=NEVER)

    @model_validator(mode="before")
    @classmethod
    def _a_number_is_the_count(cls, data: Any) -> Any:
        if fields.is_none(data):
            return {}
        return data if isinstance(data, Mapping | Zones) else {"count": data}

    @model_validator(mode="after")
    def _failures_are_repaired(self) -> Self:
        if self.fail and self.repair_time.never:
            raise InputError(
                'is needed, because uptime says that zones fail. Write a time, such as "2 h".', "repair_time"
            )
        return self

    @property
    def fail(self) -> bool:
        return not self.uptime.never

    def sizes(self, servers: int, lost_zones: int, lost_servers: int) -> dict[int, int]:
        """How many zones there are of each size, once the largest zones and then single servers are lost."""
        size, larger = divmod(servers, self.count)
        left = max(0, servers - size * lost_zones - min(larger, lost_zones) - lost_servers)
        if not (left and (zones := self.count - lost_zones)):
            return {}
        size, larger = divmod(left, zones)
        return {each: count for each, count in ((size + 1, larger), (size, zones - larger)) if each and count}


ONE_ZONE = Zones()

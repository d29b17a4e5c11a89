"""The fields of a mixed pool, and the quantities that follow directly from them."""

import math
from collections import Counter
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from optimiser.errors import InputError, LimitError, quote
from optimiser.models import fields
from optimiser.models.base import Model
from optimiser.models.fields import described
from optimiser.models.mixed.pool import Pool
from optimiser.models.mixed.server_types import ServerType
from optimiser.simulation.layout import Breakdowns, Group, Layout, Source, Station

MOST_TYPES = 10_000


class MixedDescription(Model):
    kind: Literal["mixed"] = "mixed"
    arrival_rate: fields.Rate = described("The mean rate at which jobs arrive.", example="480/min")
    policy: Annotated[str, fields.choice("fastest", "slowest", "random", "longest-idle")] = described(
        "Which idle server a new job goes to.", example="fastest"
    )
    servers: dict[str, ServerType] = described(
        "The types of server, by name.", example={"large": {"count": 4, "service_time": "1 s"}}
    )
    waiting_room: fields.Room = described(
        "Places for jobs beyond the servers. A job that finds them full is dropped. By default there is no limit.",
        example=50,
        default=None,
    )

    @model_validator(mode="after")
    def _has_servers(self) -> Self:
        if len(self.servers) > MOST_TYPES:
            raise LimitError(
                f"has {len(self.servers):,} types, past the limit of {MOST_TYPES:,}. Merge similar ones.", "servers"
            )
        for name in self.servers:
            if "." in name or not name.strip():
                raise InputError(
                    f'has a type named {quote(name)}, which a path cannot address. Use a name with no ".".', "servers"
                )
        if not self.servers:
            raise InputError('is empty. Add a type, such as fast = { count = 4, service_time = "1 s" }.', "servers")
        if not any(each.count for each in self.servers.values()):
            raise InputError("has no servers: every count is 0. Give one type a count of 1 or more.", "servers")
        return self

    @cached_property
    def in_use(self) -> dict[str, ServerType]:
        return {name: each for name, each in self.servers.items() if each.count}

    @cached_property
    def is_exponential(self) -> bool:
        """Of the unused types too, so that one search compares like with like."""
        return all(each.service_time.is_exponential for each in self.servers.values())

    @cached_property
    def uneven_types(self) -> list[str]:
        """The types in use whose service times only simulation takes as they are."""
        return [name for name, each in self.in_use.items() if not each.service_time.is_exponential]

    @cached_property
    def pool(self) -> Pool:
        """With every server working."""
        counts: Counter[float] = Counter()
        for each in self.in_use.values():
            counts[each.service_time.rate] += each.count
        rates = sorted(counts, reverse=True)
        room = math.inf if self.waiting_room is None else self.waiting_room
        return Pool(self.arrival_rate, np.array(rates), np.array([counts[rate] for rate in rates]), room)

    @cached_property
    def failing(self) -> dict[str, ServerType]:
        return {name: each for name, each in self.in_use.items() if each.fails}

    @cached_property
    def may_fail(self) -> bool:
        """Whether any type fails, in use or not."""
        return any(each.fails for each in self.servers.values())

    @cached_property
    def has_one_speed(self) -> bool:
        """Among the unused types too."""
        return len({each.service_time.rate for each in self.servers.values()}) == 1

    @cached_property
    def capacity(self) -> float:
        """The mean rate at which the working servers can finish jobs."""
        if not self.failing:
            return self.pool.capacity
        return math.fsum(each.count * each.availability * each.service_time.rate for each in self.in_use.values())

    @cached_property
    def layout(self) -> Layout:
        kinds, way = list(self.in_use.values()), {"fastest": 1, "slowest": -1}.get(self.policy, 0)
        ranks = np.unique([way * each.service_time.mean for each in kinds], return_inverse=True)[1]
        groups = []
        for each, rank in zip(kinds, ranks.tolist(), strict=True):
            units = Breakdowns(each.units, each.up_period, each.repair_time)
            servers, zones = (Breakdowns(each.count), units) if each.fail_together else (units, None)
            groups.append(Group(servers, [each.service_time], zones, rank))
        station = Station(groups, waiting_room=self.pool.room, picks_at_random=self.policy == "random")
        return Layout(Source(self.arrival_rate), [station])

    @property
    def load(self) -> float:
        return self.arrival_rate / self.capacity

"""The fields of a cluster, and the quantities that follow directly from them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from optimiser.durations import NEVER, Duration
from optimiser.errors import InputError, LimitError, quote
from optimiser.models import fields, paths
from optimiser.models.base import Model
from optimiser.models.cluster.fields import job_types
from optimiser.models.cluster.fields.capacity import Capacity
from optimiser.models.cluster.fields.job_types import FixedBatch, JobClass
from optimiser.models.cluster.fields.outages import MOST_SPELLS, ONE_ZONE, BadSpell, Zones
from optimiser.models.cluster.fields.slowdown import MOST_SLOTS, SLOWDOWN, MeasuredTimes, stretches
from optimiser.models.cluster.fields.traffic import STEADY, Traffic
from optimiser.models.fields import described
from optimiser.models.uptime import (
    Uptime,
    between_failures,
    described_uptime,
    ever_fails,
)
from optimiser.units import Dimension

_SHRINKAGE = fields.real(Dimension.SHARE, lambda share: 0 <= share < 1, 'a share from 0 to below 1, such as "30%"')
_LOAD = fields.real(Dimension.RATE, lambda rate: rate >= 0, 'a rate of 0 or more, such as "20/h"')


class Jobs(NamedTuple):
    """A class of job, with whatever it leaves out filled in from the model."""

    name: str
    share: float
    priority: int
    service: Duration
    patience: Duration


class ClusterDescription(Model):
    kind: Literal["cluster"] = "cluster"
    servers: fields.Count = described("The number of servers, working or not.", example=10)
    arrival_rate: Annotated[float | None, fields.optional(_LOAD)] = described(
        "The mean rate at which jobs arrive. With none, only the metrics of the fleet can be given.",
        example="480/min",
        default=None,
    )
    service_time: Annotated[Duration | None, fields.optional(fields.PERIOD)] = described(
        "The time that one job needs (AHT, in a call centre).", example="1 s", default=None
    )
    uptime: Uptime = described_uptime("30 d")
    repair_time: fields.PeriodOrNever = described("How long a repair takes (MTTR).", example="4 h", default=NEVER)
    repair_crews: Annotated[int | None, fields.integer(1, unlimited=True)] = described(
        "How many repairs can go on at once. By default there is no limit.", example=2, default=None
    )
    waiting_room: fields.Room = described(
        "Places for jobs beyond all the slots. A job that finds them full is dropped. By default there is no limit.",
        example=50,
        default=None,
    )
    patience: fields.PeriodOrNever = described(
        "How long a job waits before it gives up. By default it never does.", example="2 min", default=NEVER
    )
    batch_size: Annotated[float | FixedBatch, job_types.BATCH] = described(
        "The mean number of jobs that arrive together, with geometric sizes; or { fixed = 20 } for exactly that many.",
        example=4,
        default=1.0,
    )
    server_price: fields.ServerPrice = 1.0
    shrinkage: Annotated[float, _SHRINKAGE] = described(
        "The share of paid servers that are not on duty, through breaks, leave or training.", example="30%", default=0.0
    )
    slots: Annotated[int, fields.integer(1, MOST_SLOTS)] = described(
        "The jobs that one server works on at once. A failure takes them all.", example=16, default=1
    )
    slowdown: Annotated[float | MeasuredTimes, SLOWDOWN] = described(
        "How much longer each job takes for every other job on its server; or a table of measured times by "
        "number of jobs.",
        example="5%",
        default=0.0,
    )
    users: Annotated[int | None, fields.optional(fields.integer(1))] = described(
        "A closed population, in place of arrival_rate. Each user thinks, sends one job and waits for it.",
        example=200,
        default=None,
    )
    think_time: Annotated[Duration | None, fields.optional(fields.PERIOD)] = described(
        "The time from a user's answer to their next job.", example="30 s", default=None
    )
    traffic: Traffic = described(
        "Bursts: the levels between which the arrival rate moves.",
        example={"levels": [1, 5], "lasts": ["30 min", "5 min"]},
        default=STEADY,
    )
    bad_spells: Annotated[tuple[BadSpell, ...], Field(max_length=MOST_SPELLS)] = described(
        "Periods in which many servers are down together. uptime is then that of calm times.",
        example=[{"down": "6%", "share": "18%", "lasts": "21 d"}],
        default=(),
    )
    zones: Zones = described(
        "The zones over which the servers are spread, and how they fail.",
        example={"count": 3, "uptime": "1 y", "repair_time": "2 h"},
        default=ONE_ZONE,
    )
    lost_zones: fields.CountOrZero = described(
        "Zones that are out for good and still paid for, the largest first.", example=1, default=0
    )
    lost_servers: fields.CountOrZero = described(
        "Servers that are out for good and still paid for. In a scenario, 2 asks for N + 2.", example=2, default=0
    )
    classes: dict[str, JobClass] = described(
        "Kinds of job, by name, each with a share and a priority.",
        example={"gold": {"share": "20%", "priority": 1}, "standard": {"share": "80%", "priority": 2}},
        default={},
    )
    preempt: fields.Flag = described("Whether a job interrupts one of a lower priority.", default=False)

    @model_validator(mode="after")
    def _failures_fit(self) -> Self:
        if isinstance(self.uptime, Duration) and self.fails and self.repair_time.never:
            raise InputError(
                'is needed, because uptime says that servers fail. Write a time, such as "4 h".', "repair_time"
            )
        if self.lost_zones > self.zones.count or (self.lost_zones and self.zones.count == 1):
            raise InputError(
                f"is {self.lost_zones}, but zones.count is only {self.zones.count}. Lose fewer, or add zones.",
                "lost_zones",
            )
        if (share := sum(spell.share for spell in self.bad_spells)) >= 1:
            raise InputError(f"take {share:.0%} of the time in all. Leave some of it for calm times.", "bad_spells")
        return self

    @model_validator(mode="after")
    def _load_fits(self) -> Self:
        if self.users and self.arrival_rate is not None:
            raise InputError("cannot be given with arrival_rate: the users set the rate. Remove one.", "users")
        if self.users and self.think_time is None:
            raise InputError('is missing. Write how long a user waits between jobs, such as "30 s".', "think_time")
        if self.think_time and self.arrival_rate is not None:
            raise InputError(
                "is for a number of users, and cannot be given with arrival_rate. Remove one.", "think_time"
            )
        if self.users and self.mean_batch > 1:
            raise InputError("cannot be given with users, who send one job at a time. Remove one.", "batch_size")
        if isinstance(self.slowdown, MeasuredTimes) and self.slots > (last := self.slowdown.jobs[-1]):
            raise InputError(
                f"ends at {last:,} jobs, but slots is {self.slots:,}. Add the time for that many.", "slowdown"
            )
        if len(self.classes) > job_types.MOST_CLASSES:
            raise LimitError(f"has {len(self.classes)} entries, past the limit of {job_types.MOST_CLASSES}.", "classes")
        for name in self.classes:
            if not name.strip() or set(name) & set(".()"):
                raise InputError(f"has one named {quote(name)}. Use a name with no full stop or bracket.", "classes")
        if self.classes and abs((total := sum(each.share for each in self.classes.values())) - 1) > 1e-6:
            raise InputError(f"have shares that sum to {100 * total:.7g}%. Make them sum to 100%.", "classes")
        if self.has_load and not self._times_given:
            raise InputError("is missing. Add it.", "service_time")
        return self

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """One class's share moves the others'."""
        changes = dict(changes)
        shares = {f"classes.{name}.share": each.share for name, each in self.classes.items()}
        given = {
            place: paths.ONE_SHARE.parse(changes[path], self.time_unit)
            for place, path in enumerate(shares, 1)
            if path in changes
        }
        if 0 < len(given) < len(shares):
            changes |= zip(shares, paths.with_shares(list(shares.values()), given), strict=True)
        return super().with_changes(changes)

    def missing(self) -> tuple[str, ...]:
        load = () if self.users or self.arrival_rate is not None else ("users" if self.think_time else "arrival_rate",)
        return load if self._times_given else (*load, "service_time")

    @cached_property
    def fields_in_use(self) -> frozenset[str]:
        idle = {
            "repair_crews": not self.fails,
            "slowdown": not self.stretches,
            "traffic": not self.traffic.varies,
            "preempt": not self.has_priorities,
        }
        return frozenset(name for name in paths.in_use(self) if not idle.get(name))

    # The servers

    @property
    def fails(self) -> bool:
        """Whether servers fail by themselves in calm times."""
        return ever_fails(self.uptime)

    @property
    def lacks_repair_time(self) -> bool:
        """An availability alone says how many servers are down, but not for how long."""
        return self.fails and self.repair_time.never

    @property
    def crews(self) -> int:
        return min(self.servers, self.repair_crews or self.servers)

    @cached_property
    def capacity(self) -> Capacity:
        repair = Duration.exponential(1.0) if self.lacks_repair_time else self.repair_time
        return Capacity(
            sizes=self.zones.sizes(self.servers, self.lost_zones, self.lost_servers),
            uptime=between_failures(self.uptime, repair),
            repair_time=repair,
            crews=self.crews,
            spells=self.bad_spells,
            zones=self.zones,
        )

    @property
    def mean_working(self) -> float:
        """The true mean where it is known, and otherwise that of the analytic methods."""
        return self.capacity.analytic_mean if self.capacity.mean is None else self.capacity.mean

    @property
    def availability(self) -> float:
        return self.mean_working / self.servers

    @cached_property
    def stretches(self) -> tuple[float, ...]:
        return stretches(self.slowdown, self.slots) if self.slowdown else ()

    # The jobs

    @property
    def has_load(self) -> bool:
        return bool(self.arrival_rate or self.users)

    @property
    def _times_given(self) -> bool:
        own = bool(self.classes) and all(each.service_time for each in self.classes.values())
        return own or self.service_time is not None or isinstance(self.slowdown, MeasuredTimes)

    @cached_property
    def jobs(self) -> tuple[Jobs, ...]:
        """The classes, highest priority first. With none, all jobs are one class that has no name."""
        measured = Duration.exponential(self.slowdown.times[0]) if isinstance(self.slowdown, MeasuredTimes) else NEVER
        service, total = self.service_time or measured, sum(each.share for each in self.classes.values())
        found = [
            Jobs(name, each.share / total, each.priority, each.service_time or service, each.patience or self.patience)
            for name, each in self.classes.items()
        ]
        return tuple(sorted(found, key=lambda each: each.priority)) or (Jobs("", 1.0, 1, service, self.patience),)

    @property
    def has_priorities(self) -> bool:
        return len({each.priority for each in self.classes.values()}) > 1

    @property
    def jobs_are_alike(self) -> bool:
        return len({(each.service, each.patience) for each in self.jobs}) == 1

    @cached_property
    def service(self) -> Duration:
        """The service time of a job of any class. If the classes differ, a law with the same mean and variance."""
        if len({each.service for each in self.jobs}) == 1:
            return self.jobs[0].service
        mean = sum(each.share * each.service.mean for each in self.jobs)
        square = sum(each.share * each.service.mean**2 * (1 + each.service.scv) for each in self.jobs)
        return Duration.two_moment(mean, square / mean**2 - 1)

    @property
    def mean_batch(self) -> float:
        return self.batch_size.fixed if isinstance(self.batch_size, FixedBatch) else self.batch_size

    @property
    def has_fixed_batches(self) -> bool:
        return isinstance(self.batch_size, FixedBatch) and self.mean_batch > 1

    @property
    def impatient(self) -> bool:
        return any(not each.patience.never for each in self.jobs)

    @property
    def sheds_load(self) -> bool:
        return self.waiting_room is not None or self.impatient

    @property
    def rate(self) -> float:
        """The mean arrival rate. For a closed population, the rate if nobody ever waited."""
        if self.users and self.think_time:
            return self.users / (self.think_time.mean + self.service.mean)
        return self.arrival_rate or 0.0

    @property
    def server_time(self) -> float:
        """What one job takes of a full server's time."""
        return self.service.mean * (self.stretches[-1] if self.stretches else 1.0) / self.slots

    @property
    def offered(self) -> float:
        """The full servers' worth of work that arrives."""
        return self.rate * self.server_time if self.has_load else 0.0

    @property
    def patient_work(self) -> float:
        """The part of the offered work that can pile up without limit, because nothing turns it away."""
        if self.waiting_room is not None or self.users:
            return 0.0
        if not self.impatient:
            return self.offered
        patient = sum(each.share * each.service.mean for each in self.jobs if each.patience.never)
        return self.offered * patient / self.service.mean

    @property
    def load(self) -> float:
        return self.offered / self.mean_working if self.mean_working else math.inf
